//! Reads a store, and decides which of its messages go into the journal.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::ensure;
use jiff::Timestamp;
use spinfix::offline::OfflineSession;
use spinfix::{SeqNum, tag};
use spinfix_codec::Message;

use super::body::BodyFile;
use super::index;
use super::numbers::{self, SeqNums};
use super::store::FileStore;

/// Where a message is in the `.body` file.
#[derive(Clone, Copy)]
pub struct MessageLocation {
    pub offset: u64,
    pub len: usize,
    pub sent_at: Timestamp,
}

pub struct ImportPlan<'a> {
    session: &'a OfflineSession,
    store: &'a FileStore,
    numbers: SeqNums,
    created: Timestamp,
    /// By MsgSeqNum.
    messages: BTreeMap<u64, MessageLocation>,
    /// The numbers whose messages the engine stored, but which are now missing or damaged.
    lost: Vec<u64>,
    /// The numbers of stored messages at or above the next outbound number.
    beyond_next_out: Vec<u64>,
}

impl<'a> ImportPlan<'a> {
    pub fn read(
        session: &'a OfflineSession,
        store: &'a FileStore,
        skips_damaged: bool,
    ) -> anyhow::Result<Self> {
        let (mut messages, first_damage) = scan(session, store)?;
        let listed = index::read(store)?;
        let numbers = numbers::read(store, messages.len() > 1)?;
        let beyond_next_out = messages.split_off(&numbers.next_out).into_keys().collect();

        let mut lost: Vec<_> = listed
            .range(1..numbers.next_out)
            .filter(|(number, offset)| {
                // If the last message with a number is damaged, an earlier one with that number must not be
                // resent instead.
                let is_replaced =
                    |location: &MessageLocation| first_damage.is_some() && location.offset < **offset;
                messages.get(number).is_none_or(is_replaced)
            })
            .map(|(number, _)| *number)
            .collect();
        if listed.is_empty() && first_damage.is_some() {
            lost = gaps(&messages, numbers.next_out);
        }
        for number in &lost {
            messages.remove(number);
        }
        // A crash can tear only the last message. Any other loss may come from a bad copy, which the user can
        // repeat.
        ensure!(
            lost.is_empty() || lost == [numbers.next_out - 1] || skips_damaged,
            "{} is damaged or incomplete, and lacks {}; restore it, or import the rest with --skip-damaged",
            store.file("body").display(),
            describe(&lost)
        );
        let limit = session.max_message_len();
        if let Some((number, location)) = messages.iter().find(|(_, location)| location.len > limit) {
            anyhow::bail!("message {number} has {} bytes; raise MessageSizeLimit", location.len);
        }

        let now = Timestamp::now();
        let last_sent = messages.values().next_back().map(|location| location.sent_at);
        // A time in the future would delay the schedule's next resets.
        let created = numbers::creation_time(store)?.or(last_sent).unwrap_or(now).min(now);
        Ok(Self { session, store, numbers, created, messages, lost, beyond_next_out })
    }

    pub fn session(&self) -> &'a OfflineSession {
        self.session
    }

    pub fn store(&self) -> &'a FileStore {
        self.store
    }

    pub fn numbers(&self) -> SeqNums {
        self.numbers
    }

    pub fn created(&self) -> Timestamp {
        self.created
    }

    pub fn messages(&self) -> &BTreeMap<u64, MessageLocation> {
        &self.messages
    }

    pub fn check_unchanged(&self) -> anyhow::Result<()> {
        let is_same = numbers::read(self.store, false)? == self.numbers;
        ensure!(is_same, "{} changed during the import; stop the old engine first", self.store);
        Ok(())
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let now = Timestamp::now().as_second();
        if !self.lost.is_empty() {
            warnings.push(format!(
                "the store has lost {}; a ResendRequest gets a gap fill",
                describe(&self.lost)
            ));
        }
        if !self.beyond_next_out.is_empty() {
            let left_out = describe(&self.beyond_next_out);
            warnings.push(format!("left out {left_out}, which the old engine would have used again"));
        }
        if !self.session.persists_messages() && !self.messages.is_empty() {
            warnings.push("with PersistMessages=N, only the numbers are imported".into());
        }
        let is_over = self.session.period_at(self.created.as_second()) < self.session.period_at(now);
        if is_over || self.session.resets_before_opening(now) {
            warnings.push(format!(
                "the store was created at {:.0}, in a period of the schedule that has ended, so both numbers \
                 are reset before the session connects",
                self.created
            ));
        }
        warnings
    }
}

impl fmt::Display for ImportPlan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = if self.session.persists_messages() { self.messages.len() } else { 0 };
        let noun = if count == 1 { "message" } else { "messages" };
        write!(f, "{}: imported {count} {noun} from {}; {}", self.session.name(), self.store, self.numbers)
    }
}

/// Returns the last message with each number, and the offset of the first damage.
fn scan(
    session: &OfflineSession,
    store: &FileStore,
) -> anyhow::Result<(BTreeMap<u64, MessageLocation>, Option<u64>)> {
    let mut body = BodyFile::open(store, session)?;
    let mut messages = BTreeMap::new();
    let mut end = 0;
    let mut first_damage = None;
    while let Some(offset) = body.find(end)? {
        let Some(message) = body.message(offset)? else { break };
        let len = message.bytes().len();
        let stamp = number_and_time(&message);
        if offset != end || stamp.is_none() {
            first_damage.get_or_insert(end);
        }
        body.check_owner(offset)?;
        messages.extend(stamp.map(|(number, sent_at)| (number, MessageLocation { offset, len, sent_at })));
        end = offset + len as u64;
    }
    let is_torn = store.file("body").metadata().is_ok_and(|file| file.len() > end);
    Ok((messages, first_damage.or(is_torn.then_some(end))))
}

fn number_and_time(message: &Message<'_>) -> Option<(u64, Timestamp)> {
    let number = message.parse::<SeqNum>(tag::MSG_SEQ_NUM).ok().filter(|number| *number >= SeqNum::FIRST)?;
    let time = message.parse::<spinfix::Timestamp>(tag::SENDING_TIME).ok()?;
    Some((number.0, Timestamp::from_nanosecond(time.unix_nanos()).ok()?))
}

/// The first number of each gap between the messages.
fn gaps(messages: &BTreeMap<u64, MessageLocation>, next_out: u64) -> Vec<u64> {
    let successors = messages.keys().map(|number| number + 1);
    successors.filter(|number| *number < next_out && !messages.contains_key(number)).collect()
}

/// `numbers` is sorted and not empty.
fn describe(numbers: &[u64]) -> String {
    const SHOWN: usize = 8;
    let runs: Vec<_> = numbers.chunk_by(|one, next| one + 1 == *next).collect();
    let text = |run: &&[u64]| match run {
        [first, .., last] => format!("{first} to {last}"),
        _ => run[0].to_string(),
    };
    let shown: Vec<_> = runs.iter().take(SHOWN).map(text).collect();
    format!("MsgSeqNum {}{}", shown.join(", "), if runs.len() > SHOWN { " and more" } else { "" })
}

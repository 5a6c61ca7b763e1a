//! A host that records everything a session stores, and panics if the session breaks a rule about sequence numbers.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use spinfix_codec::msg_type::*;
use spinfix_codec::*;
use spinfix_session::*;

/// 2024-01-02 03:04:05 UTC.
const START_NANOS: u64 = 1_704_164_645_000_000_000;

pub static DATA_FIELDS: LazyLock<DataFields> = LazyLock::new(DataFields::standard);

/// A stored outbound message.
pub struct SentMessage {
    pub frame: Vec<u8>,
    pub resendable: bool,
    pub is_deferred: bool,
}

/// How often each kind of event happened. It shows which paths a run covered.
pub type EventCounts = BTreeMap<&'static str, usize>;

pub struct CheckingHost {
    pub now: Now,
    pub next_in: SeqNum,
    pub next_out: SeqNum,
    /// The messages that were stored since the last reset.
    pub sent: BTreeMap<SeqNum, SentMessage>,
    /// The number that the next new message on the wire must have.
    pub next_on_wire: SeqNum,
    /// Every frame that the session was given.
    pub received: BTreeSet<Vec<u8>>,
    /// The numbers of the session messages among them.
    pub received_session_numbers: BTreeSet<SeqNum>,
    /// Application messages that were counted, and neither delivered nor rejected.
    pub skipped: Vec<SeqNum>,
    /// How many more records fit.
    pub room: usize,
    pub is_busy: bool,
    pub waiting_sends: usize,
    pub counts: EventCounts,
    last_rejected: Option<SeqNum>,
}

impl CheckingHost {
    pub fn new() -> Self {
        Self {
            now: Now { moment: Moment(0), unix_nanos: START_NANOS },
            next_in: SeqNum::FIRST,
            next_out: SeqNum::FIRST,
            sent: BTreeMap::new(),
            next_on_wire: SeqNum::FIRST,
            received: BTreeSet::new(),
            received_session_numbers: BTreeSet::new(),
            skipped: Vec::new(),
            room: usize::MAX,
            is_busy: false,
            waiting_sends: 0,
            counts: EventCounts::new(),
            last_rejected: None,
        }
    }

    pub fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    fn reserve_record(&mut self) -> Result<(), StoreFull> {
        self.room = self.room.checked_sub(1).ok_or(StoreFull)?;
        Ok(())
    }

    /// Whether the session may advance to `next_in` because of `message`.
    fn justifies(&self, message: &Message<'_>, next_in: SeqNum) -> bool {
        let seq_num: SeqNum = message.parse(tag::MSG_SEQ_NUM).unwrap();
        let is_in_sequence = seq_num == self.next_in;
        let skips_there = message.parse(tag::NEW_SEQ_NO) == Ok(next_in) && next_in > self.next_in;
        match message.msg_type() {
            SEQUENCE_RESET if skips_there => is_in_sequence || !message.flag(tag::GAP_FILL_FLAG),
            LOGON if seq_num == SeqNum::FIRST => next_in == SeqNum(2),
            _ => is_in_sequence && next_in == seq_num.next(),
        }
    }
}

impl Host for CheckingHost {
    fn now(&self) -> Now {
        self.now
    }

    fn store_sent(&mut self, message: Outgoing<'_>) -> Result<(), StoreFull> {
        self.reserve_record()?;
        assert_eq!(message.seq_num, self.next_out, "outbound numbers rise by one");
        let mut decoder = Decoder::new(32);
        let decoded = decoder.decode(message.frame, &DATA_FIELDS).unwrap();
        assert_eq!(decoded.parse(tag::MSG_SEQ_NUM), Ok(message.seq_num));
        assert_eq!(decoded.msg_type(), message.msg_type);
        assert!(message.holds_credentials || !decoded.holds_password());
        assert!(!(message.holds_credentials && message.resendable), "a masked message cannot be resent");
        if matches!(message.msg_type, REJECT | BUSINESS_MESSAGE_REJECT) {
            self.last_rejected = decoded.parse(tag::REF_SEQ_NUM).ok();
            self.count("rejected");
        }
        let Outgoing { frame, resendable, is_deferred, .. } = message;
        self.sent.insert(message.seq_num, SentMessage { frame: frame.to_vec(), resendable, is_deferred });
        self.next_out = self.next_out.next();
        Ok(())
    }

    fn store_consumed(&mut self, next_in: SeqNum, message: Option<&Message<'_>>) -> Result<(), StoreFull> {
        self.reserve_record()?;
        let expected = self.next_in;
        if let Some(message) = message {
            assert!(self.justifies(message, next_in), "{message:?} moves {expected} to {next_in}");
            if !message.msg_type().is_session() && self.last_rejected != Some(expected) {
                self.skipped.push(expected);
            }
        } else {
            assert_eq!(next_in, expected.next());
            assert!(self.received_session_numbers.contains(&expected), "{expected} was never received");
        }
        self.next_in = next_in;
        Ok(())
    }

    fn store_skipped(&mut self, next_in: SeqNum) -> Result<(), StoreFull> {
        self.reserve_record()?;
        assert!(next_in > self.next_in);
        self.next_in = next_in;
        Ok(())
    }

    fn store_reset(&mut self, next_in: SeqNum, next_out: SeqNum, _: Reset) -> Result<(), StoreFull> {
        self.reserve_record()?;
        assert!(next_out == SeqNum::FIRST && [SeqNum::FIRST, self.next_in].contains(&next_in));
        self.next_in = next_in;
        self.next_out = next_out;
        self.next_on_wire = next_out;
        self.sent.clear();
        self.count("reset");
        Ok(())
    }

    fn deliver(&mut self, seq_num: SeqNum, message: &Message<'_>) -> Result<(), StoreFull> {
        self.reserve_record()?;
        assert_eq!(seq_num, self.next_in, "deliveries are in order");
        assert_eq!(message.parse(tag::MSG_SEQ_NUM), Ok(seq_num));
        assert!(self.received.contains(message.bytes()), "the peer never sent {message:?}");
        assert!(!message.msg_type().is_session() || message.msg_type() == REJECT);
        self.next_in = seq_num.next();
        self.count("delivered");
        Ok(())
    }

    fn deliver_invalid(
        &mut self,
        seq_num: SeqNum,
        message: &Message<'_>,
        _: ValidationError,
    ) -> Result<(), StoreFull> {
        self.deliver(seq_num, message)
    }

    fn sent(&mut self, seq_num: SeqNum) -> Option<Stored<'_>> {
        self.sent.get(&seq_num).map(|sent| Stored { frame: &sent.frame, resendable: sent.resendable })
    }

    fn awaits_acknowledgement(&self) -> bool {
        self.is_busy
    }

    fn has_waiting_sends(&self) -> bool {
        self.waiting_sends > 0
    }

    fn logged_on(&mut self, terms: Terms<'_>) {
        assert!(!format!("{terms:?}").contains(char::is_control));
        self.count("logged on");
    }

    fn notify(&mut self, notice: Notice) {
        assert!(!notice.to_string().contains(char::is_control), "{notice:?}");
    }
}

//! The promises about what one side writes: each message is in its journal first, a number means one message
//! between two resets, a resend repeats the stored bytes, and a gap fill stands only for session messages.

use spinfix_codec::{Frame, Framer, msg_type};

use super::frame::{Summary, is_same_message, shown};
use super::tally::Seen;
use super::world::{Who, World};

struct Numbered {
    /// How many resets came before it.
    sequence: usize,
    summary: Summary,
    frame: Vec<u8>,
}

/// A side's writing to its latest connection.
#[derive(Default)]
struct Writing {
    connection: Option<usize>,
    /// What is left of a frame whose first bytes are out.
    unfinished: usize,
    /// The place in the journal of the last new message.
    place: Option<usize>,
    has_asked: bool,
}

#[derive(Default)]
pub(super) struct Wire {
    /// In the order of the journal.
    stored: Vec<Numbered>,
    /// The sequence and the number of the last new message on the wire.
    highest: (usize, u64),
    writing: Writing,
}

impl Wire {
    pub(super) fn stored(&mut self, sequence: usize, summary: Summary, frame: &[u8]) {
        self.stored.push(Numbered { sequence, summary, frame: frame.to_vec() });
    }

    /// The number after that of the last message in the journal.
    pub(super) fn next_out(&self) -> u64 {
        self.stored.last().map_or(1, |last| last.summary.seq_num + 1)
    }

    pub(super) fn connection(&self) -> Option<usize> {
        self.writing.connection
    }

    /// The sequence that this Logon began, unless two are alike.
    pub(super) fn sequence_of(&self, logon: &[u8]) -> Option<usize> {
        let mut alike = self.stored.iter().filter(|stored| stored.frame == logon);
        alike.next().filter(|_| alike.next().is_none()).map(|stored| stored.sequence)
    }

    /// Sequences may open with the same bytes, so a connection's first message is looked for from the end.
    fn check_new(&mut self, frame: &[u8], seq_num: u64) -> Result<(), String> {
        let is_it =
            |stored: &Numbered| stored.summary.seq_num == seq_num && is_same_message(&stored.frame, frame);
        let place = match self.writing.place {
            None => self.stored.iter().rposition(is_it),
            Some(last) => self.stored[last + 1..].iter().position(is_it).map(|ahead| last + 1 + ahead),
        };
        let place = place.ok_or("it is not in the journal")?;
        let number = (self.stored[place].sequence, seq_num);
        if number <= self.highest {
            return Err(format!("the numbers through {} were taken since the last reset", self.highest.1));
        }
        (self.highest, self.writing.place) = (number, Some(place));
        Ok(())
    }

    fn check_repeat(&self, frame: &[u8], summary: &Summary) -> Result<(), String> {
        let (sequence, highest) = self.highest;
        let original = |seq_num| {
            let found = self.stored.binary_search_by_key(&(sequence, seq_num), |stored| {
                (stored.sequence, stored.summary.seq_num)
            });
            let found = found.ok().filter(|_| seq_num <= highest);
            found.map(|place| &self.stored[place]).ok_or_else(|| format!("{seq_num} has not been sent"))
        };
        if summary.msg_type != msg_type::SEQUENCE_RESET {
            let original = &original(summary.seq_num)?.frame;
            let is_same = is_same_message(original, frame);
            return if is_same { Ok(()) } else { Err(format!("its number is that of {}", shown(original))) };
        }
        (summary.seq_num..summary.other_seq_num).try_for_each(|covered| match original(covered)? {
            Numbered { summary: Summary { label: None, .. }, .. } => Ok(()),
            Numbered { frame, .. } => Err(format!("it skips {}", shown(frame))),
        })
    }
}

impl World {
    /// The first `taken` bytes of `offered` have left, at this offset of the connection. A message is checked as soon
    /// as one of its bytes has.
    pub(super) fn watch_write(
        &mut self,
        who: Who,
        (connection, offset): (usize, usize),
        offered: &[u8],
        taken: usize,
    ) {
        if self.wires[who].writing.connection != Some(connection) {
            self.wires[who].writing = Writing { connection: Some(connection), ..Writing::default() };
        }
        let mut at = self.wires[who].writing.unfinished;
        if at < taken {
            self.read_journal(who);
        }
        while at < taken {
            let Frame::Complete(len) = Framer::default().next(&offered[at..], usize::MAX) else {
                return self.diary.check(who, Err(format!("{} is no message", shown(&offered[at..]))));
            };
            let frame = &offered[at..at + len];
            self.diary.note(who, || format!("writes {} on connection {connection}", shown(frame)));
            let outcome = self.watch_frame(who, (connection, offset + at + len), frame);
            self.diary
                .check(who, outcome.map_err(|fault| format!("{} is on the wire, and {fault}", shown(frame))));
            at += len;
        }
        self.wires[who].writing.unfinished = at - taken;
    }

    fn watch_frame(
        &mut self,
        who: Who,
        (connection, end): (usize, usize),
        frame: &[u8],
    ) -> Result<(), String> {
        let summary = self.reader.summarise(frame)?;
        self.count_frame(who, &summary);
        if summary.is_poss_dup {
            self.wires[who].check_repeat(frame, &summary)?;
        } else {
            self.wires[who].check_new(frame, summary.seq_num)?;
        }
        self.network.connections[connection].has_seen_recovery |=
            summary.is_poss_dup || summary.msg_type == msg_type::RESEND_REQUEST;
        self.ledger.written(who, &summary, self.wires[who].highest.0, (connection, end));
        Ok(())
    }

    fn count_frame(&mut self, who: Who, summary: &Summary) {
        let theirs = &self.wires[who.peer()].writing;
        let was_asked = theirs.has_asked && theirs.connection == self.wires[who].writing.connection;
        let (ours, diary) = (&mut self.wires[who].writing, &mut self.diary);
        match summary.msg_type {
            msg_type::RESEND_REQUEST => {
                let is_open = matches!(summary.other_seq_num, 0 | 999_999);
                diary.count(if is_open { Seen::OpenResendRequest } else { Seen::ChunkedResendRequest });
                if was_asked && !ours.has_asked {
                    diary.count(Seen::CrossingResendRequests);
                }
                ours.has_asked = true;
            }
            msg_type::SEQUENCE_RESET => diary.count(Seen::GapFill),
            msg_type::TEST_REQUEST => diary.count(Seen::TestRequest),
            _ if summary.is_poss_dup => {
                diary.count(if was_asked { Seen::ResentMessage } else { Seen::ResendBy789 })
            }
            _ => {}
        }
    }
}

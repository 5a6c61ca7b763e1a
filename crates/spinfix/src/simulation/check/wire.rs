//! Checks what one node writes. Each message is in its journal first, a MsgSeqNum is used once in an epoch, a resend
//! repeats the stored bytes, and a gap fill skips only session messages.

use spinfix_codec::msg_type;

use crate::simulation::coverage::Case;
use crate::simulation::frame::{FrameSummary, abbreviate, is_same_message};
use crate::simulation::network::ConnectionIndex;
use crate::simulation::trace::Trace;

/// An outbound message in the journal.
struct StoredFrame {
    epoch: usize,
    summary: FrameSummary,
    frame: Vec<u8>,
}

/// What the node has written to its latest connection.
#[derive(Default)]
struct WriteProgress {
    connection: Option<ConnectionIndex>,
    /// How many bytes of a partly written frame are still to come.
    remaining_len: usize,
    /// The index in `stored` of the last message that was not a resend.
    last_new: Option<usize>,
    has_requested_resend: bool,
}

#[derive(Default)]
pub(super) struct WireChecker {
    /// In the order of the journal.
    stored: Vec<StoredFrame>,
    /// The epoch and MsgSeqNum of the last written message that was not a resend.
    highest: (usize, u64),
    progress: WriteProgress,
}

impl WireChecker {
    pub(super) fn on_stored(&mut self, epoch: usize, summary: FrameSummary, frame: &[u8]) {
        self.stored.push(StoredFrame { epoch, summary, frame: frame.to_vec() });
    }

    /// The MsgSeqNum after the last one in the journal.
    pub(super) fn next_out(&self) -> u64 {
        self.stored.last().map_or(1, |last| last.summary.seq_num + 1)
    }

    /// The last connection that the node wrote to.
    pub(super) fn connection(&self) -> Option<ConnectionIndex> {
        self.progress.connection
    }

    /// The epoch of the last written message that was not a resend.
    pub(super) fn epoch(&self) -> usize {
        self.highest.0
    }

    /// The epoch that began with this Logon. `None` if two stored Logons have the same bytes.
    pub(super) fn epoch_of(&self, logon: &[u8]) -> Option<usize> {
        let mut matches = self.stored.iter().filter(|stored| stored.frame == logon);
        let first = matches.next()?;
        matches.next().is_none().then_some(first.epoch)
    }

    pub(super) fn has_requested_resend(&self, connection: ConnectionIndex) -> bool {
        self.progress.has_requested_resend && self.progress.connection == Some(connection)
    }

    /// Returns how many bytes at the start of this write belong to a frame that has already been checked.
    pub(super) fn begin_write(&mut self, connection: ConnectionIndex) -> usize {
        if self.progress.connection != Some(connection) {
            self.progress = WriteProgress { connection: Some(connection), ..WriteProgress::default() };
        }
        self.progress.remaining_len
    }

    /// The last `remaining_len` bytes of the last checked frame have not been written yet.
    pub(super) fn end_write(&mut self, remaining_len: usize) {
        self.progress.remaining_len = remaining_len;
    }

    pub(super) fn check(&mut self, frame: &[u8], summary: &FrameSummary) -> Result<(), String> {
        if summary.is_poss_dup {
            self.check_resend(frame, summary)
        } else {
            self.check_new(frame, summary.seq_num)
        }
    }

    fn check_new(&mut self, frame: &[u8], seq_num: u64) -> Result<(), String> {
        let is_match =
            |stored: &StoredFrame| stored.summary.seq_num == seq_num && is_same_message(&stored.frame, frame);
        let index = match self.progress.last_new {
            // Two epochs may begin with the same bytes, so search backwards for a connection's first message.
            None => self.stored.iter().rposition(is_match),
            Some(last) => self.stored[last + 1..].iter().position(is_match).map(|ahead| last + 1 + ahead),
        };
        let index = index.ok_or("it is not in the journal")?;
        let number = (self.stored[index].epoch, seq_num);
        if number <= self.highest {
            return Err(format!("the numbers up to {} have been used since the last reset", self.highest.1));
        }
        self.highest = number;
        self.progress.last_new = Some(index);
        Ok(())
    }

    fn check_resend(&self, frame: &[u8], summary: &FrameSummary) -> Result<(), String> {
        if summary.msg_type == msg_type::SEQUENCE_RESET {
            for seq_num in summary.seq_num..summary.other_seq_num {
                let skipped = self.original(seq_num)?;
                if skipped.summary.label.is_some() {
                    return Err(format!("it skips {}", abbreviate(&skipped.frame)));
                }
            }
        } else {
            let original = &self.original(summary.seq_num)?.frame;
            if !is_same_message(original, frame) {
                return Err(format!("its MsgSeqNum belongs to {}", abbreviate(original)));
            }
        }
        Ok(())
    }

    /// The message that was written with this MsgSeqNum in the current epoch.
    fn original(&self, seq_num: u64) -> Result<&StoredFrame, String> {
        let (epoch, highest) = self.highest;
        match self
            .stored
            .binary_search_by_key(&(epoch, seq_num), |stored| (stored.epoch, stored.summary.seq_num))
        {
            Ok(index) if seq_num <= highest => Ok(&self.stored[index]),
            _ => Err(format!("MsgSeqNum {seq_num} has not been sent")),
        }
    }

    /// Adds a written message to the coverage.
    pub(super) fn count_cases(
        &mut self,
        summary: &FrameSummary,
        has_peer_requested_resend: bool,
        trace: &mut Trace,
    ) {
        match summary.msg_type {
            msg_type::RESEND_REQUEST => {
                let is_open = matches!(summary.other_seq_num, 0 | 999_999);
                trace.count(if is_open { Case::OpenResendRequest } else { Case::ChunkedResendRequest });
                if has_peer_requested_resend && !self.progress.has_requested_resend {
                    trace.count(Case::CrossingResendRequests);
                }
                self.progress.has_requested_resend = true;
            }
            msg_type::SEQUENCE_RESET => trace.count(Case::GapFill),
            msg_type::TEST_REQUEST => trace.count(Case::TestRequest),
            _ if summary.is_poss_dup && has_peer_requested_resend => trace.count(Case::ResentMessage),
            _ if summary.is_poss_dup => trace.count(Case::ResendBy789),
            _ => {}
        }
    }
}

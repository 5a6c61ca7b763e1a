//! What a session needs from its caller.

use spinfix_codec::{Message, MsgType};

use crate::notice::Notice;
use crate::seq_num::SeqNum;
use crate::terms::Terms;
use crate::time::Now;
use crate::validation_error::ValidationError;

/// The store could not write a record. The session closes, and never sends a message that is not stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoreFull;

/// An outbound message that has just been given its MsgSeqNum.
#[derive(Clone, Copy)]
pub struct Outgoing<'a> {
    /// Its number.
    pub seq_num: SeqNum,
    /// Its type.
    pub msg_type: MsgType,
    /// Its bytes.
    pub frame: &'a [u8],
    /// Whether a resend repeats it. If not, it is gap-filled.
    pub resendable: bool,
    /// Whether the bytes must be masked before they are stored.
    pub holds_credentials: bool,
    /// Whether it must wait for earlier output. The session then reads it back from the store to send it.
    pub is_deferred: bool,
    /// The strategy's send that produced it.
    pub origin: SendOrigin,
}

/// Identifies a strategy's send in the store. The session only passes it on. Both fields are 0 for a session message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SendOrigin {
    /// The token that the strategy was given.
    pub token: u64,
    /// The id of the record in which the send waited for a number, or 0.
    pub queued_id: u64,
}

/// Whether an inbound message is within the peer's rate limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RateVerdict {
    /// It is handled as usual.
    #[default]
    Within,
    /// If it is a valid application message, it is rejected.
    Exceeded,
}

/// A message that was sent earlier.
#[derive(Clone, Copy)]
pub struct Stored<'a> {
    /// Its bytes. Only a message that is resendable or was deferred needs them.
    pub frame: &'a [u8],
    /// Whether to resend it now. If not, it is gap-filled.
    pub resendable: bool,
}

/// A sequence reset. The host stores it, and restores it after a restart if the peer has not confirmed it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reset {
    /// Whether and how the peer learns of it.
    pub kind: ResetKind,
    /// The MsgSeqNum that the peer would send next if it did not reset.
    pub old_next_in: SeqNum,
}

/// Whether and how the peer learns of a reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResetKind {
    /// Our Logons carry ResetSeqNumFlag until the peer has confirmed it.
    Announced,
    /// The peer is expected to reset by the same schedule.
    Scheduled,
    /// We requested it on a live connection. The peer's old numbers continue until the peer answers.
    Live,
    /// There is nothing to confirm.
    Agreed,
}

/// A session's clock, store and strategy.
pub trait Host {
    /// The time of the current step.
    fn now(&self) -> Now;

    /// Stores a message before it reaches the output.
    fn store_sent(&mut self, message: Outgoing<'_>) -> Result<(), StoreFull>;

    /// Stores that `next_in` is expected next. `message` is the consumed message, which the strategy does not get.
    fn store_consumed(&mut self, next_in: SeqNum, message: Option<&Message<'_>>) -> Result<(), StoreFull>;

    /// Stores that the missing messages before `next_in` are skipped.
    fn store_skipped(&mut self, next_in: SeqNum) -> Result<(), StoreFull> {
        self.store_consumed(next_in, None)
    }

    /// Stores that a new sequence starts with these numbers.
    fn store_reset(&mut self, next_in: SeqNum, next_out: SeqNum, reset: Reset) -> Result<(), StoreFull>;

    /// Stores an application message or a Reject, which consumes its number, and then passes it to the strategy.
    fn deliver(&mut self, seq_num: SeqNum, message: &Message<'_>) -> Result<(), StoreFull>;

    /// Like [`deliver`](Self::deliver), for an application message that we have rejected.
    fn deliver_invalid(
        &mut self,
        seq_num: SeqNum,
        message: &Message<'_>,
        error: ValidationError,
    ) -> Result<(), StoreFull>;

    /// Whether [`sent`](Self::sent) can return this message now. If not, the store is loading it, and the session asks
    /// again at its next poll.
    fn is_loaded(&mut self, _seq_num: SeqNum) -> bool {
        true
    }

    /// The outbound message with this number in the current sequence.
    fn sent(&mut self, seq_num: SeqNum) -> Option<Stored<'_>>;

    /// Whether the strategy has not yet acknowledged every message delivered to it.
    fn awaits_acknowledgement(&self) -> bool;

    /// Whether sends are waiting for a number.
    fn has_waiting_sends(&self) -> bool;

    /// Whether other sessions are busy, so that a resend should go in small steps.
    fn is_contended(&self) -> bool {
        false
    }

    /// Whether a resend must pause, to stay within the send rate limit.
    fn is_throttled(&mut self) -> bool {
        false
    }

    /// Whether this message is too old to resend, and should be gap-filled instead.
    fn is_stale(&mut self, _seq_num: SeqNum) -> bool {
        false
    }

    /// The peer has answered our Logon with MsgSeqNum 1, so it has reset its numbers and we have not.
    fn on_peer_reset(&mut self) {}

    /// A new or resent frame is about to be added to the output. It is not sealed yet.
    #[inline]
    fn on_output(&mut self, _frame: &[u8], _holds_credentials: bool) {}

    /// The Logons have been exchanged.
    fn logged_on(&mut self, terms: Terms<'_>);

    /// Reports an event that an operator or the strategy may need to know about.
    fn notify(&mut self, notice: Notice);
}

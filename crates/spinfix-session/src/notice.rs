//! What a session reports as it goes.

use std::fmt;

use spinfix_codec::{MsgType, ShortText};
use spinfix_dictionary::Violation;

use crate::SeqNum;

/// A step in a session's life. It holds no references, so another thread can turn it into text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
    /// The Logons have left no gap open. Once for each connection.
    Ready,
    /// We asked for the messages from the first number through the second, where 0 means all.
    AskedForResend(SeqNum, SeqNum),
    /// We began to resend the messages from the first number through the second.
    Resending(SeqNum, SeqNum),
    /// The queue of messages behind a gap is full, and this one was dropped. It will be asked for again.
    GapQueueFull(SeqNum),
    /// A message that we already had came again, and was ignored.
    Duplicate(SeqNum),
    /// A Logon that asks for no reset came on a live session, and was ignored.
    SurplusLogon(SeqNum),
    /// The peer moved its numbers from the first to the second without resending.
    SkippedAhead(SeqNum, SeqNum),
    /// We sent a Reject.
    Rejected(SeqNum, MsgType, Violation),
    /// We rejected this message for coming over the allowed rate.
    RejectedAsExcess(SeqNum),
    /// The peer rejected our message with this number, for this reason.
    RejectedByPeer(SeqNum, ShortText<120>),
    /// The connection is closed with this many bytes unwritten, since the peer takes no more.
    GaveUpOutput(usize),
    /// The sequence was reset with this many bytes unwritten, so that the peer cannot ask for them.
    ResetDropsOutput(usize),
    /// Both sequences started again at 1.
    Reset,
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ready => write!(f, "ready"),
            Self::AskedForResend(begin, SeqNum(0)) => write!(f, "asked for the messages from {begin} on"),
            Self::AskedForResend(begin, end) => write!(f, "asked for the messages {begin} to {end}"),
            Self::Resending(begin, end) => write!(f, "resending {begin} to {end}"),
            Self::GapQueueFull(first) => {
                write!(
                    f,
                    "the gap queue is full (GapQueueLimit); messages from {first} on will be asked for again"
                )
            }
            Self::Duplicate(seq_num) => write!(f, "ignored a duplicate of message {seq_num}"),
            Self::SurplusLogon(seq_num) => write!(f, "ignored message {seq_num}, a Logon on a live session"),
            Self::SkippedAhead(from, to) => write!(f, "the peer's SequenceReset skipped from {from} to {to}"),
            Self::Rejected(seq_num, msg_type, violation) => {
                write!(f, "rejected message {seq_num} (35={msg_type}): {violation}")
            }
            Self::RejectedAsExcess(seq_num) => {
                write!(f, "rejected message {seq_num}, which passed ReceiveRate")
            }
            Self::RejectedByPeer(seq_num, text) => write!(f, "the peer rejected message {seq_num}: {text}"),
            Self::GaveUpOutput(len) => {
                write!(f, "the peer did not take the last {len} bytes; only a resend can bring them")
            }
            Self::ResetDropsOutput(len) => {
                write!(f, "the last {len} bytes never left, and after the reset they cannot be resent")
            }
            Self::Reset => write!(f, "sequence numbers reset"),
        }
    }
}

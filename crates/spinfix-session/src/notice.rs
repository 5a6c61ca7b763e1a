//! What a session reports as it goes.

use std::fmt;

use spinfix_codec::{MsgType, ShortText, Tag};
use spinfix_dictionary::Violation;

use crate::{SeqNum, SessionStatus};

/// What is kept of a peer's Text(58).
pub(crate) type PeerText = ShortText<200>;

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
    RejectedByPeer(SeqNum, PeerText),
    /// The same, in a message that cannot be delivered yet or at all.
    RejectedOutOfTurn(SeqNum, PeerText),
    /// This message failed validation, and was taken all the same.
    TakenThoughInvalid(SeqNum, Violation),
    /// A field has a value that the dictionary does not list. Once for each tag.
    UnlistedValue(Tag, ShortText<32>),
    /// The peer's Logon has a SessionStatus that needs attention.
    PeerStatus(SessionStatus, PeerText),
    /// The Text of a Logout that is not the cause of the connection's end.
    LogoutText(PeerText),
    /// These messages were missing when the session logged out. The next Logon asks for them.
    GapAtLogout(SeqNum, SeqNum),
    /// These messages are missing, and a reset puts them out of reach.
    GapGivenUp(SeqNum, SeqNum),
    /// This message waited behind a gap, and the peer's SequenceReset has passed over it.
    Discarded(SeqNum, MsgType),
    /// The peer's numbers have started again without a reset of ours.
    PeerResetAlone,
    /// This message belongs to the sequence that we have ended, and was ignored.
    OfOldSequence(SeqNum),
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
            Self::RejectedByPeer(seq_num, text) | Self::RejectedOutOfTurn(seq_num, text) => {
                write!(f, "the peer rejected message {seq_num}: {text}")
            }
            Self::TakenThoughInvalid(seq_num, violation) => {
                write!(f, "message {seq_num} is invalid, and was taken (RejectInvalidMessage=N): {violation}")
            }
            Self::UnlistedValue(tag, value) => write!(
                f,
                "{tag} has the value {value:?}, which the dictionary does not list; such messages are delivered"
            ),
            Self::PeerStatus(status, text) => {
                let meaning = match status.0 {
                    2 => " (the password is due to expire)",
                    3 => " (the new password is refused)",
                    8 => " (the password has expired)",
                    _ => "",
                };
                write!(f, "the peer's Logon has SessionStatus {}{meaning}: {text}", status.0)
            }
            Self::LogoutText(text) => write!(f, "the peer's Logout says: {text}"),
            Self::GapAtLogout(first, last) => write!(
                f,
                "messages {first} to {last} are missing at the Logout; the next Logon asks for them, unless the \
                 numbers are reset"
            ),
            Self::GapGivenUp(first, last) => {
                write!(
                    f,
                    "gave up the missing messages {first} to {last}; after a reset they cannot be asked for"
                )
            }
            Self::Discarded(seq_num, msg_type) => {
                write!(
                    f,
                    "discarded message {seq_num} (35={msg_type}), which the peer's SequenceReset has passed over"
                )
            }
            Self::PeerResetAlone => write!(
                f,
                "the peer has reset its numbers alone, so nothing that we have sent until now will be resent; reset the \
                 session, or set its numbers"
            ),
            Self::OfOldSequence(seq_num) => {
                write!(f, "ignored message {seq_num}, which belongs to the sequence before our reset")
            }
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

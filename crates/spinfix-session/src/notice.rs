//! The events that a session reports, and their text in the log.

use std::fmt;

use spinfix_codec::{MsgType, ShortText, Tag};
use spinfix_dictionary::Violation;

use crate::seq_num::SeqNum;
use crate::terms::SessionStatus;

/// A peer's Text(58), truncated.
pub(crate) type PeerText = ShortText<200>;

/// An event in a session. It holds no references, so another thread can format it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
    /// The session is ready: the Logons left no gap, or that gap is closed. Reported once for each connection.
    Ready,
    /// We requested a resend from the first number through the second. A second number of 0 means to the end.
    SentResendRequest(SeqNum, SeqNum),
    /// We began to resend the messages from the first number through the second.
    Resending(SeqNum, SeqNum),
    /// The gap queue is full, so this message was dropped. It will be requested again.
    GapQueueFull(SeqNum),
    /// A duplicate message was ignored.
    Duplicate(SeqNum),
    /// A Logon without ResetSeqNumFlag arrived on a logged-on session, and was ignored.
    UnexpectedLogon(SeqNum),
    /// The peer moved its numbers from the first to the second without resending.
    SkippedAhead(SeqNum, SeqNum),
    /// We sent a Reject.
    Rejected(SeqNum, MsgType, Violation),
    /// We rejected this message because it exceeded the receive rate limit.
    RejectedOverRate(SeqNum),
    /// The peer rejected our message with this number, for this reason.
    RejectedByPeer(SeqNum, PeerText),
    /// Like `RejectedByPeer`, but the reject cannot be delivered to the strategy yet, or at all.
    RejectedByPeerOutOfSequence(SeqNum, PeerText),
    /// This message failed validation, but a setting accepts it.
    AcceptedInvalid(SeqNum, Violation),
    /// A field has a value that the dictionary does not list. Reported once for each tag.
    UnlistedValue(Tag, ShortText<32>),
    /// The peer's Logon has a SessionStatus that needs attention.
    PeerStatus(SessionStatus, PeerText),
    /// The Text of a peer's Logout that did not itself end the connection.
    LogoutText(PeerText),
    /// These messages were missing when the session logged out. They are requested after the next Logon.
    GapAtLogout(SeqNum, SeqNum),
    /// These messages are missing, and cannot be requested because of a reset.
    GapGivenUp(SeqNum, SeqNum),
    /// This message was in the gap queue, and the peer's SequenceReset skipped it.
    Discarded(SeqNum, MsgType),
    /// The peer has reset its sequence numbers, and we have not.
    PeerResetAlone,
    /// This message belongs to the sequence before our reset, and was ignored.
    FromOldSequence(SeqNum),
    /// The connection is closed with this many bytes unwritten, because the peer has stopped reading.
    OutputDropped(usize),
    /// The sequence was reset with this many bytes unwritten. The peer can no longer request those messages.
    OutputLostByReset(usize),
    /// Both sequences started again at 1.
    Reset,
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ready => write!(f, "ready"),
            Self::SentResendRequest(begin, SeqNum(0)) => write!(f, "asked for the messages from {begin} on"),
            Self::SentResendRequest(begin, end) => write!(f, "asked for the messages {begin} to {end}"),
            Self::Resending(begin, end) => write!(f, "resending {begin} to {end}"),
            Self::GapQueueFull(first) => {
                write!(
                    f,
                    "the gap queue is full (GapQueueLimit); messages from {first} on will be asked for again"
                )
            }
            Self::Duplicate(seq_num) => write!(f, "ignored a duplicate of message {seq_num}"),
            Self::UnexpectedLogon(seq_num) => {
                write!(f, "ignored message {seq_num}, a Logon on a live session")
            }
            Self::SkippedAhead(from, to) => write!(f, "the peer's SequenceReset skipped from {from} to {to}"),
            Self::Rejected(seq_num, msg_type, violation) => {
                write!(f, "rejected message {seq_num} (35={msg_type}): {violation}")
            }
            Self::RejectedOverRate(seq_num) => {
                write!(f, "rejected message {seq_num}, which exceeded ReceiveRate")
            }
            Self::RejectedByPeer(seq_num, text) | Self::RejectedByPeerOutOfSequence(seq_num, text) => {
                write!(f, "the peer rejected message {seq_num}: {text}")
            }
            Self::AcceptedInvalid(seq_num, violation) => {
                write!(
                    f,
                    "message {seq_num} is invalid, but was accepted (RejectInvalidMessage=N): {violation}"
                )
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
                    "discarded message {seq_num} (35={msg_type}), which the peer's SequenceReset skipped"
                )
            }
            Self::PeerResetAlone => write!(
                f,
                "the peer has reset its sequence numbers and we have not, so nothing that we have sent so far will be \
                 resent; reset the session, or set its numbers"
            ),
            Self::FromOldSequence(seq_num) => {
                write!(f, "ignored message {seq_num}, which belongs to the sequence before our reset")
            }
            Self::OutputDropped(len) => {
                write!(f, "the peer did not read the last {len} bytes; it can get them only by a resend")
            }
            Self::OutputLostByReset(len) => {
                write!(
                    f,
                    "the last {len} bytes were never written, and after the reset they cannot be resent"
                )
            }
            Self::Reset => write!(f, "sequence numbers reset"),
        }
    }
}

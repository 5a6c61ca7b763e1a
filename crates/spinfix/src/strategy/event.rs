//! What happens on a session, besides its messages.

use spinfix_session::{Disconnect, Terms, ValidationError};

use super::message::Message;
use super::send::SendToken;

/// Something that happened on a session.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The Logons have been exchanged. This also follows the Logons that reset a live session.
    LoggedOn(Terms<'a>),
    /// Any gap that the Logons showed is closed, and waiting sends go out. This comes once for each connection.
    Ready,
    /// A connection that was logged on has ended.
    LoggedOut(Disconnect),
    /// An initiator's attempt to connect and log on has failed. It will try again.
    LogonFailed(Disconnect),
    /// A send of this strategy will never go out. It used no sequence number.
    SendRefused(SendToken, Refusal),
    /// The peer sent this Reject or BusinessMessageReject. The token is there if it refers to a strategy's
    /// send of the current sequence.
    Rejected(Option<SendToken>, Message<'a>),
    /// The peer asked for a send of this strategy again, and got a gap fill instead. The cause is `ResendMaxAge`, the
    /// resend filter, or a reset that only the peer made. The peer may have received the original, so check the order's
    /// status before you send it again.
    NotResent(SendToken),
    /// This application message failed validation. The peer gets a Reject, unless we have logged out already. If it
    /// reports a fill, that fill is still real, so check it before you trust your position. It is journalled and acknowledged like
    /// any message.
    Invalid(Message<'a>, ValidationError),
    /// This many events for this strategy were lost for lack of room. The session is that of the first one. It happens
    /// only with a full disk, or with megabytes of unread events from other strategies' sessions. Messages are never lost
    /// in this way.
    Dropped(u32),
}

/// Why the gateway refused a send.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, bytemuck::NoUninit, bytemuck::CheckedBitPattern,
)]
#[repr(u8)]
#[non_exhaustive]
pub enum Refusal {
    /// The session is down, and does not queue new sends (`QueueWhileDown`).
    #[error("the session is down")]
    SessionDown,
    /// The message is larger than the MaxMessageSize of the peer's Logon.
    #[error("the message is larger than the peer's MaxMessageSize(383)")]
    TooLargeForPeer,
    /// The peer's Logon does not list the type as one that it receives (`EnforceMsgTypes`).
    #[error("the peer has not announced that it receives this type")]
    TypeNotAnnounced,
    /// The session is not ready, and the message cannot wait in the journal, which holds no passwords.
    #[error("a message with a password cannot wait for its session")]
    HoldsPassword,
    /// The session's journal has no room, as on a full disk. A reply is not refused: it waits for room.
    #[error("the journal has no room")]
    JournalFailed,
    /// The send would exceed `SendRate`, and `OverSendRate` is `refuse`.
    #[error("the send would pass SendRate")]
    Throttled,
    /// As many sends wait on the session as `QueuedSendLimit` allows.
    #[error("too many sends wait on the session (QueuedSendLimit)")]
    QueueFull,
    /// A reload has removed the session, or it is a template.
    #[error("the session has been removed, or is a template")]
    SessionRemoved,
}

//! The result of a send.

use spinfix_codec::{MsgType, WriteError};

/// Identifies one send. Later events about it carry the same token, also after a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SendToken(pub(crate) u64);

impl SendToken {
    /// The low byte says which strategy made the send.
    pub(crate) const MAX_STRATEGIES: usize = 256;

    pub(crate) fn strategy_of(token: u64) -> usize {
        token as usize % Self::MAX_STRATEGIES
    }

    /// The token as a number.
    pub fn get(self) -> u64 {
        self.0
    }
}

/// Why a message did not get into the ring. The peer is not at fault, so this does not convert to a
/// [`Reject`](crate::Reject).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The ring is full. Try again once the loop has had a turn.
    #[error("the ring to the gateway is full")]
    Full,
    /// The fields could not be written. [`WriteError::Full`] means that they exceed `MessageSizeLimit`.
    #[error(transparent)]
    Write(#[from] WriteError),
    /// Only the session layer may send messages of this type.
    #[error("35={0} is the session layer's to send")]
    SessionMessage(MsgType),
    /// The session is not one of this gateway's.
    #[error("the gateway has no such session")]
    UnknownSession,
    /// `reply` was called outside `on_message` and `on_event`.
    #[error("there is nothing to reply to")]
    NothingToReplyTo,
    /// The gateway has stopped.
    #[error("the gateway has stopped")]
    Stopped,
}

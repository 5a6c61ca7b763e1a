//! Sending from a strategy.

use super::SendKind;
use super::port::{CLOSING_ROOM, Port};
use crate::{MsgType, SessionId, SessionInfo, Timestamp, WriteError, Writer, clock};

/// Names one send. Later events about it carry the same token, also after a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SendToken(pub(crate) u64);

impl SendToken {
    /// The low byte says which strategy made the send.
    pub(crate) const MAX_LANES: usize = 256;

    pub(crate) fn lane_of(token: u64) -> usize {
        token as usize % Self::MAX_LANES
    }

    /// The token as a number.
    pub fn get(self) -> u64 {
        self.0
    }
}

/// Why a message did not get into the ring. It is about us, not the peer, so it does not convert to a [`Reject`](crate::Reject).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The ring is full. Try again once the loop has had a turn.
    #[error("the ring to the gateway is full")]
    Full,
    /// The fields could not be written. [`WriteError::Full`] means that they pass `MessageSizeLimit`.
    #[error(transparent)]
    Write(#[from] WriteError),
    /// The session layer sends messages of this type.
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

/// How a reply went. It may be ignored: the first reply to a message always finds room, and the gateway logs
/// one that fails.
#[derive(Clone, Copy, Debug)]
pub struct Replied(Result<SendToken, SendError>);

impl Replied {
    /// The reply's token, or why it was not sent.
    pub fn token(self) -> Result<SendToken, SendError> {
        self.0
    }
}

/// Where a strategy writes its messages, straight into the ring to the loop.
pub struct Outbox<'a> {
    pub(super) port: &'a mut Port,
    /// The session of the message or event being handled.
    origin: Option<SessionId>,
    /// Whether room is still kept for the first reply.
    owes_reply: bool,
    pub(super) failure: Option<SendError>,
}

impl<'a> Outbox<'a> {
    #[inline]
    pub(super) fn new(port: &'a mut Port, origin: Option<SessionId>) -> Self {
        Self { port, origin, owes_reply: origin.is_some(), failure: None }
    }

    /// Sends on the session of the message or event being handled. If that session is down, the reply waits
    /// in the journal, unless it holds a password. The session adds the standard header and the trailer.
    #[inline]
    pub fn reply(
        &mut self,
        msg_type: MsgType,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> Replied {
        let Some(session) = self.origin else { return Replied(Err(SendError::NothingToReplyTo)) };
        let result = self.write(SendKind::Reply, session, msg_type, CLOSING_ROOM, fill);
        self.owes_reply &= result.is_err();
        self.failure = self.failure.or(result.err());
        Replied(result)
    }

    /// Sends on any session. The message is safe once the loop has put it in the journal. If the gateway
    /// refuses it there, [`Event::SendRefused`](crate::Event::SendRefused) follows.
    #[inline]
    pub fn send(
        &mut self,
        session: SessionId,
        msg_type: MsgType,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> Result<SendToken, SendError> {
        let kept = if self.owes_reply { self.port.delivery_room() } else { CLOSING_ROOM };
        self.write(SendKind::Send, session, msg_type, kept, fill)
    }

    /// What the configuration says about a session.
    ///
    /// # Panics
    /// If the id is from a gateway with more sessions.
    #[inline]
    pub fn session(&self, session: SessionId) -> &SessionInfo {
        self.port.sessions.info(session).expect("the session is another gateway's")
    }

    /// The time, for fields such as TransactTime.
    pub fn now(&self) -> Timestamp {
        Timestamp::from_unix_nanos(clock::unix_nanos())
    }

    #[inline]
    fn write(
        &mut self,
        kind: SendKind,
        session: SessionId,
        msg_type: MsgType,
        kept: usize,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> Result<SendToken, SendError> {
        let port = &mut *self.port;
        if port.is_stopped() {
            Err(SendError::Stopped)
        } else if port.sessions.info(session).is_none() {
            Err(SendError::UnknownSession)
        } else if msg_type.is_session() || msg_type.as_bytes().is_empty() {
            Err(SendError::SessionMessage(msg_type))
        } else if !port.can_send(kept) {
            Err(SendError::Full)
        } else {
            port.push(kind, session, msg_type, port.message_size, fill)
        }
    }
}

//! Sending from a strategy.

use spinfix_codec::{MsgType, Timestamp, Writer};

use super::port::{Port, RESERVED_ROOM};
use super::send::{SendError, SendToken};
use super::send_entry::SendKind;
use crate::sys::clock;
use crate::types::session_info::{SessionId, SessionInfo};

/// The result of a reply. It may be ignored: the first reply to a message always finds room, and the gateway logs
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
    port: &'a mut Port,
    /// The session of the message or event being handled.
    origin: Option<SessionId>,
    /// The id of that message, or 0 for an event.
    message_id: u64,
    /// Whether room is still reserved for the first reply.
    has_reply_room: bool,
    /// Why a reply was not sent.
    failure: Option<SendError>,
}

impl<'a> Outbox<'a> {
    /// For sends outside `on_message` and `on_event`.
    #[inline]
    pub(crate) fn new(port: &'a mut Port) -> Self {
        Self { port, origin: None, message_id: 0, has_reply_room: false, failure: None }
    }

    #[inline]
    pub(super) fn for_delivery(port: &'a mut Port, session: SessionId, message_id: u64) -> Self {
        Self { port, origin: Some(session), message_id, has_reply_room: true, failure: None }
    }

    #[inline]
    pub(super) fn failed_reply(&self) -> Option<SendError> {
        self.failure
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
        let result = self.write(SendKind::Reply, session, msg_type, RESERVED_ROOM, fill);
        self.has_reply_room &= result.is_err();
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
        let reserved = if self.has_reply_room { self.port.delivery_room() } else { RESERVED_ROOM };
        self.write(SendKind::Send, session, msg_type, reserved, fill)
    }

    /// What the configuration says about a session.
    ///
    /// # Panics
    /// If the id is from a gateway with more sessions.
    #[inline]
    pub fn session(&self, session: SessionId) -> &SessionInfo {
        self.port.session_info(session).expect("the session is another gateway's")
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
        reserved: usize,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> Result<SendToken, SendError> {
        let port = &mut *self.port;
        if port.is_stopped() {
            Err(SendError::Stopped)
        } else if port.session_info(session).is_none() {
            Err(SendError::UnknownSession)
        } else if msg_type.is_session() || msg_type.as_bytes().is_empty() {
            Err(SendError::SessionMessage(msg_type))
        } else if !port.can_send(reserved) {
            Err(SendError::Full)
        } else {
            let reply_to = if kind == SendKind::Reply { self.message_id } else { 0 };
            port.push(kind, session, reply_to, msg_type, port.max_message_len(), fill)
        }
    }
}

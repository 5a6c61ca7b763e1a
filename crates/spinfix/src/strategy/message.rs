//! An inbound message, as a strategy sees it.

use std::fmt;
use std::ops::Deref;

use spinfix_codec::{Fields, MsgType, ToValue};

use crate::types::session_info::SessionId;

/// Identifies an inbound message permanently. It is the same at every delivery, and rises across a gateway's sessions
/// and restarts. If an ExecID is derived from it, the peer can recognise a repeated answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MessageId(u64);

impl MessageId {
    /// The id as a number.
    #[inline]
    pub fn get(self) -> u64 {
        self.0
    }
}

impl ToValue for MessageId {
    const MAY_HOLD_SOH: bool = false;

    #[inline]
    fn write_value(&self, out: &mut [u8]) -> Option<usize> {
        self.0.write_value(out)
    }
}

impl fmt::Display for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An inbound message, borrowed from the ring or the connection's buffer. It dereferences to [`Fields`].
#[derive(Clone, Copy)]
pub struct Message<'a> {
    inner: spinfix_codec::Message<'a>,
    session: SessionId,
    id: MessageId,
    deliveries: u32,
}

impl<'a> Message<'a> {
    #[inline]
    pub(super) fn new(
        inner: spinfix_codec::Message<'a>,
        session: SessionId,
        id: u64,
        deliveries: u32,
    ) -> Self {
        Self { inner, session, id: MessageId(id), deliveries }
    }

    #[inline]
    pub(super) fn frame(&self) -> &spinfix_codec::Message<'a> {
        &self.inner
    }

    /// Its type.
    #[inline]
    pub fn msg_type(&self) -> MsgType {
        self.inner.msg_type()
    }

    /// The session on which it came.
    #[inline]
    pub fn session(&self) -> SessionId {
        self.session
    }

    /// Its id.
    #[inline]
    pub fn id(&self) -> MessageId {
        self.id
    }

    /// How often it has been delivered, counting this time. Above 1, the gateway ended before the message was
    /// acknowledged, so a strategy may have acted on it. It goes above 2 only if the gateway ended again while this
    /// very message was being handled, so a high count identifies a message that crashes the strategy. A password is
    /// masked from the second delivery on.
    #[inline]
    pub fn deliveries(&self) -> u32 {
        self.deliveries
    }

    /// The whole frame, as it was received.
    #[inline]
    pub fn bytes(&self) -> &'a [u8] {
        self.inner.bytes()
    }
}

impl<'a> Deref for Message<'a> {
    type Target = Fields<'a>;

    #[inline]
    fn deref(&self) -> &Fields<'a> {
        &self.inner
    }
}

impl fmt::Debug for Message<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

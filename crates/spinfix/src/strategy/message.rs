//! An inbound message, as a strategy sees it.

use std::fmt;
use std::ops::Deref;

use crate::{Fields, MsgType, SessionId, ToValue};

/// Names an inbound message for good: it is the same at every delivery, and rises across a gateway's sessions
/// and restarts. Derive an ExecID from it, and a repeated answer is recognisably the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MessageId(pub(super) u64);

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

/// An inbound message, borrowed from the ring or the connection's buffer. It reads like [`Fields`].
#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub(super) inner: spinfix_codec::Message<'a>,
    pub(super) session: SessionId,
    pub(super) id: MessageId,
    pub(super) deliveries: u32,
}

impl<'a> Message<'a> {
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

    /// 1 the first time. Above that, the gateway ended before the message was acknowledged, so a strategy may
    /// have acted on it. It passes 2 only for a message that was being handled when the gateway ended again,
    /// which singles out one that crashes the strategy. A password is masked from the second delivery on.
    #[inline]
    pub fn deliveries(&self) -> u32 {
        self.deliveries
    }

    /// The whole frame, as it came.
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

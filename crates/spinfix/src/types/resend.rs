//! What a program's resend filter sees.

use std::ops::Deref;
use std::time::Duration;

use spinfix_codec::{Fields, MsgType};

use crate::types::session_info::SessionId;

pub(crate) type ResendFilter = dyn Fn(&Resend<'_>) -> bool + Send + Sync;

/// An application message that the peer has asked for again. It dereferences to [`Fields`].
/// See [`GatewayBuilder::resend_filter`](crate::GatewayBuilder::resend_filter).
#[derive(Debug)]
pub struct Resend<'a> {
    message: spinfix_codec::Message<'a>,
    session: SessionId,
    age: Duration,
}

impl<'a> Resend<'a> {
    pub(crate) fn new(message: spinfix_codec::Message<'a>, session: SessionId, age: Duration) -> Self {
        Self { message, session, age }
    }

    /// Its type.
    pub fn msg_type(&self) -> MsgType {
        self.message.msg_type()
    }

    /// The session on which it was sent.
    pub fn session(&self) -> SessionId {
        self.session
    }

    /// The time since its first SendingTime.
    pub fn age(&self) -> Duration {
        self.age
    }
}

impl<'a> Deref for Resend<'a> {
    type Target = Fields<'a>;

    fn deref(&self) -> &Fields<'a> {
        &self.message
    }
}

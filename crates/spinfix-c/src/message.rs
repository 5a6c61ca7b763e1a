//! An inbound message, as C sees it.

use std::ffi::c_char;

use spinfix::Message;

use crate::{spinfix_fields, spinfix_session, spinfix_text};

/// A view of an inbound message. It and all that it points to last until the callback returns.
#[repr(C)]
pub struct spinfix_message<'a> {
    /// MsgType(35), as a C string.
    pub msg_type: *const c_char,
    /// Its fields, for the `spinfix_get_` functions.
    pub fields: *const spinfix_fields<'a>,
    /// The whole frame, as it came.
    pub bytes: spinfix_text,
    /// The same at every delivery, and rising across a gateway's sessions and restarts. Derive an ExecID from it.
    pub id: u64,
    /// The session on which it came.
    pub session: spinfix_session,
    /// 1 the first time. Above that, the gateway ended before the message was acknowledged, so the program may
    /// have acted on it.
    pub deliveries: u32,
}

impl<'a> spinfix_message<'a> {
    #[inline]
    pub(crate) fn lend(message: &Message<'a>, borrow: impl FnOnce(&Self)) {
        let (fields, msg_type, mut code) = (spinfix_fields(**message), message.msg_type(), [0u8; 16]);
        code[..msg_type.as_bytes().len()].copy_from_slice(msg_type.as_bytes());
        borrow(&Self {
            msg_type: code.as_ptr().cast(),
            fields: &fields,
            bytes: message.bytes().into(),
            id: message.id().get(),
            session: message.session().index() as u32,
            deliveries: message.deliveries(),
        });
    }
}

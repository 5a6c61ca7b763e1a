//! An inbound message, as C sees it.

use std::ffi::c_char;

use spinfix::Message;

use crate::fields::spinfix_fields;
use crate::ids::spinfix_session;
use crate::values::spinfix_text;

/// A view of an inbound message. The view and all that it points to are valid until the callback returns.
#[repr(C)]
pub struct spinfix_message<'a> {
    /// MsgType(35), as a C string.
    pub msg_type: *const c_char,
    /// Its fields, for the `spinfix_get_` functions.
    pub fields: *const spinfix_fields<'a>,
    /// The whole frame, as it was received.
    pub bytes: spinfix_text,
    /// The message id. It is the same at every delivery, and increases across a gateway's sessions and
    /// restarts. Derive an ExecID from it.
    pub id: u64,
    /// The session that received it.
    pub session: spinfix_session,
    /// 1 at the first delivery. A higher count means that the gateway stopped before the message was
    /// acknowledged, so the program may already have acted on it.
    pub deliveries: u32,
}

impl<'a> spinfix_message<'a> {
    #[inline]
    pub(crate) fn with_view(message: &Message<'a>, act: impl FnOnce(&Self)) {
        let fields = spinfix_fields(**message);
        let msg_type = message.msg_type();
        let mut code = [0u8; 16];
        code[..msg_type.as_bytes().len()].copy_from_slice(msg_type.as_bytes());
        act(&Self {
            msg_type: code.as_ptr().cast(),
            fields: &fields,
            bytes: message.bytes().into(),
            id: message.id().get(),
            session: message.session().index() as u32,
            deliveries: message.deliveries(),
        });
    }
}

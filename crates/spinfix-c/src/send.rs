//! Replies and sends.

use std::ffi::{c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use spinfix::{MsgType, Outbox, SendError, SendToken, SessionId, Writer};

use crate::boundary::{c_bytes, call_back, guard, required, shared, store};
use crate::failure::Failure;
use crate::ids::{session_id, spinfix_session, spinfix_token};
use crate::status::*;
use crate::strategy::spinfix_strategy;
use crate::writer::spinfix_writer;

/// Sets a message's fields, directly in the ring. It runs at most once, before the send returns. It may read
/// fields, but may not call any function on the strategy.
pub type spinfix_fill =
    Option<unsafe extern "C-unwind" fn(context: *mut c_void, writer: *mut spinfix_writer)>;

/// The payload that unwinds out of a failed write, so that nothing is left in the ring.
struct FillFailed(Failure);

struct SendArguments {
    msg_type: MsgType,
    fill: unsafe extern "C-unwind" fn(*mut c_void, *mut spinfix_writer),
    context: *mut c_void,
}

impl SendArguments {
    /// Sends the message on `session`, or as a reply if that is `None`.
    #[inline]
    fn write(&self, out: &mut Outbox<'_>, session: Option<SessionId>) -> Result<SendToken, Failure> {
        let write = || -> Result<SendToken, SendError> {
            match session {
                Some(session) => out.send(session, self.msg_type, |writer| self.fill(writer)),
                None => out.reply(self.msg_type, |writer| self.fill(writer)).token(),
            }
        };
        match catch_unwind(AssertUnwindSafe(write)).map_err(|payload| payload.downcast::<FillFailed>()) {
            Ok(written) => Ok(written?),
            Err(Ok(failed)) => Err(failed.0),
            Err(Err(panic)) => resume_unwind(panic),
        }
    }

    #[inline]
    fn fill<'w, 'b>(&self, writer: &'w mut Writer<'b>) -> &'w mut Writer<'b> {
        let mut c_writer = spinfix_writer::new(writer);
        // SAFETY: the program gave this function with this context, and the writer outlasts the call.
        call_back(|| unsafe { (self.fill)(self.context, &raw mut c_writer) });
        match c_writer.finish() {
            Ok(writer) => writer,
            Err(failure) => resume_unwind(Box::new(FillFailed(failure))),
        }
    }
}

/// Each pointer must be NULL or valid, as the header requires.
#[inline]
unsafe fn send(
    strategy: *mut spinfix_strategy,
    session: Option<spinfix_session>,
    msg_type: *const c_char,
    fill: spinfix_fill,
    context: *mut c_void,
    token: *mut spinfix_token,
) -> spinfix_status {
    const NO_TYPE: Failure =
        Failure::Plain(SPINFIX_ERROR_ARGUMENT, "a MsgType has one to eight printable ASCII characters");
    guard(|| {
        // SAFETY: the caller has promised NULL or a live handle.
        let strategy = unsafe { shared(strategy, "strategy") }?;
        // SAFETY: the caller has promised a C string.
        let msg_type = MsgType::from_bytes(unsafe { c_bytes(msg_type, "msg_type") }?).ok_or(NO_TYPE)?;
        let outgoing = SendArguments { msg_type, fill: required(fill, "fill")?, context };
        let session = session.map(|session| session_id(strategy.control(), session)).transpose()?;
        let sent = strategy.with_outbox(|out| outgoing.write(out, session))?;
        // SAFETY: the caller has promised NULL or a place for the token.
        unsafe { store(token, sent.get()) };
        Ok(SPINFIX_OK)
    })
}

/// Sends on the session of the message or event being handled. There is always room for a callback's first
/// reply. If the session is down, the reply is queued in the journal. `context` and `token` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_reply(
    strategy: *mut spinfix_strategy,
    msg_type: *const c_char,
    fill: spinfix_fill,
    context: *mut c_void,
    token: *mut spinfix_token,
) -> spinfix_status {
    // SAFETY: the header asks the same of the program.
    unsafe { send(strategy, None, msg_type, fill, context, token) }
}

/// Sends on any session, inside or outside a callback. The session adds the standard header and the trailer. If the
/// gateway refuses the message later, `SPINFIX_EVENT_SEND_REFUSED` follows. `context` and `token` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_send(
    strategy: *mut spinfix_strategy,
    session: spinfix_session,
    msg_type: *const c_char,
    fill: spinfix_fill,
    context: *mut c_void,
    token: *mut spinfix_token,
) -> spinfix_status {
    // SAFETY: the header asks the same of the program.
    unsafe { send(strategy, Some(session), msg_type, fill, context, token) }
}

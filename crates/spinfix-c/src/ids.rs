//! The numbers that identify sessions and sends.

use spinfix::{Control, SessionId};

use crate::failure::Failure;
use crate::status::*;

/// Identifies a session of a gateway. The numbers count from 0 in the order of the configuration, and continue with
/// the sessions that a reload or a template adds. A number is never given to another session.
pub type spinfix_session = u32;

/// Identifies one send. Later events about the send carry the same token, even after a restart. It is never 0.
pub type spinfix_token = u64;

#[inline]
pub(crate) fn session_id(control: &Control, session: spinfix_session) -> Result<SessionId, Failure> {
    control.session_at(session as usize).ok_or_else(|| unknown_session(session))
}

pub(crate) fn unknown_session(session: spinfix_session) -> Failure {
    Failure::described(SPINFIX_ERROR_NOT_FOUND, format_args!("the gateway has no session {session}"))
}

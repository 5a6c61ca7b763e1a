//! Looking up a gateway's sessions, by number and by name.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use crate::boundary::{c_bytes, guard, required};
use crate::failure::Failure;
use crate::gateway::spinfix_gateway;
use crate::ids::spinfix_session;
use crate::session_info::spinfix_session_info;
use crate::status::*;

/// How many session numbers the gateway has assigned, including those of removed sessions.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_session_count(
    gateway: Option<&spinfix_gateway>,
    count: Option<&mut MaybeUninit<u32>>,
) -> spinfix_status {
    guard(|| {
        let control = required(gateway, "gateway")?.control();
        required(count, "count")?.write((0..).map_while(|index| control.session_at(index)).count() as u32);
        Ok(SPINFIX_OK)
    })
}

/// Finds the session with this name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_find_session(
    gateway: Option<&spinfix_gateway>,
    name: *const c_char,
    session: Option<&mut MaybeUninit<spinfix_session>>,
) -> spinfix_status {
    guard(|| {
        let gateway = required(gateway, "gateway")?;
        let session = required(session, "session")?;
        // SAFETY: the header asks for a C string.
        let name = String::from_utf8_lossy(unsafe { c_bytes(name, "name") }?);
        let found = gateway.control().session(&name).ok_or_else(|| {
            Failure::described(SPINFIX_ERROR_NOT_FOUND, format_args!("no session is named {name}"))
        })?;
        session.write(found.index() as u32);
        Ok(SPINFIX_OK)
    })
}

/// Points `*info` at a session's name, parties and listening port.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_describe_session(
    gateway: Option<&spinfix_gateway>,
    session: spinfix_session,
    info: Option<&mut MaybeUninit<*const spinfix_session_info>>,
) -> spinfix_status {
    guard(|| {
        let gateway = required(gateway, "gateway")?;
        let info = required(info, "info")?;
        info.write(gateway.session_info(session)?);
        Ok(SPINFIX_OK)
    })
}

//! A gateway's sessions, by number and by name.

use std::collections::HashMap;
use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;
use std::net::SocketAddr;

use spinfix::{Control, Role, SessionId, SessionInfo};

use crate::boundary::{c_bytes, guard, required};
use crate::failure::Failure;
use crate::gateway::lock;
use crate::spinfix_gateway;
use crate::status::*;

/// One session of a gateway: a number that counts from 0 in the order of the configuration, and on through the
/// sessions that a reload or a template adds. It is never given to another session.
pub type spinfix_session = u32;

/// A view of what a session's configuration says. It and its strings last until the gateway is freed.
#[repr(C)]
pub struct spinfix_session_info {
    /// Its `Name`, or else its identity, as in `FIX.4.4:US->THEM`.
    pub name: *const c_char,
    /// BeginString(8).
    pub begin_string: *const c_char,
    /// Our CompID.
    pub sender_comp_id: *const c_char,
    /// The peer's CompID.
    pub target_comp_id: *const c_char,
    /// The IP address on which it listens, or "".
    pub listen_address: *const c_char,
    /// The port on which it listens, also one that the system picked, or 0.
    pub listen_port: u16,
    /// Whether it is an acceptor, and not an initiator.
    pub is_acceptor: bool,
}

/// The views that the program has asked for. They are boxed, so that they stay where its pointers point.
#[derive(Default)]
pub(crate) struct Views(HashMap<(SessionId, Option<SocketAddr>), Box<View>>);

struct View {
    info: spinfix_session_info,
    /// What `info` points to.
    _strings: [CString; 5],
}

// SAFETY: the pointers are to strings that the view owns, and nothing in it ever changes.
unsafe impl Send for View {}

#[inline]
pub(crate) fn session_id(control: &Control, session: spinfix_session) -> Result<SessionId, Failure> {
    control.session_at(session as usize).ok_or_else(|| unknown(session))
}

fn unknown(session: spinfix_session) -> Failure {
    Failure::described(SPINFIX_ERROR_NOT_FOUND, format_args!("the gateway has no session {session}"))
}

impl View {
    fn new(info: &SessionInfo, address: Option<SocketAddr>) -> Self {
        let ip = address.map(|address| address.ip().to_string()).unwrap_or_default();
        let strings =
            [info.name(), info.version().as_str(), info.sender_comp_id(), info.target_comp_id(), &ip]
                .map(|text| CString::new(text).unwrap_or_default());
        let [name, begin_string, sender_comp_id, target_comp_id, listen_address] =
            strings.each_ref().map(|text| text.as_ptr());
        let view = spinfix_session_info {
            name,
            begin_string,
            sender_comp_id,
            target_comp_id,
            listen_address,
            listen_port: address.map_or(0, |address| address.port()),
            is_acceptor: info.role() == Role::Acceptor,
        };
        Self { info: view, _strings: strings }
    }
}

/// How many session numbers the gateway has given out, those of removed sessions included.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_session_count(
    gateway: Option<&spinfix_gateway>,
    count: Option<&mut MaybeUninit<u32>>,
) -> spinfix_status {
    guard(|| {
        let control = &required(gateway, "gateway")?.control;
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
        let (gateway, session) = (required(gateway, "gateway")?, required(session, "session")?);
        // SAFETY: the header asks for a C string.
        let name = String::from_utf8_lossy(unsafe { c_bytes(name, "name") }?);
        let found = gateway.control.session(&name).ok_or_else(|| {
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
        let (spinfix_gateway { control, views, .. }, info) =
            (required(gateway, "gateway")?, required(info, "info")?);
        let id = session_id(control, session)?;
        let (configured, address) =
            (control.session_info(id).ok_or_else(|| unknown(session))?, control.local_addr(id));
        let views = &mut lock(views).0;
        info.write(
            &views.entry((id, address)).or_insert_with(|| Box::new(View::new(configured, address))).info,
        );
        Ok(SPINFIX_OK)
    })
}

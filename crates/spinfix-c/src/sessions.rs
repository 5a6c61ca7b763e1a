//! A gateway's sessions, by number and by name.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;
use std::net::SocketAddr;

use spinfix::{Config, Gateway, Role, SessionId, SessionInfo};

use crate::boundary::{c_bytes, guard, required};
use crate::failure::Failure;
use crate::spinfix_gateway;
use crate::status::*;

/// One session of a gateway: a number that counts from 0 in the order of the configuration.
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

pub(crate) struct Sessions(Vec<Session>);

struct Session {
    id: SessionId,
    name: String,
    view: spinfix_session_info,
    /// What `view` points to.
    _strings: [CString; 5],
}

// SAFETY: the pointers are to strings that the session owns, and nothing in it ever changes.
unsafe impl Send for Session {}
// SAFETY: as for `Send`.
unsafe impl Sync for Session {}

impl Sessions {
    pub(crate) fn new(config: &Config, gateway: &Gateway) -> Self {
        Self(config.sessions().map(|(id, info)| Session::new(id, info, gateway.local_addr(id))).collect())
    }

    #[inline]
    pub(crate) fn id(&self, session: spinfix_session) -> Result<SessionId, Failure> {
        Ok(self.get(session)?.id)
    }

    #[inline]
    fn get(&self, session: spinfix_session) -> Result<&Session, Failure> {
        self.0.get(session as usize).ok_or_else(|| {
            Failure::described(SPINFIX_ERROR_NOT_FOUND, format_args!("the gateway has no session {session}"))
        })
    }
}

impl Session {
    fn new(id: SessionId, info: &SessionInfo, address: Option<SocketAddr>) -> Self {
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
        Self { id, name: info.name().to_owned(), view, _strings: strings }
    }
}

/// How many sessions the gateway has.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_session_count(
    gateway: Option<&spinfix_gateway>,
    count: Option<&mut MaybeUninit<u32>>,
) -> spinfix_status {
    guard(|| {
        required(count, "count")?.write(required(gateway, "gateway")?.sessions.0.len() as u32);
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
        let found = gateway.sessions.0.iter().position(|session| session.name == name).ok_or_else(|| {
            Failure::described(SPINFIX_ERROR_NOT_FOUND, format_args!("no session is named {name}"))
        })?;
        session.write(found as u32);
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
        required(info, "info")?.write(&required(gateway, "gateway")?.sessions.get(session)?.view);
        Ok(SPINFIX_OK)
    })
}

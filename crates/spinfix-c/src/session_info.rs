//! A session's settings, as C sees them.

use std::collections::HashMap;
use std::ffi::{CString, c_char};
use std::net::SocketAddr;

use spinfix::{Role, SessionId, SessionInfo};

/// A view of a session's settings. The view and its strings are valid until the gateway is freed.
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
    /// The port on which it listens, even if the system picked it, or 0.
    pub listen_port: u16,
    /// True for an acceptor, false for an initiator.
    pub is_acceptor: bool,
}

/// The views that the program has asked for. They are boxed, so that the program's pointers stay valid.
#[derive(Default)]
pub(crate) struct SessionInfoCache(HashMap<(SessionId, Option<SocketAddr>), Box<View>>);

impl SessionInfoCache {
    pub(crate) fn get(
        &mut self,
        id: SessionId,
        info: &SessionInfo,
        address: Option<SocketAddr>,
    ) -> &spinfix_session_info {
        &self.0.entry((id, address)).or_insert_with(|| Box::new(View::new(info, address))).info
    }
}

struct View {
    info: spinfix_session_info,
    /// What `info` points to.
    _strings: [CString; 5],
}

// SAFETY: the pointers are to strings that the view owns, and nothing in it ever changes.
unsafe impl Send for View {}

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

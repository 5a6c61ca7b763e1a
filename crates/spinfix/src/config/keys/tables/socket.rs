//! The keys of TCP keep-alive and of the PROXY protocol.

use std::time::Duration;

use spinfix_session::Role;
use spinfix_transport::ProxyOptions;

use crate::config::keys::draft::SessionDraft;
use crate::config::keys::key::{Key, keys};
use crate::config::keys::value::addresses;

pub(super) const SOCKET: &[Key<SessionDraft>] = keys! {
    "SocketKeepAliveTime", "30", "Seconds of silence before TCP probes the peer. TCP sends five probes, a fifth of this time apart but at least a second. If none is answered, the connection ends."
        => |d, v| d.socket.keep_alive = Some(Duration::from_secs(v.number(1..=32_767)?));
    "SocketKeepAlive", "Y", "Use TCP keep-alive, which detects a dead peer even with `HeartBtInt=0`."
        => |d, v| if !v.flag()? { d.socket.keep_alive = None };
    "UseTCPProxy", "N", "An acceptor requires a PROXY header, version 1 or 2, and reads the client's address from it."
        => |d, v| d.socket.proxy = (v.flag()? && d.settings.role == Role::Acceptor).then(ProxyOptions::default);
    "TCPProxyAddresses", "any", "The addresses, networks and host names of the load balancers that may send a PROXY header."
        => |d, v| match (addresses::allowed(v)?, &mut d.socket.proxy) {
            (senders, Some(proxy)) => proxy.senders = Some(senders.into()),
            (_, None) if d.settings.role == Role::Acceptor => v.ignore("UseTCPProxy is off"),
            (_, None) => {}
        };
};

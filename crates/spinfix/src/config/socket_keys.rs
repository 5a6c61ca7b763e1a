//! The settings of TCP keep-alive and of the PROXY protocol, and what listeners must know of each other.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::time::Duration;

use spinfix_session::Role;
use spinfix_transport::ProxyOptions;

use super::addresses;
use super::diagnostic::Report;
use super::key::{Key, keys};
use super::session::{Draft, Endpoint, SessionConfig};

pub(super) const KEYS: &[Key<Draft>] = keys! {
    "SocketKeepAliveTime", "30", "Seconds of silence before TCP probes the peer. Five probes follow, a fifth of this apart and at least a second, and without an answer the connection ends."
        => |d, v| d.socket.keep_alive = Some(Duration::from_secs(v.number(1..=32_767)?));
    "SocketKeepAlive", "Y", "Use TCP keep-alive, which finds a vanished peer also with `HeartBtInt=0`."
        => |d, v| if !v.flag()? { d.socket.keep_alive = None };
    "UseTCPProxy", "N", "An acceptor demands a PROXY header, version 1 or 2, and takes the client's address from it."
        => |d, v| d.socket.proxy = (v.flag()? && d.settings.role == Role::Acceptor).then(ProxyOptions::default);
    "TCPProxyAddresses", "any", "The addresses, networks and host names of the load balancers that may send that header."
        => |d, v| match (addresses::allowed(v)?, &mut d.socket.proxy) {
            (senders, Some(proxy)) => proxy.senders = Some(senders.into()),
            (_, None) if d.settings.role == Role::Acceptor => v.ignore("UseTCPProxy is off"),
            (_, None) => {}
        };
};

fn listen_address(session: &SessionConfig) -> Option<SocketAddr> {
    if let Endpoint::Listen(address) = session.endpoint { Some(address) } else { None }
}

/// Settles the options that depend on the other sessions of a port.
pub(super) fn share_ports(sessions: &mut [SessionConfig], report: &mut Report) {
    let ipv4_ports: HashSet<_> = (sessions.iter().filter_map(listen_address))
        .filter(|address| address.is_ipv4() && address.port() != 0)
        .map(|address| address.port())
        .collect();
    let direct: HashSet<_> =
        sessions.iter().filter(|session| session.socket.proxy.is_none()).filter_map(listen_address).collect();
    let mut proxies = HashMap::new();
    for session in sessions {
        let Some(address) = listen_address(session) else { continue };
        // `::` takes IPv4 too, unless another listener has that.
        session.socket.is_ipv6_only =
            address.is_ipv6() && address.ip().is_unspecified() && ipv4_ports.contains(&address.port());

        let Some(proxy) = &session.socket.proxy else { continue };
        if direct.contains(&address) {
            // The header comes before the Logon, and must not be believed for a session without the key.
            let cause = format!(
                "UseTCPProxy is ignored, since another session on {address} lacks it; set it for all of them, or use two ports"
            );
            report.warn(session.line, cause);
            session.socket.proxy = None;
            continue;
        }
        match proxies.insert(address, proxy.clone()) {
            Some(other) if other != *proxy => {
                report.fail(session.line, format!("the sessions on {address} must have the same TCPProxyAddresses"));
            }
            None if proxy.senders.is_none() => report.warn(
                session.line,
                format!("whoever reaches {address} can claim any address in a PROXY header; list the load balancers in TCPProxyAddresses"),
            ),
            _ => {}
        }
    }
}

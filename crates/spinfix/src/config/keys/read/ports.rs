//! The socket options of acceptors that share a port.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;

use crate::config::diagnostic::Diagnostics;
use crate::config::model::{Endpoint, SessionConfig};

fn listen_address(session: &SessionConfig) -> Option<SocketAddr> {
    if let Endpoint::Listen(address) = session.endpoint { Some(address) } else { None }
}

/// Sets the socket options that depend on the other sessions of the same port.
pub(super) fn share_ports(sessions: &mut [SessionConfig], diagnostics: &mut Diagnostics) {
    let ipv4_ports: HashSet<_> = (sessions.iter().filter_map(listen_address))
        .filter(|address| address.is_ipv4() && address.port() != 0)
        .map(|address| address.port())
        .collect();
    let direct: HashSet<_> =
        sessions.iter().filter(|session| session.socket.proxy.is_none()).filter_map(listen_address).collect();
    let mut proxies = HashMap::new();
    for session in sessions {
        let Some(address) = listen_address(session) else { continue };
        // `::` also accepts IPv4, unless an IPv4 listener uses the same port.
        session.socket.is_ipv6_only =
            address.is_ipv6() && address.ip().is_unspecified() && ipv4_ports.contains(&address.port());

        let Some(proxy) = &session.socket.proxy else { continue };
        if direct.contains(&address) {
            // The header arrives before the Logon names the session, so it must not be trusted on this port.
            let cause = format!(
                "UseTCPProxy is ignored, since another session on {address} does not set it; set it for all of \
                 them, or use two ports"
            );
            diagnostics.warn(session.line, cause);
            session.socket.proxy = None;
            continue;
        }
        match proxies.insert(address, proxy.clone()) {
            Some(other) if other != *proxy => {
                diagnostics.error(
                    session.line,
                    format!("the sessions on {address} must have the same TCPProxyAddresses"),
                );
            }
            None if proxy.senders.is_none() => diagnostics.warn(
                session.line,
                format!(
                    "any client that can reach {address} can claim any address in a PROXY header; \
                     list the load balancers in TCPProxyAddresses"
                ),
            ),
            _ => {}
        }
    }
}

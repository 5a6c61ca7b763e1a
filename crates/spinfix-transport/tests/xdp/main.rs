//! The AF_XDP transport on veth, in network namespaces that each test makes and removes.

mod allocation;
mod contract;
#[path = "../support/endings.rs"]
mod endings;
mod host;
#[path = "../support/netns.rs"]
mod netns;
#[cfg(feature = "tls")]
#[path = "../support/secure.rs"]
mod secure;
mod streams;
#[cfg(feature = "tls")]
mod tls;
#[cfg(feature = "tls")]
#[path = "../support/tls_peer.rs"]
mod tls_peer;

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use spinfix_transport::kit::Kit;
use spinfix_transport::{SocketOptions, Transport, Xdp, XdpOptions};

use self::netns::{Host, INTERFACE, PREFIX_LEN};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(20);

fn options(address: Ipv4Addr) -> XdpOptions {
    XdpOptions::new(INTERFACE, address, PREFIX_LEN)
}

fn open(host: &Host, options: &XdpOptions) -> Xdp {
    host.enter(|| Xdp::new(options)).unwrap_or_else(|error| panic!("{error}"))
}

fn any_port(address: Ipv4Addr) -> SocketAddr {
    (address, 0).into()
}

fn kit<'a>(dialer: &'a mut impl Transport, acceptor: &'a mut impl Transport, address: Ipv4Addr) -> Kit<'a> {
    let options = SocketOptions::default();
    Kit::new((dialer, &options), (acceptor, &options), any_port(address))
}

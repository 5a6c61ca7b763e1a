//! Opens transports and test kits in a namespace.

use std::net::{Ipv4Addr, SocketAddr};

use spinfix_test_support::netns::{INTERFACE, Namespace, PREFIX_LEN};
use spinfix_transport::kit::Kit;
use spinfix_transport::{SocketOptions, Transport, Xdp, XdpOptions};

pub fn options(address: Ipv4Addr) -> XdpOptions {
    XdpOptions::new(INTERFACE, address, PREFIX_LEN)
}

pub fn open(host: &Namespace, options: &XdpOptions) -> Xdp {
    host.enter(|| Xdp::new(options)).unwrap_or_else(|error| panic!("{error}"))
}

pub fn any_port(address: Ipv4Addr) -> SocketAddr {
    (address, 0).into()
}

pub fn kit<'a>(
    dialer: &'a mut impl Transport,
    acceptor: &'a mut impl Transport,
    address: Ipv4Addr,
) -> Kit<'a> {
    let options = SocketOptions::default();
    Kit::new((dialer, &options), (acceptor, &options), any_port(address))
}

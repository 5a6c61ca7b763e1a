//! What the gateway runs on: reliable byte streams, from the kernel or from a kernel-bypass stack.
//!
//! Implement [`Transport`] for a stack of your own, such as DPDK or TCPDirect, test it with the `kit` of the
//! feature `transport-kit`, and give it to [`GatewayBuilder::start_on`](crate::GatewayBuilder::start_on). The
//! gateway puts TLS over any transport.

#[cfg(feature = "transport-kit")]
pub use spinfix_transport::kit;
pub use spinfix_transport::{
    Event, KernelListener, KernelStream, KernelTcp, SocketOptions, Token, Transport, Waker,
};
#[cfg(feature = "xdp")]
pub use spinfix_transport::{Xdp, XdpError, XdpListener, XdpMode, XdpOptions, XdpStream};

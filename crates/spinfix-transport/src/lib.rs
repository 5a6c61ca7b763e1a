//! Byte streams for the gateway's loop. This is an internal crate: depend on `spinfix` instead.
//!
//! [`Transport`] is the interface. [`KernelTcp`] and `Xdp` implement it on the network. [`Proxied`] and `Tls` are
//! layers that wrap another transport.

mod kernel;
#[cfg(feature = "kit")]
pub mod kit;
mod proxy;
mod socket_options;
#[cfg(feature = "tls")]
mod tls;
mod tls_config;
mod transport;
#[cfg(feature = "xdp")]
mod xdp;

pub use kernel::{KernelListener, KernelStream, KernelTcp};
pub use proxy::{Proxied, ProxyReader};
pub use socket_options::{ProxyOptions, SocketOptions};
#[cfg(feature = "tls")]
pub use tls::Tls;
pub use tls_config::{PinnedCertificate, TlsOptions, TlsPeer, TlsSettings};
pub use transport::{Event, Token, Transport, Waker};

#[cfg(feature = "xdp")]
pub use self::xdp::{Xdp, XdpError, XdpListener, XdpMode, XdpOptions, XdpStream};

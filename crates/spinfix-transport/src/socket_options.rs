//! What a transport is told about a stream.

use std::net::SocketAddr;
use std::time::Duration;

use crate::{ProxyOptions, TlsOptions};

/// How many keep-alive probes may go unanswered.
pub(crate) const KEEP_ALIVE_PROBES: u32 = 5;

/// The time between two probes. Linux counts it in whole seconds.
pub(crate) fn probe_interval(keep_alive: Duration) -> Duration {
    Duration::from_secs((keep_alive / KEEP_ALIVE_PROBES).as_secs().max(1))
}

/// How a stream is set up. Those that a listener accepts take the listener's.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SocketOptions {
    /// Send small writes at once.
    pub nodelay: bool,
    /// The size of the send buffer, if not the host's default.
    pub send_buffer_size: Option<usize>,
    /// The size of the receive buffer, if not the host's default.
    pub receive_buffer_size: Option<usize>,
    /// The local address to dial from.
    pub source: Option<SocketAddr>,
    /// The only network device to use.
    pub device: Option<String>,
    /// `SO_BUSY_POLL`. Above zero, a read that finds nothing polls the device's queue once.
    pub busy_poll: Option<Duration>,
    /// Note when bytes arrive, for [`Transport::arrival`](crate::Transport::arrival).
    pub timestamps: bool,
    /// TCP keep-alive: the silence after which the peer is probed. If it does not answer for about as long again,
    /// the connection ends with `TimedOut`.
    pub keep_alive: Option<Duration>,
    /// A listener on `::` takes no IPv4 connections, since another has the port for those.
    pub is_ipv6_only: bool,
    /// For the PROXY layer, which the gateway puts over every transport. Any other ignores it.
    #[doc(hidden)]
    pub proxy: Option<ProxyOptions>,
    /// For the TLS layer, which the gateway puts over every transport. Any other ignores it.
    #[doc(hidden)]
    pub tls: Option<TlsOptions>,
}

impl Default for SocketOptions {
    fn default() -> Self {
        Self {
            nodelay: true,
            send_buffer_size: None,
            receive_buffer_size: None,
            source: None,
            device: None,
            busy_poll: None,
            timestamps: false,
            keep_alive: Some(Duration::from_secs(30)),
            is_ipv6_only: false,
            proxy: None,
            tls: None,
        }
    }
}

impl SocketOptions {
    /// A warning for each setting that is given, and that only the kernel's sockets have.
    pub(crate) fn kernel_only_warnings(&self) -> Vec<String> {
        let asked = [
            ("a device", self.device.is_some()),
            ("busy polling", self.busy_poll.is_some()),
            ("timestamps", self.timestamps),
        ];
        let asked = asked.into_iter().filter(|(_, is_asked)| *is_asked);
        asked.map(|(what, _)| format!("this transport ignores the setting for {what}")).collect()
    }
}

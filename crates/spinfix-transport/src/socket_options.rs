//! The options of a stream or a listener.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;

use crate::tls_config::TlsOptions;

/// How many keep-alive probes may go unanswered.
pub(crate) const KEEP_ALIVE_PROBES: u32 = 5;

/// The time between two probes. Linux counts it in whole seconds.
pub(crate) fn probe_interval(keep_alive: Duration) -> Duration {
    Duration::from_secs((keep_alive / KEEP_ALIVE_PROBES).as_secs().max(1))
}

/// How a stream is set up. An accepted stream inherits the options of its listener.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SocketOptions {
    /// `TCP_NODELAY`: send small writes at once.
    pub nodelay: bool,
    /// The size of the send buffer, if not the host's default.
    pub send_buffer_size: Option<usize>,
    /// The size of the receive buffer, if not the host's default.
    pub receive_buffer_size: Option<usize>,
    /// The local address to connect from.
    pub source: Option<SocketAddr>,
    /// The only network device to use.
    pub device: Option<String>,
    /// `SO_BUSY_POLL`. Above zero, a read that finds nothing polls the device's queue once.
    pub busy_poll: Option<Duration>,
    /// Record when bytes arrive, for [`Transport::arrival`](crate::Transport::arrival).
    pub timestamps: bool,
    /// TCP keep-alive: the idle time before the first probe. If the peer does not answer the probes for about the
    /// same time again, the connection ends with `TimedOut`.
    pub keep_alive: Option<Duration>,
    /// `IPV6_V6ONLY`: a listener on `::` accepts no IPv4 connections, so another listener can use the port for
    /// IPv4.
    pub is_ipv6_only: bool,
    /// For the PROXY layer, which the gateway wraps around every transport. Other transports ignore it.
    #[doc(hidden)]
    pub proxy: Option<ProxyOptions>,
    /// For the TLS layer, which the gateway wraps around every transport. Other transports ignore it.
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
    /// One warning for each option that is set but that only kernel sockets support.
    pub(crate) fn kernel_only_warnings(&self) -> Vec<String> {
        let options = [
            ("a device", self.device.is_some()),
            ("busy polling", self.busy_poll.is_some()),
            ("timestamps", self.timestamps),
        ];
        let requested = options.into_iter().filter(|(_, is_set)| *is_set);
        requested.map(|(what, _)| format!("this transport ignores the setting for {what}")).collect()
    }
}

/// Makes a listener require a PROXY header at the start of each connection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProxyOptions {
    /// The networks that may send the header. `None` allows any address.
    pub senders: Option<Arc<[IpNet]>>,
}

impl ProxyOptions {
    pub(crate) fn allows(&self, sender: SocketAddr) -> bool {
        let contains_sender = |network: &IpNet| network.contains(&sender.ip().to_canonical());
        self.senders.as_ref().is_none_or(|networks| networks.iter().any(contains_sender))
    }
}

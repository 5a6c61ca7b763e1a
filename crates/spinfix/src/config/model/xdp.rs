//! The settings of AF_XDP, and opening the transport that they describe.

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

use crate::types::error::Error;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum XdpModeSetting {
    #[default]
    Auto,
    ZeroCopy,
    Driver,
    Generic,
}

impl XdpModeSetting {
    pub(crate) const NAMES: [(&str, Self); 4] = [
        ("auto", Self::Auto),
        ("zero-copy", Self::ZeroCopy),
        ("driver", Self::Driver),
        ("generic", Self::Generic),
    ];
}

/// These settings are read even without the `xdp` feature, so that a file for AF_XDP fails to start in such a build,
/// instead of running on the kernel's TCP.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct XdpConfig {
    pub(crate) interface: Option<String>,
    pub(crate) address: Option<Ipv4Net>,
    pub(crate) gateway: Option<Ipv4Addr>,
    pub(crate) queue: u32,
    pub(crate) vlan: Option<u16>,
    pub(crate) mode: XdpModeSetting,
    pub(crate) min_retransmit: Option<Duration>,
}

impl XdpConfig {
    pub(crate) fn is_configured(&self) -> bool {
        *self != Self::default()
    }

    /// Opens the transport. `connections` is the most that the gateway can have at once.
    #[cfg(feature = "xdp")]
    pub(crate) fn open(&self, connections: usize) -> Result<spinfix_transport::Xdp, Error> {
        use spinfix_transport::{Xdp, XdpMode, XdpOptions};

        let (Some(interface), Some(address)) = (&self.interface, self.address) else {
            return Err(Error::Setup("AF_XDP needs both XdpInterface and XdpAddress".into()));
        };
        let mut options = XdpOptions::new(interface, address.addr(), address.prefix_len());
        options.gateway = self.gateway;
        options.queue = self.queue;
        options.vlan = self.vlan;
        options.min_retransmit = self.min_retransmit.unwrap_or(options.min_retransmit);
        // The same number may be waiting to be accepted, or closing.
        options.connections = 2 * connections;
        options.mode = match self.mode {
            XdpModeSetting::Auto => None,
            XdpModeSetting::ZeroCopy => Some(XdpMode::ZeroCopy),
            XdpModeSetting::Driver => Some(XdpMode::Driver),
            XdpModeSetting::Generic => Some(XdpMode::Generic),
        };
        let xdp = Xdp::new(&options).map_err(|cause| Error::Transport(cause.into()))?;
        tracing::info!("AF_XDP on {interface}, queue {}, as {address}, in {} mode", self.queue, xdp.mode());
        Ok(xdp)
    }

    #[cfg(not(feature = "xdp"))]
    pub(crate) fn open(&self, _connections: usize) -> Result<spinfix_transport::KernelTcp, Error> {
        Err(Error::Setup(
            "AF_XDP is configured, but this build does not have it; build with `--features xdp`".into(),
        ))
    }
}

//! The settings of the gateway as a whole, and of its strategies.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use super::ShownSettings;
use super::xdp::XdpConfig;
use crate::sys::arena::ARENA_PAGE;
use crate::types::placement::Placement;

/// The limits on the memory and connections that a peer or a strategy can make the gateway use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) message_size: usize,
    pub(crate) fields: usize,
    pub(crate) pending_connections: usize,
    pub(crate) gap_queue_bytes: usize,
    pub(crate) unsent_bytes: usize,
    pub(crate) queued_sends: usize,
    pub(crate) stalled_peer: Duration,
}

impl Limits {
    /// The size of a connection's input buffer. It limits the size of one read, and of a Logon.
    pub(crate) const INPUT_LEN: usize = ARENA_PAGE;
    /// The most bytes that a session adds to a body, or that a resend adds to a frame.
    const FRAMING_ROOM: usize = 8192;

    /// The longest frame that the loop handles.
    pub(crate) fn largest_frame(&self) -> usize {
        (self.message_size + Self::FRAMING_ROOM).max(2 * Self::INPUT_LEN)
    }

    /// How many connections a gateway with this many sessions can hold. One is spare, so that a new connection can be
    /// accepted before an old one is closed.
    pub(crate) fn max_connections(&self, sessions: usize) -> usize {
        sessions + self.pending_connections + 1
    }
}

#[derive(Clone, Debug)]
pub(crate) struct GatewayConfig {
    pub(crate) core: Option<usize>,
    pub(crate) hot_sockets: usize,
    pub(crate) logon_threads: usize,
    pub(crate) realtime_priority: Option<u8>,
    pub(crate) is_numa_local: bool,
    pub(crate) warms_up: bool,
    pub(crate) xdp: XdpConfig,
    pub(crate) spare_sessions: Option<usize>,
    pub(crate) control_socket: Option<PathBuf>,
    pub(crate) metrics_address: IpAddr,
    pub(crate) metrics_port: Option<u16>,
    pub(crate) limits: Limits,
    pub(in crate::config) shown: ShownSettings,
}

impl GatewayConfig {
    /// The first key whose value differs between the two.
    pub(crate) fn first_difference<'a>(&'a self, other: &'a Self) -> Option<&'a str> {
        let only_in = |one: &'a ShownSettings, other: &ShownSettings| {
            one.iter().find(|setting| !other.contains(setting))
        };
        only_in(&self.shown, &other.shown).or(only_in(&other.shown, &self.shown)).map(|(key, _)| &**key)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct StrategyConfig {
    pub(crate) name: String,
    pub(crate) placement: Placement,
    pub(in crate::config) shown: ShownSettings,
}

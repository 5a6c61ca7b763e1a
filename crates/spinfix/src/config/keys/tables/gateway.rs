//! The keys of the gateway as a whole, and of its strategies.

use std::net::Ipv4Addr;
use std::time::Duration;

use crate::config::keys::draft::StrategyDraft;
use crate::config::keys::key::{Key, keys};
use crate::config::keys::value::addresses;
use crate::config::model::{GatewayConfig, Limits, ShownSettings, XdpConfig, XdpModeSetting};
use crate::config::syntax::ConfigEntry;
use crate::sys::affinity::MAX_CORE;
use crate::types::placement::Idle;

pub(super) const MAX_MESSAGE_SIZE: usize = 256 << 20;

pub(crate) const GATEWAY: &[Key<GatewayConfig>] = keys! {
    "Core", "none", "The core to which the loop is pinned. A pinned loop spins, and an unpinned one sleeps when idle."
        => |c, v| c.core = Some(v.number(0..=MAX_CORE)?);
    "HotSockets", "2", "How many of the busiest connections a pinned loop reads directly, without asking epoll."
        => |c, v| c.hot_sockets = v.number(0..=64)?;
    "RealtimePriority", "none", "Run the pinned loop and the pinned strategies under `SCHED_FIFO`, with this priority from 1 to 99."
        => |c, v| c.realtime_priority = Some(v.number(1..=99)?);
    "NumaLocal", "N", "Allocate the gateway's memory on the NUMA node of the loop's core, as long as that node has free memory."
        => |c, v| c.is_numa_local = v.flag()?;
    "WarmUp", "Y", "While a pinned loop is idle, run the order path on a dummy order, to keep it in the CPU's caches."
        => |c, v| c.warms_up = v.flag()?;
    "XdpInterface", "none", "Run every session over AF_XDP on this interface, bypassing the kernel's TCP."
        => |c, v| c.xdp.interface = Some(v.interface()?);
    "XdpAddress", "none", "The gateway's address on that interface, with its prefix: `192.0.2.2/24`. The kernel must not use the same address."
        => |c, v| c.xdp.address = Some(v.parsed("an IPv4 address with its prefix, such as 192.0.2.2/24", |text| text.parse().ok())?);
    "XdpGateway", "none", "The router for peers outside the subnet of `XdpAddress`."
        => |c, v| c.xdp.gateway = Some(v.parsed("an IPv4 address", |text| text.parse().ok())?);
    "XdpQueue", "0", "The receive queue of the device on which the traffic arrives."
        => |c, v| c.xdp.queue = v.number(0..=u32::from(u16::MAX))?;
    "XdpVlan", "none", "The VLAN ID of the frames on that interface."
        => |c, v| c.xdp.vlan = Some(v.number(1..=4094)?);
    "XdpMode", "`auto`", "`auto` selects the fastest mode that the device supports. `zero-copy`, `driver` or `generic` requires that mode."
        => |c, v| c.xdp.mode = v.choice(&XdpModeSetting::NAMES)?;
    "XdpMinRetransmit", "0.05", "The minimum TCP retransmission timeout, from 0.01 to 1 second."
        => |c, v| c.xdp.min_retransmit = Some(v.seconds()?);
    "LogonThreads", "2", "The number of threads that hash passwords and sign Logons. TLS handshakes get the same number of threads."
        => |c, v| c.logon_threads = v.number(1..=256)?;
    "SpareSessions", "8, or 256 with a template", "How many sessions a reload or a template can add. Their memory is reserved at the start."
        => |c, v| c.spare_sessions = Some(v.number(0..=65_536)?);
    "ControlSocket", "none; `spinfix run` creates one in the store", "The Unix socket to which `spinfix ctl` connects."
        => |c, v| c.control_socket = Some(v.path()?);
    "MetricsPort", "none", "Serve Prometheus metrics at `/metrics` on this port."
        => |c, v| c.metrics_port = Some(v.number(0..=u16::MAX)?);
    "MetricsAddress", "`127.0.0.1`", "The address of the metrics server. Anyone who can reach it can read the metrics."
        => |c, v| c.metrics_address = addresses::local(v)?;
    "MessageSizeLimit", "1MiB", "The largest message in either direction. A larger `MaxMessageSize` in any session raises it."
        => |c, v| c.limits.message_size = v.size(4096..=MAX_MESSAGE_SIZE)?;
    "FieldLimit", "131072", "The most fields in one inbound message."
        => |c, v| c.limits.fields = v.number(64..=1 << 24)?;
    "PendingConnectionLimit", "64", "The connections allowed in addition to one for each session. Above the limit, the oldest connection that has not logged on is closed."
        => |c, v| c.limits.pending_connections = v.number(1..=65_536)?;
    "GapQueueLimit", "4MiB", "The total size of one session's messages that wait for a gap to be filled. Further messages are dropped and requested again."
        => |c, v| c.limits.gap_queue_bytes = v.size(4096..=1 << 30)?;
    "UnsentLimit", "4MiB", "The total size of the replies that one peer has not read yet. Above the limit, the gateway stops reading from that peer."
        => |c, v| c.limits.unsent_bytes = v.size(4096..=1 << 40)?;
    "QueuedSendLimit", "10000000", "The sends that wait in one session's journal for a sequence number. Above the limit, new sends are refused, but replies are still stored."
        => |c, v| c.limits.queued_sends = v.number(1..=usize::MAX)?;
    "StalledPeerTimeout", "60", "Disconnect a peer that reads nothing of our pending output for this many seconds, or that needs longer to send one message of more than 16 KiB."
        => |c, v| c.limits.stalled_peer = v.seconds()?;
};

/// The defaults that [`GATEWAY`] documents.
pub(crate) fn default_gateway() -> GatewayConfig {
    GatewayConfig {
        core: None,
        hot_sockets: 2,
        logon_threads: 2,
        realtime_priority: None,
        is_numa_local: false,
        warms_up: true,
        xdp: XdpConfig::default(),
        spare_sessions: None,
        control_socket: None,
        metrics_address: Ipv4Addr::LOCALHOST.into(),
        metrics_port: None,
        limits: Limits {
            message_size: 1 << 20,
            fields: 1 << 17,
            pending_connections: 64,
            gap_queue_bytes: 4 << 20,
            unsent_bytes: 4 << 20,
            queued_sends: 10_000_000,
            stalled_peer: Duration::from_secs(60),
        },
        shown: ShownSettings::new(),
    }
}

/// Whether an entry sets a key of the gateway. These are also allowed in the defaults, where a QuickFIX file has them.
pub(crate) fn is_gateway_key(entry: &ConfigEntry) -> bool {
    GATEWAY.iter().any(|key| key.matches(entry))
}

pub(crate) const STRATEGY: &[Key<StrategyDraft>] = keys! {
    "Name", "required", "The name under which the program registers the strategy."
        => |c, v| c.name = v.text()?;
    "Inline", "N", "Run the strategy on the loop's thread, instead of a thread of its own."
        => |c, v| c.is_inline = v.flag()?;
    "Core", "none", "The core to which the strategy's thread is pinned."
        => |c, v| c.placement = c.placement.on_core(v.number(0..=MAX_CORE)?);
    "Idle", "`spin` if pinned, else `park`", "What the strategy's thread does while its ring is empty: `spin`, `yield` or `park`."
        => |c, v| c.placement = c.placement.with_idle(v.choice(&[("spin", Idle::Spin), ("yield", Idle::Yield), ("park", Idle::Park)])?);
};

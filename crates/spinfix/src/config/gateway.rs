//! The settings of the gateway as a whole, and of its strategies.

use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::time::Duration;

use super::diagnostic::Report;
use super::document::{Document, Entry, Section};
use super::key::{self, Key, Shown, keys};
use crate::config::xdp::{WantedMode, XdpConfig};
use crate::sys::affinity::MAX_CORE;
use crate::sys::arena::PAGE;
use crate::types::placement::{Idle, Placement};

pub(super) const MAX_MESSAGE_SIZE: usize = 256 << 20;

/// Every bound on what a peer or a strategy can make the gateway hold.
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
    /// The size of a connection's own input buffer. It is the most that one read returns, and the largest Logon.
    pub(crate) const INPUT_LEN: usize = PAGE;
    /// The most that a session adds to a body, or a resend to a frame.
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
    pub(super) shown: Shown,
}

pub(super) const KEYS: &[Key<GatewayConfig>] = keys! {
    "Core", "none", "The core to pin the loop to, where it spins. Unpinned, it sleeps when idle."
        => |c, v| c.core = Some(v.number(0..=MAX_CORE)?);
    "HotSockets", "2", "How many of the busiest connections a pinned loop reads directly, without asking epoll."
        => |c, v| c.hot_sockets = v.number(0..=64)?;
    "RealtimePriority", "none", "Run the pinned loop and the pinned strategies under `SCHED_FIFO`, with this priority from 1 to 99."
        => |c, v| c.realtime_priority = Some(v.number(1..=99)?);
    "NumaLocal", "N", "Take all of the gateway's memory from the NUMA node of the loop's core, where that has room."
        => |c, v| c.is_numa_local = v.flag()?;
    "WarmUp", "Y", "While a pinned loop is idle, run the path of an order dry, so that it stays in the caches."
        => |c, v| c.warms_up = v.flag()?;
    "XdpInterface", "none", "Run every session over AF_XDP on this interface, past the kernel's TCP."
        => |c, v| c.xdp.interface = Some(v.interface()?);
    "XdpAddress", "none", "The gateway's own address there, with its prefix: `192.0.2.2/24`. The kernel must not have it."
        => |c, v| c.xdp.address = Some(v.parsed("an IPv4 address with its prefix, such as 192.0.2.2/24", |text| text.parse().ok())?);
    "XdpGateway", "none", "The router for peers outside that subnet."
        => |c, v| c.xdp.gateway = Some(v.parsed("an IPv4 address", |text| text.parse().ok())?);
    "XdpQueue", "0", "The device's queue on which the traffic arrives."
        => |c, v| c.xdp.queue = v.number(0..=u32::from(u16::MAX))?;
    "XdpVlan", "none", "The VLAN ID with which frames on that interface are tagged."
        => |c, v| c.xdp.vlan = Some(v.number(1..=4094)?);
    "XdpMode", "`auto`", "`zero-copy`, `driver` or `generic` insists on that mode, and `auto` takes the fastest that the device has."
        => |c, v| c.xdp.mode = v.choice(&WantedMode::NAMES)?;
    "XdpMinRetransmit", "0.05", "The least seconds before a segment is sent again, from 0.01 to 1."
        => |c, v| c.xdp.min_retransmit = Some(v.seconds()?);
    "LogonThreads", "2", "The threads that hash and sign for Logons, and as many again for TLS handshakes."
        => |c, v| c.logon_threads = v.number(1..=256)?;
    "SpareSessions", "8, or 256 with a template", "The room that is set aside for sessions which a reload or a template adds."
        => |c, v| c.spare_sessions = Some(v.number(0..=65_536)?);
    "ControlSocket", "none; `spinfix run` has one in the store", "The Unix socket on which the gateway takes `spinfix ctl`."
        => |c, v| c.control_socket = Some(v.path()?);
    "MetricsPort", "none", "Serve Prometheus metrics at `/metrics` on this port."
        => |c, v| c.metrics_port = Some(v.number(0..=u16::MAX)?);
    "MetricsAddress", "`127.0.0.1`", "The address for that. Whoever can reach it can read them."
        => |c, v| c.metrics_address = super::addresses::local(v)?;
    "MessageSizeLimit", "1MiB", "The largest message in either direction. A session's `MaxMessageSize` raises it."
        => |c, v| c.limits.message_size = v.size(4096..=MAX_MESSAGE_SIZE)?;
    "FieldLimit", "131072", "The most fields in one inbound message."
        => |c, v| c.limits.fields = v.number(64..=1 << 24)?;
    "PendingConnectionLimit", "64", "Connections beyond one for each session. Past it, the oldest that has not logged on is closed."
        => |c, v| c.limits.pending_connections = v.number(1..=65_536)?;
    "GapQueueLimit", "4MiB", "The messages of one session that wait behind a gap. More are dropped and asked for again."
        => |c, v| c.limits.gap_queue_bytes = v.size(4096..=1 << 30)?;
    "UnsentLimit", "4MiB", "The replies that wait for one peer to read. Past it, that peer is not read."
        => |c, v| c.limits.unsent_bytes = v.size(4096..=1 << 40)?;
    "QueuedSendLimit", "10000000", "The sends that wait in one session's journal for a number. Past it, new ones are refused, and replies are still kept."
        => |c, v| c.limits.queued_sends = v.number(1..=usize::MAX)?;
    "StalledPeerTimeout", "60", "Seconds that a peer may take nothing of what we write, or may take to send one message of more than 16 KiB."
        => |c, v| c.limits.stalled_peer = v.seconds()?;
};

impl GatewayConfig {
    pub(super) fn read(document: &Document, report: &mut Report) -> Self {
        let limits = Limits {
            message_size: 1 << 20,
            fields: 1 << 17,
            pending_connections: 64,
            gap_queue_bytes: 4 << 20,
            unsent_bytes: 4 << 20,
            queued_sends: 10_000_000,
            stalled_peer: Duration::from_secs(60),
        };
        let mut config = Self {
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
            limits,
            shown: Shown::new(),
        };
        let entries = document
            .defaults
            .entries
            .iter()
            .filter(|entry| is_gateway_key(entry))
            .chain(&document.gateway.entries);
        config.shown = key::apply(&mut config, KEYS.iter(), entries, document, report).shown;
        config
    }

    /// The first key that is not given in the same way in both.
    pub(crate) fn first_difference<'a>(&'a self, other: &'a Self) -> Option<&'a str> {
        let only_in = |one: &'a Shown, other: &Shown| one.iter().find(|setting| !other.contains(setting));
        only_in(&self.shown, &other.shown).or(only_in(&other.shown, &self.shown)).map(|(key, _)| &**key)
    }
}

/// These may also stand among the defaults, which is where a QuickFIX file has such settings.
pub(super) fn is_gateway_key(entry: &Entry) -> bool {
    KEYS.iter().any(|key| key.suffix_of(&entry.key).is_some())
}

#[derive(Clone, Debug, Default)]
pub(crate) struct StrategyConfig {
    pub(crate) name: String,
    pub(crate) placement: Placement,
    is_inline: bool,
    pub(super) shown: Shown,
}

pub(super) const STRATEGY_KEYS: &[Key<StrategyConfig>] = keys! {
    "Name", "required", "The name under which the program registers the strategy."
        => |c, v| c.name = v.text()?;
    "Inline", "N", "Run it on the loop, and not on a thread of its own."
        => |c, v| c.is_inline = v.flag()?;
    "Core", "none", "The core to pin its thread to."
        => |c, v| c.placement = c.placement.on_core(v.number(0..=MAX_CORE)?);
    "Idle", "`spin` if pinned, else `park`", "What its thread does with an empty ring: `spin`, `yield` or `park`."
        => |c, v| c.placement = c.placement.with_idle(v.choice(&[("spin", Idle::Spin), ("yield", Idle::Yield), ("park", Idle::Park)])?);
};

impl StrategyConfig {
    pub(super) fn read(section: &Section, document: &Document, report: &mut Report) -> Self {
        let mut config = Self::default();
        let applied = key::apply(&mut config, STRATEGY_KEYS.iter(), section.entries.iter(), document, report);
        if config.name.is_empty() && !applied.has_failed("Name") {
            let name = document.spell("Name");
            let cause =
                format!("this strategy has no {name}; give the one under which the program registers it");
            report.fail(section.line, cause);
        }
        if config.is_inline && config.placement != Placement::thread() {
            report.fail(
                section.line,
                "an inline strategy has no thread, so it takes no core and no idle mode; remove them",
            );
        }
        if config.is_inline {
            config.placement = Placement::inline();
        }
        Self { shown: applied.shown, ..config }
    }
}

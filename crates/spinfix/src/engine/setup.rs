//! Everything that the loop needs, made before its first turn.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use spinfix_codec::Decoder;
use spinfix_session::Moment;
use spinfix_transport::Transport;

use super::agenda::Agenda;
use super::context::Context;
use super::door::{Ceiling, Door};
use super::logon::Gate;
use super::net::{INPUT_LEN, Net};
use super::stop::Stage;
use super::warm_up::WarmUp;
use super::{Engine, Lane, Link, Prepared, Steering};
use crate::arena::{Arena, PAGE, Pool};
use crate::clock::Clock;
use crate::config::{GatewayConfig, Limits};
use crate::control::Shared;
use crate::errands::Errands;
use crate::latency::LatencyExchange;
use crate::log::Log;
use crate::message_log::Tap;
use crate::resolver::Resolver;
use crate::{Error, Latencies, ring};

/// A session's own output buffer. It holds the replies to one read, so that they leave in one write.
const OUTPUT_LEN: usize = 3 * PAGE;
/// With more sessions than this, each has one page for its output, and a burst takes more writes.
const FEW_SESSIONS: usize = 256;
/// The most that a session adds to a body, or a resend to a frame.
const FRAMING_ROOM: usize = 8192;
/// How many messages of the largest size, and how many full gap queues, the arena holds at once.
const LARGE_INPUTS: usize = 4;
const LARGE_OUTPUTS: usize = 2;
const GAP_QUEUES: usize = 2;

pub(crate) struct Parts<T: Transport> {
    pub(crate) config: GatewayConfig,
    pub(crate) transport: T,
    pub(crate) doors: Vec<Door<T::Listener>>,
    pub(crate) sessions: Vec<Prepared>,
    pub(crate) lanes: Vec<(Lane, ring::Receiver)>,
    pub(crate) log: Log,
    pub(crate) tap: Option<Tap>,
    pub(crate) filters_resends: bool,
    pub(crate) errands: Errands,
    pub(crate) resolver: Resolver,
    pub(crate) latency_exchange: LatencyExchange,
    pub(crate) shared: Arc<Shared>,
    pub(crate) clock: Clock,
}

/// The longest frame that the loop handles.
pub(crate) fn largest_frame(limits: &Limits) -> usize {
    (limits.message_size + FRAMING_ROOM).max(2 * INPUT_LEN)
}

/// One is always free, so that a new connection has a place before an old one makes way.
pub(crate) fn slot_count(sessions: usize, limits: &Limits) -> usize {
    sessions + limits.pending_connections + 1
}

impl<T: Transport> Engine<T> {
    /// Call it on the loop's thread, once that is pinned, so that the memory is local to its core.
    pub(crate) fn new(parts: Parts<T>) -> Result<Self, Error> {
        let (config, capacity) = (parts.config, parts.shared.directory.capacity());
        let (limits, slot_count) = (config.limits, slot_count(capacity, &config.limits));
        let largest = largest_frame(&limits);
        let large = largest.next_multiple_of(PAGE);
        let pools =
            [LARGE_INPUTS * large, LARGE_OUTPUTS * large, (GAP_QUEUES * limits.gap_queue_bytes).max(large)];
        let output_len = if parts.sessions.len() <= FEW_SESSIONS { OUTPUT_LEN } else { PAGE };
        let arena = Arena::new(slot_count * INPUT_LEN + capacity * output_len, pools)
            .map_err(Error::host("map the arena"))?;
        tracing::info!("arena: {}", arena.backing());
        parts.shared.mailbox.claim();
        parts.shared.arena.get_or_init(|| Arc::downgrade(&arena));

        let (lanes, outbound) = parts.lanes.into_iter().map(|(lane, ring)| (lane, Some(ring))).unzip();
        let mut context = Context::new(parts.clock, lanes, &arena, parts.log, &limits);
        (context.tap, context.resend_decoder) =
            (parts.tap, parts.filters_resends.then(|| Decoder::new(limits.fields)));
        context
            .pass_id(parts.sessions.iter().map(|session| session.recovered.last_id + 1).max().unwrap_or(0));
        let inputs = (0..slot_count).map(|_| arena.block(INPUT_LEN, Pool::LargeInputs));
        let mut engine = Self {
            net: Net::new(
                parts.transport,
                inputs,
                if config.core.is_some() { config.hot_sockets } else { 0 },
            ),
            door_agenda: Agenda::new(parts.doors.capacity()),
            doors: parts.doors,
            removed_link: None,
            links: Vec::with_capacity(capacity),
            ceiling: Ceiling::default(),
            link_agenda: Agenda::new(capacity),
            slot_agenda: Agenda::new(slot_count),
            context,
            outbound,
            decoder: Decoder::new(limits.fields),
            held_copy: vec![0; largest].into(),
            limits,
            gate: Gate::new(parts.errands),
            resolver: parts.resolver,
            latency_exchange: parts.latency_exchange,
            shared: parts.shared,
            stage: Stage::Running,
            is_pinned: config.core.is_some(),
            next_poll: Moment(0),
            waits_to_skip: 0,
            warm_up: WarmUp::new(config.warms_up && config.core.is_some()),
            arena,
            output_len,
        };
        (0..engine.doors.len()).for_each(|door| engine.door_agenda.mark(door));
        for session in parts.sessions {
            engine.install(Link::new(session, &limits, &engine.arena), None);
        }
        Ok(engine)
    }
}

impl<T: Transport> Drop for Engine<T> {
    fn drop(&mut self) {
        self.context.record_deliveries();
        self.latency_exchange.finish(std::mem::replace(&mut self.context.latencies, Latencies::new()));
        self.shared.signals.has_ended.store(true, Ordering::Release);
    }
}

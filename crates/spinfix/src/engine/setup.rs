//! Building the loop, with all the memory that it will use.

use std::sync::Arc;

use spinfix_session::Moment;
use spinfix_transport::Transport;

use super::command::{LoopCommands, LoopHandle};
use super::connect::{Acceptor, Connector, Dialer, Listeners};
use super::context::{Context, MessageBuffers};
use super::logon_checks::LogonChecks;
use super::net::{Net, Resolver};
use super::session::{OpenedSession, SessionDriver, SessionDrivers};
use super::strategy_link::{StrategyEnds, StrategyLink};
use super::warm_up::WarmUp;
use super::{Engine, ShutdownStage};
use crate::auth::pool::AuthPool;
use crate::config::{GatewayConfig, Limits};
use crate::sys::arena::{ARENA_PAGE, Arena, Pool};
use crate::telemetry::event_log::EventLog;
use crate::telemetry::message_log::MessageLogSender;
use crate::types::error::Error;

/// A session's own output buffer. It holds the replies to one read, so that they go out in one write.
const OUTPUT_LEN: usize = 3 * ARENA_PAGE;
/// With more sessions than this, each has only one page for its output, and a burst takes more writes.
const FEW_SESSIONS: usize = 256;
/// How many messages of the largest size, and how many full gap queues, the arena holds at one time.
const LARGE_INPUTS: usize = 4;
const LARGE_OUTPUTS: usize = 2;
const GAP_QUEUES: usize = 2;

/// The loop's ends of the channels to the background threads.
pub(crate) struct Channels {
    event_log: EventLog,
    message_log: Option<MessageLogSender>,
    auth_pool: AuthPool,
    resolver: Resolver,
}

impl Channels {
    pub(crate) fn new(
        event_log: EventLog,
        message_log: Option<MessageLogSender>,
        auth_pool: AuthPool,
        resolver: Resolver,
    ) -> Self {
        Self { event_log, message_log, auth_pool, resolver }
    }
}

impl<T: Transport> Engine<T> {
    /// Call it on the loop's thread, after that is pinned, so that the memory is local to its core.
    pub(crate) fn new(
        config: &GatewayConfig,
        handle: Arc<LoopHandle>,
        transport: T,
        listeners: Listeners<T::Listener>,
        mut sessions: Vec<OpenedSession>,
        strategies: Vec<StrategyEnds>,
        channels: Channels,
    ) -> Result<Self, Error> {
        let limits = config.limits;
        let capacity = handle.table().capacity();
        let connections = limits.max_connections(capacity);
        let output_len = if sessions.len() <= FEW_SESSIONS { OUTPUT_LEN } else { ARENA_PAGE };
        let arena = map_arena(connections * Limits::INPUT_LEN + capacity * output_len, &limits)?;
        handle.attach(&arena);

        let strategies = strategies
            .into_iter()
            .map(|ends| StrategyLink::new(ends, arena.block(0, Pool::Queues)))
            .collect();
        let logon_checks = LogonChecks::new(channels.auth_pool, connections);
        let table = Arc::clone(handle.table());
        let mut context =
            Context::new(handle.clock(), limits, table, strategies, logon_checks, channels.event_log);
        if let Some(sender) = channels.message_log {
            context.set_message_log(sender);
        }
        // No session may write a record before the ids are above those of every journal.
        sessions.iter_mut().for_each(|session| session.sync_record_ids(&mut context));

        let is_pinned = config.core.is_some();
        let inputs = (0..connections).map(|_| arena.block(Limits::INPUT_LEN, Pool::LargeInputs));
        let mut engine = Self {
            net: Net::new(transport, inputs, if is_pinned { config.hot_sockets } else { 0 }),
            acceptor: Acceptor::new(listeners),
            connector: Connector::new(capacity, channels.resolver),
            sessions: SessionDrivers::with_capacity(capacity),
            context,
            buffers: MessageBuffers::new(&limits),
            handle,
            arena,
            output_len,
            stage: ShutdownStage::Running,
            is_pinned,
            next_poll: Moment(0),
            waits_to_skip: 0,
            warm_up: WarmUp::new(config.warms_up && is_pinned),
        };
        for session in sessions {
            let dialer = Dialer::for_session(session.config());
            engine.install((SessionDriver::new(session, &limits, &engine.arena), dialer), None);
        }
        Ok(engine)
    }

    /// Allocates the second decoder that resend filters need.
    pub(crate) fn enable_resend_filters(&mut self) {
        self.context.allocate_resend_decoder();
    }
}

/// `owned` is the total of the buffers that connections and sessions keep for themselves.
fn map_arena(owned: usize, limits: &Limits) -> Result<Arc<Arena>, Error> {
    let large = limits.largest_frame().next_multiple_of(ARENA_PAGE);
    let pools =
        [LARGE_INPUTS * large, LARGE_OUTPUTS * large, (GAP_QUEUES * limits.gap_queue_bytes).max(large)];
    let arena = Arena::new(owned, pools).map_err(Error::host("map the arena"))?;
    tracing::info!("arena: {}", arena.backing());
    Ok(arena)
}

impl<T: Transport> Drop for Engine<T> {
    fn drop(&mut self) {
        self.context.finish_latencies(self.handle.latency_exchange());
        self.handle.signals().set_ended();
    }
}

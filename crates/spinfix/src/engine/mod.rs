//! The loop: one thread that runs every session.

// Each module imports only those above it. The blank lines keep rustfmt from sorting them.
mod net;

mod scheduler;

mod strategy_link;

mod logon_checks;

mod context;

mod session;

mod connect;

mod command;

mod warm_up;

// These hold more methods of `Engine`.
mod handlers;
mod sends;
mod setup;
mod shutdown;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use spinfix_session::Moment;
use spinfix_transport::Transport;

pub(crate) use self::command::{LoopCommands, LoopHandle, Request};
use self::connect::{Acceptor, Connector};
pub(crate) use self::connect::{Dialer, ListenerConfig, Listeners};
use self::context::{Context, MessageBuffers};
pub(crate) use self::net::Resolver;
use self::net::{ConnectionId, EventSource, Net};
use self::session::{BacklogProgress, NextMessage, ReadProgress, SessionDrivers};
pub(crate) use self::session::{OpenedSession, SessionDriver, SessionStore};
pub(crate) use self::setup::Channels;
use self::strategy_link::StrategyLink;
pub(crate) use self::strategy_link::{DeliveryPath, StrategyEnds};
use self::warm_up::WarmUp;
use crate::sys::arena::Arena;
use crate::sys::wake::IDLE_INTERVAL;
use crate::types::error::Error;

/// How often a loop that reads its hot sockets directly asks the transport about the others.
const POLL_INTERVAL: Duration = Duration::from_micros(4);
const LONGEST_SLEEP: Duration = Duration::from_secs(1);
/// If a turn comes this much later than planned, the process was not running.
const STALL: Duration = Duration::from_millis(250);
const MESSAGES_PER_TURN: usize = 512;
const BACKLOG_RECORDS_PER_TURN: usize = 256;
/// With less room than this in a session's output, the output is written before the next message is handled.
const LOW_OUTPUT_ROOM: usize = 4096;

/// The progress of a shutdown.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ShutdownStage {
    Running,
    /// The sessions before this driver index are disconnected. Their own timeouts limit this stage.
    LoggingOut(usize),
    /// The strategies get their last messages and events, until this deadline.
    Delivering(Moment),
    /// Their last sends and acknowledgements go to the journals, until this deadline.
    Collecting(Moment),
    Ended,
}

pub(crate) struct Engine<T: Transport> {
    net: Net<T>,
    acceptor: Acceptor<T>,
    connector: Connector,
    sessions: SessionDrivers,
    context: Context,
    buffers: MessageBuffers,
    handle: Arc<LoopHandle>,
    arena: Arc<Arena>,
    /// The size of each session's output buffer.
    output_len: usize,
    stage: ShutdownStage,
    is_pinned: bool,
    next_poll: Moment,
    /// How many more waits for a strategy's answer are skipped, because the last one timed out.
    waits_to_skip: u8,
    warm_up: WarmUp,
}

/// An [`Engine`] on any transport.
pub(crate) trait MainLoop {
    /// Runs until the gateway has stopped.
    fn run(&mut self) -> Result<(), Error>;

    /// One turn that never sleeps. Returns whether anything moved.
    fn step(&mut self) -> Result<bool, Error>;

    fn has_ended(&self) -> bool;
}

impl<T: Transport> MainLoop for Engine<T> {
    fn run(&mut self) -> Result<(), Error> {
        let mut is_busy = true;
        while !self.has_ended() {
            is_busy = self.turn(!is_busy && !self.is_pinned).map_err(Error::host("poll the sockets"))?;
        }
        Ok(())
    }

    fn step(&mut self) -> Result<bool, Error> {
        self.turn(false).map_err(Error::host("poll the sockets"))
    }

    fn has_ended(&self) -> bool {
        self.stage == ShutdownStage::Ended
    }
}

impl<T: Transport> Engine<T> {
    /// One pass of the loop. Each step does a limited amount of work. Returns whether any step made progress, which the
    /// engine calls "moved".
    #[inline]
    fn turn(&mut self, may_sleep: bool) -> io::Result<bool> {
        let polls = self.net.has_no_hot_sockets() || self.context.now().moment >= self.next_poll;
        let planned_sleep = if polls { self.poll(may_sleep)? } else { Duration::ZERO };
        self.read_clock(planned_sleep);
        let mut moved = false;
        if polls {
            self.next_poll = self.context.now().moment + POLL_INTERVAL;
            moved |= self.serve_other_threads();
            moved |= self.acceptor.accept(
                &mut self.net,
                &mut self.context,
                &mut self.sessions,
                self.buffers.decoder(),
            );
        }
        self.mark_due();
        moved |= self.acceptor.serve_unattached(
            &mut self.net,
            &mut self.context,
            &mut self.sessions,
            self.buffers.decoder(),
        );
        moved |= self.take_all_sends();
        moved |= self.serve_sessions();
        moved |= self.wait_for_answer();
        moved |= self.idle_inline_strategies();
        if moved {
            self.context.record_pending_samples();
            self.warm_up.after_busy_turn(self.context.now().moment);
        } else {
            self.warm_up.after_idle_turn(&mut self.sessions, &mut self.context, self.buffers.decoder());
        }
        Ok(moved)
    }

    /// Collects the transport's events. Returns the timeout that it used.
    fn poll(&mut self, may_sleep: bool) -> io::Result<Duration> {
        let sleep = if may_sleep { self.longest_sleep() } else { Duration::ZERO };
        if sleep.is_zero() {
            return self.poll_transport(sleep).map(|()| sleep);
        }
        let signals = Arc::clone(self.handle.signals());
        // A send that waits for the journal is no reason to stay awake: the journal's manager will wake the loop.
        let has_sends =
            |engine: &Self| engine.context.strategies().iter().any(StrategyLink::has_unblocked_sends);
        signals
            .announce_sleep(|| self.poll_transport(if has_sends(self) { Duration::ZERO } else { sleep }))?;
        Ok(sleep)
    }

    fn poll_transport(&mut self, timeout: Duration) -> io::Result<()> {
        self.net.poll(timeout, |source| match source {
            EventSource::Listener(index) => self.acceptor.mark_readable(index),
            EventSource::Connection(id, owner) => self.context.schedule_owner(id, owner),
        })
    }

    fn longest_sleep(&mut self) -> Duration {
        let context = &mut self.context;
        let deadline = (self.acceptor.deadline())
            .min(self.connector.deadline())
            .min(context.session_scheduler().earliest())
            .min(context.connection_scheduler().earliest());
        // Room in a strategy's ring appears without a wake-up, so whatever waits for it has to poll.
        let must_poll = context.session_scheduler().due_count() + context.connection_scheduler().due_count()
            > 0
            || self.stage != ShutdownStage::Running
            || context
                .strategies()
                .iter()
                .any(|strategy| strategy.is_inline() || strategy.has_waiting_events());
        deadline.since(context.now().moment).min(if must_poll { IDLE_INTERVAL } else { LONGEST_SLEEP })
    }

    #[inline]
    fn read_clock(&mut self, planned_sleep: Duration) {
        let last_turn = self.context.begin_turn();
        if self.context.now().moment > last_turn.moment + planned_sleep + STALL {
            for session in self.sessions.all_mut().iter_mut().filter(|session| session.is_connected()) {
                session.note_read_pause(last_turn.utc(), &mut self.context);
            }
        }
    }

    /// Handles what other threads have asked for or finished.
    fn serve_other_threads(&mut self) -> bool {
        self.context.serve_latencies(self.handle.latency_exchange());
        self.take_requests()
            | self.take_command()
            | self.take_auth_result()
            | self.deliver_waiting_events()
            | self.connector.poll(&mut self.sessions, &mut self.net, &mut self.context)
            | self.handle_strategy_exit()
            | self.advance_shutdown()
    }

    fn take_auth_result(&mut self) -> bool {
        let context = &mut self.context;
        let Some(job) = context.logon_checks().pool().take_finished() else { return false };
        let now = context.now().moment;
        if let Some(id) = context.logon_checks().finish(job.ticket(), job.outcome(), now)
            && let Some(connection) = self.net.connection(id)
        {
            context.schedule_owner(id, connection.owner());
        }
        self.sessions[job.driver_index()].finish_signing(&job, &self.net, context);
        context.logon_checks().pool().recycle(job);
        true
    }

    fn deliver_waiting_events(&mut self) -> bool {
        let mut moved = false;
        for strategy in 0..self.context.strategies().len() {
            moved |= self.context.strategy(strategy).has_waiting_events()
                && self.sessions.deliver_cross_session_events(strategy, &mut self.context, &mut self.buffers);
        }
        moved
    }

    #[inline]
    fn mark_due(&mut self) {
        let now = self.context.now().moment;
        self.context.session_scheduler().mark_expired(now);
        self.context.connection_scheduler().mark_expired(now);
        self.net.assume_hot_sockets_readable(|id, owner| self.context.schedule_owner(id, owner));
    }

    #[inline]
    fn serve_sessions(&mut self) -> bool {
        let mut moved = false;
        for _ in 0..self.context.session_scheduler().due_count() {
            if let Some(index) = self.context.session_scheduler().take_due() {
                moved |= self.serve_session(index);
            }
        }
        moved
    }

    /// One session's share of a turn. Returns whether anything moved.
    #[inline]
    fn serve_session(&mut self, index: usize) -> bool {
        // The strategies' sends are written before the next read.
        let session = &mut self.sessions[index];
        let mut moved = session.flush(&mut self.net, &mut self.context);
        moved |= session.has_backlog() && self.deliver_backlog(index);
        let session = &mut self.sessions[index];
        moved |= session.advance(&mut self.context, &mut self.buffers);
        if let Some(id) = session.connection_id() {
            moved |= self.handle_input(index, id);
        }

        let session = &mut self.sessions[index];
        moved |= session.run_timers_if_due(&mut self.net, &mut self.context);
        if moved {
            session.advance(&mut self.context, &mut self.buffers);
            session.flush(&mut self.net, &mut self.context);
        }
        moved |= session.is_connected() && session.close_if_finished(&mut self.net, &mut self.context);
        // The dialer must see a disconnect in the same turn, before anything can put the session back in service.
        moved |= !session.is_connected() && self.serve_disconnected(index);

        let session = &mut self.sessions[index];
        let needs_polling = !moved && session.needs_polling();
        moved |= needs_polling && session.abort_if_read_failed(&mut self.context);
        if moved || session.has_earlier_wake_time() {
            session.reschedule(&self.net, &mut self.context);
        }
        if moved || needs_polling {
            self.context.session_scheduler().mark(index);
        }
        moved
    }

    /// Handles the buffered messages, and reads at most once. This loop is here and not in the driver, because an
    /// inline strategy may send on any session.
    #[inline]
    fn handle_input(&mut self, index: usize, id: ConnectionId) -> bool {
        let mut moved = false;
        let mut has_read = false;
        let mut is_paused = false;
        for _ in 0..MESSAGES_PER_TURN {
            let session = &mut self.sessions[index];
            match session.handle_next_message(id, &mut self.net, &mut self.context, &mut self.buffers) {
                NextMessage::Handled => {
                    let strategy = session.strategy();
                    self.take_inline_sends(strategy);
                    // The replies to one read go out in one write, unless the output fills up first.
                    let session = &mut self.sessions[index];
                    if self.net.input(id).is_empty() {
                        session.flush(&mut self.net, &mut self.context);
                    } else {
                        session.make_room(LOW_OUTPUT_ROOM, &mut self.net, &mut self.context);
                    }
                }
                NextMessage::NeedsBytes(_) if has_read => break,
                NextMessage::NeedsBytes(needed) => {
                    match session.read(id, needed, &mut self.net, &mut self.context) {
                        ReadProgress::Moved => has_read = true,
                        ReadProgress::Nothing => break,
                        ReadProgress::Paused => is_paused = true,
                    }
                }
                NextMessage::Blocked => is_paused = true,
            }
            if is_paused {
                break;
            }
            moved = true;
            if !self.sessions[index].is_connected() {
                return true;
            }
        }
        self.sessions[index].set_paused(is_paused, &mut self.net, &mut self.context);
        moved
    }

    #[inline(never)]
    fn deliver_backlog(&mut self, index: usize) -> bool {
        for count in 0..BACKLOG_RECORDS_PER_TURN {
            let session = &mut self.sessions[index];
            match session.deliver_from_backlog(&mut self.net, &mut self.context, self.buffers.decoder()) {
                BacklogProgress::Advanced => {
                    let strategy = session.strategy();
                    self.take_inline_sends(strategy);
                }
                BacklogProgress::Finished => return true,
                BacklogProgress::Blocked => return count > 0,
            }
        }
        true
    }

    #[inline(never)]
    fn serve_disconnected(&mut self, index: usize) -> bool {
        let session = &mut self.sessions[index];
        session.commit_while_disconnected();
        let has_dialled = self.connector.dial(session, &mut self.net, &mut self.context);
        if has_dialled {
            self.acceptor.enforce_limits(&mut self.net, &mut self.context, &self.sessions);
        }
        has_dialled
    }
}

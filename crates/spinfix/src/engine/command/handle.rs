//! What the loop shares with the threads that control it.

use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use super::commands::LoopCommands;
use super::mailbox::Mailbox;
use super::requests::{Request, Requests};
use crate::sys::arena::Arena;
use crate::sys::clock::Clock;
use crate::sys::lock;
use crate::sys::wake::LoopSignals;
use crate::telemetry::latency::{Latencies, LatencyExchange, LatencyReader};
use crate::types::error::Error;
use crate::types::session_info::SessionId;
use crate::types::session_table::SessionTable;

pub(crate) struct LoopHandle {
    signals: Arc<LoopSignals>,
    table: Arc<SessionTable>,
    clock: Clock,
    requests: Requests,
    mailbox: Mailbox,
    latency_reader: Mutex<LatencyReader>,
    latency_exchange: LatencyExchange,
    /// The loop maps the arena on its own core, and then sets this.
    arena: OnceLock<Weak<Arena>>,
}

impl LoopHandle {
    /// How long an operator's call waits for a loop that an inline strategy holds up.
    pub(crate) const TIMEOUT: Duration = Duration::from_secs(10);

    pub(crate) fn new(signals: Arc<LoopSignals>, table: Arc<SessionTable>) -> Self {
        let (reader, latency_exchange) = LatencyReader::new();
        Self {
            signals,
            requests: Requests::new(Arc::clone(&table)),
            table,
            clock: Clock::new(),
            mailbox: Mailbox::default(),
            latency_reader: Mutex::new(reader),
            latency_exchange,
            arena: OnceLock::new(),
        }
    }

    #[inline]
    pub(crate) fn signals(&self) -> &Arc<LoopSignals> {
        &self.signals
    }

    #[inline]
    pub(crate) fn table(&self) -> &Arc<SessionTable> {
        &self.table
    }

    pub(crate) fn clock(&self) -> Clock {
        self.clock
    }

    /// `None` once the loop has ended.
    pub(crate) fn arena(&self) -> Option<Arc<Arena>> {
        self.arena.get()?.upgrade()
    }

    pub(crate) fn request(&self, session: SessionId, request: Request) {
        self.requests.push(session, request);
        self.signals.wake();
    }

    /// Runs `command` on the loop, early in a turn, and waits for its result. After an error, it has not run and
    /// never will. Whatever it owns and does not return is dropped on the loop.
    pub(crate) fn call<R: Send + 'static>(
        &self,
        timeout: Duration,
        command: impl FnOnce(&mut dyn LoopCommands) -> R + Send + 'static,
    ) -> Result<R, Error> {
        self.mailbox.call(&self.signals, timeout, command)
    }

    /// Fails on the loop's own thread, where [`call`](Self::call) would wait for itself.
    pub(crate) fn check_thread(&self) -> Result<(), Error> {
        self.mailbox.check_thread()
    }

    pub(crate) fn latencies(&self) -> Latencies {
        let mut reader = lock(&self.latency_reader);
        let may_wait = self.check_thread().is_ok() && !self.signals.has_ended();
        reader.read(may_wait, || self.signals.wake())
    }

    /// The loop calls this once, on its own thread.
    pub(in crate::engine) fn attach(&self, arena: &Arc<Arena>) {
        self.mailbox.set_loop_thread();
        self.arena.get_or_init(|| Arc::downgrade(arena));
    }

    #[inline]
    pub(in crate::engine) fn requests(&self) -> &Requests {
        &self.requests
    }

    #[inline]
    pub(in crate::engine) fn mailbox(&self) -> &Mailbox {
        &self.mailbox
    }

    #[inline]
    pub(in crate::engine) fn latency_exchange(&self) -> &LatencyExchange {
        &self.latency_exchange
    }
}

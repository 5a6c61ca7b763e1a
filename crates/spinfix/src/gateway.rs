//! A running gateway.

use std::net::SocketAddr;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use spinfix_journal::Keeper;

use crate::strategy::LaneSignals;
use crate::{Config, Control, Error, GatewayBuilder, Latencies, Rings, SessionId, SessionInfo};

/// How long a reader of the latencies waits for a loop that an inline strategy holds up.
const LATENCY_PATIENCE: Duration = Duration::from_secs(1);

/// A running gateway. Dropping it stops it, as [`stop`](Self::stop) does.
pub struct Gateway {
    control: Control,
    sessions: Arc<[SessionInfo]>,
    addresses: Vec<Option<SocketAddr>>,
    latencies: Mutex<LatencyReader>,
    pub(crate) running: Running,
}

/// The threads.
#[derive(Default)]
pub(crate) struct Running {
    pub(crate) main_loop: Option<JoinHandle<Result<(), Error>>>,
    pub(crate) strategies: Vec<StrategyHandle>,
    pub(crate) helpers: Vec<JoinHandle<()>>,
    pub(crate) keeper: Option<Keeper>,
}

pub(crate) struct StrategyHandle {
    pub(crate) name: String,
    pub(crate) signals: Arc<LaneSignals>,
    pub(crate) thread: Option<JoinHandle<()>>,
    pub(crate) rings: Option<Rings>,
}

impl Gateway {
    /// The first step to a gateway: add its strategies, and start it.
    pub fn builder(config: Config) -> GatewayBuilder {
        GatewayBuilder::new(config)
    }

    pub(crate) fn new(
        control: Control,
        sessions: Arc<[SessionInfo]>,
        addresses: Vec<Option<SocketAddr>>,
        latencies: LatencyReader,
    ) -> Self {
        Self { control, sessions, addresses, latencies: Mutex::new(latencies), running: Running::default() }
    }

    /// The session with this name.
    pub fn session(&self, name: &str) -> Option<SessionId> {
        self.sessions.iter().position(|session| session.name() == name).map(SessionId::new)
    }

    /// The address on which an acceptor listens, with the port that it got.
    pub fn local_addr(&self, session: SessionId) -> Option<SocketAddr> {
        *self.addresses.get(session.index())?
    }

    /// The rings of a [`polled_strategy`](GatewayBuilder::polled_strategy), once.
    pub fn take_rings(&mut self, strategy: &str) -> Option<Rings> {
        self.running.strategies.iter_mut().find(|handle| handle.name == strategy)?.rings.take()
    }

    /// The latencies so far. The loop goes on: it only swaps its histograms for empty ones.
    pub fn latencies(&self) -> Latencies {
        self.latencies.lock().unwrap_or_else(PoisonError::into_inner).read(|| self.control.signals.wake())
    }

    /// The names of the strategies that have failed. Their sessions are down, and the others go on.
    pub fn failed_strategies(&self) -> impl Iterator<Item = &str> {
        let failed =
            self.running.strategies.iter().filter(|handle| handle.signals.has_failed.load(Ordering::Acquire));
        failed.map(|handle| handle.name.as_str())
    }

    /// A way to steer and stop the gateway from any thread.
    pub fn control(&self) -> Control {
        self.control.clone()
    }

    /// Logs every session out, lets the strategies finish, and waits for the end.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.begin_to_stop();
        self.wait()
    }

    pub(crate) fn begin_to_stop(&mut self) {
        self.control.stop();
        self.running.strategies.iter_mut().for_each(|handle| handle.rings = None);
    }

    /// Waits until the gateway has been stopped, or all its strategies have failed.
    pub fn wait(&mut self) -> Result<(), Error> {
        let outcome = self
            .running
            .main_loop
            .take()
            .map_or(Ok(()), |thread| thread.join().unwrap_or(Err(Error::LoopPanicked)));
        self.control.signals.has_ended.store(true, Ordering::Release);
        for handle in &mut self.running.strategies {
            match handle.thread.take() {
                Some(thread) if handle.signals.has_ended.load(Ordering::Acquire) => {
                    handle.signals.has_failed.fetch_or(thread.join().is_err(), Ordering::AcqRel);
                }
                // It is stuck in a callback, and joining it could take for ever.
                Some(_) => handle.signals.has_failed.store(true, Ordering::Release),
                None => {}
            }
        }
        self.running.keeper = None;
        // A helper's panic has been printed, and there is nothing left for it to spoil.
        self.running.helpers.drain(..).for_each(|helper| _ = helper.join());
        outcome.and(
            self.failed_strategies()
                .next()
                .map_or(Ok(()), |name| Err(Error::StrategyFailed(name.to_owned()))),
        )
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        // Whoever wants the outcome calls `stop`. A failure is in the log as well.
        let _ = self.stop();
    }
}

/// Adds up the histograms that the loop hands over.
pub(crate) struct LatencyReader {
    total: Box<Latencies>,
    /// `None` while the loop has both sets.
    spare: Option<Box<Latencies>>,
    give: Sender<Box<Latencies>>,
    take: Receiver<Box<Latencies>>,
}

impl LatencyReader {
    pub(crate) fn new(give: Sender<Box<Latencies>>, take: Receiver<Box<Latencies>>) -> Self {
        Self { total: Latencies::new(), spare: Some(Latencies::new()), give, take }
    }

    fn read(&mut self, wake: impl Fn()) -> Latencies {
        self.collect(Duration::ZERO);
        if let Some(spare) = self.spare.take() {
            self.spare = self.give.try_send(spare).err().map(|error| error.into_inner());
            wake();
        }
        self.collect(LATENCY_PATIENCE);
        (*self.total).clone()
    }

    fn collect(&mut self, mut patience: Duration) {
        while let Ok(mut recent) = self.take.recv_timeout(std::mem::take(&mut patience)) {
            self.total.absorb(&mut recent);
            self.spare = Some(recent);
        }
    }
}

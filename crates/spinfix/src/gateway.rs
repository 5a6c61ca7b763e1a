//! A running gateway.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;

use crate::service::{ControlSocket, Service};
use crate::strategy::LaneSignals;
use crate::{Config, Control, Error, GatewayBuilder, Latencies, Rings, SessionId};

/// A running gateway. Dropping it stops it, as [`stop`](Self::stop) does.
pub struct Gateway {
    control: Control,
    pub(crate) running: Running,
}

/// The threads.
#[derive(Default)]
pub(crate) struct Running {
    pub(crate) main_loop: Option<JoinHandle<Result<(), Error>>>,
    pub(crate) strategies: Vec<StrategyHandle>,
    pub(crate) helpers: Vec<JoinHandle<()>>,
    pub(crate) control_socket: Option<ControlSocket>,
    pub(crate) metrics: Option<(Service, SocketAddr)>,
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

    pub(crate) fn new(control: Control) -> Self {
        Self { control, running: Running::default() }
    }

    /// The session with this name.
    pub fn session(&self, name: &str) -> Option<SessionId> {
        self.control.session(name)
    }

    /// The address on which an acceptor listens, with the port that it got.
    pub fn local_addr(&self, session: SessionId) -> Option<SocketAddr> {
        self.control.local_addr(session)
    }

    /// The address on which metrics are served, with the port that it got.
    pub fn metrics_addr(&self) -> Option<SocketAddr> {
        self.running.metrics.as_ref().map(|(_, address)| *address)
    }

    /// The rings of a [`polled_strategy`](GatewayBuilder::polled_strategy), once.
    pub fn take_rings(&mut self, strategy: &str) -> Option<Rings> {
        self.running.strategies.iter_mut().find(|handle| handle.name == strategy)?.rings.take()
    }

    /// The latencies so far. The loop goes on: it only swaps its histograms for empty ones.
    pub fn latencies(&self) -> Latencies {
        self.control.latencies()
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
        self.control.0.signals.has_ended.store(true, Ordering::Release);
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
        (self.running.control_socket, self.running.metrics) = (None, None);
        let roster = self.control.0.roster().take();
        self.running.helpers.extend(roster.and_then(|roster| roster.log_writer));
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

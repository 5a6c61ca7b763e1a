//! A running gateway.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::thread::JoinHandle;

use super::strategies::StrategyHandle;
use crate::admin::{ControlSocket, Service, serve_metrics};
use crate::config::GatewayConfig;
use crate::control::Control;
use crate::strategy::Rings;
use crate::sys::affinity::SpareCores;
use crate::telemetry::latency::Latencies;
use crate::types::error::Error;
use crate::types::session_info::SessionId;

/// A running gateway. Dropping it stops it, as [`stop`](Self::stop) does.
pub struct Gateway {
    control: Control,
    loop_thread: Option<JoinHandle<Result<(), Error>>>,
    strategies: Vec<StrategyHandle>,
    background_threads: Vec<JoinHandle<()>>,
    control_socket: Option<ControlSocket>,
    metrics: Option<(Service, SocketAddr)>,
}

impl Gateway {
    pub(super) fn new(control: Control) -> Self {
        Self {
            control,
            loop_thread: None,
            strategies: Vec::new(),
            background_threads: Vec::new(),
            control_socket: None,
            metrics: None,
        }
    }

    pub(super) fn set_loop_thread(&mut self, thread: JoinHandle<Result<(), Error>>) {
        self.loop_thread = Some(thread);
    }

    pub(super) fn add_strategy(&mut self, strategy: StrategyHandle) {
        self.strategies.push(strategy);
    }

    pub(super) fn add_background_thread(&mut self, thread: JoinHandle<()>) {
        self.background_threads.push(thread);
    }

    /// Opens the metrics port and the control socket. If the configuration does not ask for the socket, failing to
    /// open it is only a warning.
    pub(super) fn serve(
        &mut self,
        config: &GatewayConfig,
        control_socket: Option<PathBuf>,
        config_file: Option<PathBuf>,
        spare: &SpareCores,
    ) -> Result<(), Error> {
        if let Some(port) = config.metrics_port {
            self.metrics = Some(serve_metrics((config.metrics_address, port).into(), self.control(), spare)?);
        }
        match control_socket
            .map(|path| ControlSocket::open(&path, self.control(), config_file, spare))
            .transpose()
        {
            Err(error) if config.control_socket.is_none() => tracing::warn!("{error}"),
            opened => self.control_socket = opened?,
        }
        Ok(())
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
        self.metrics.as_ref().map(|(_, address)| *address)
    }

    /// The rings of a [`polled_strategy`](crate::GatewayBuilder::polled_strategy). Only the first call returns them.
    pub fn take_rings(&mut self, strategy: &str) -> Option<Rings> {
        self.strategies.iter_mut().find(|handle| handle.name() == strategy)?.take_rings()
    }

    /// The latencies so far. The loop does not pause: it only swaps its histograms for empty ones.
    pub fn latencies(&self) -> Latencies {
        self.control.latencies()
    }

    /// The names of the strategies that have failed. Their sessions are down, and the others go on.
    pub fn failed_strategies(&self) -> impl Iterator<Item = &str> {
        self.strategies.iter().filter(|strategy| strategy.has_failed()).map(StrategyHandle::name)
    }

    /// A handle to control and stop the gateway from any thread.
    pub fn control(&self) -> Control {
        self.control.clone()
    }

    /// Logs every session out, lets the strategies finish, and waits for the end.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.begin_to_stop();
        self.wait()
    }

    pub(super) fn begin_to_stop(&mut self) {
        self.control.stop();
        // Nobody will poll the rings that the program has not taken.
        self.strategies.iter_mut().for_each(|strategy| drop(strategy.take_rings()));
    }

    /// Waits until the gateway has been stopped, or all its strategies have failed.
    pub fn wait(&mut self) -> Result<(), Error> {
        let outcome = self
            .loop_thread
            .take()
            .map_or(Ok(()), |thread| thread.join().unwrap_or(Err(Error::LoopPanicked)));
        self.control.set_ended();
        self.strategies.iter_mut().for_each(StrategyHandle::join);
        self.control_socket = None;
        self.metrics = None;
        self.background_threads.extend(self.control.close_registry());
        // A background thread's panic has been printed, and can do no harm now.
        self.background_threads.drain(..).for_each(|thread| _ = thread.join());
        outcome?;
        self.failed_strategies().next().map_or(Ok(()), |name| Err(Error::StrategyFailed(name.to_owned())))
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        // A program that wants the result calls `stop`. A failure is also in the log.
        let _ = self.stop();
    }
}

//! A gateway whose loop the program runs step by step.

use std::net::SocketAddr;

use super::running::Gateway;
use super::start::Assembly;
use crate::control::Control;
use crate::engine::MainLoop;
use crate::strategy::Rings;
use crate::types::error::Error;
use crate::types::session_info::SessionId;

/// A gateway whose loop runs in [`step`](Self::step), on the thread that started it. Dropping it stops it, as
/// [`stop`](Self::stop) does.
///
/// ```no_run
/// # use spinfix::{Config, Gateway, Message, Outbox, Reject, Strategy};
/// # struct Quoter;
/// # impl Strategy for Quoter {
/// #     fn on_message(&mut self, _: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> { Ok(()) }
/// # }
/// let mut gateway = Gateway::builder(Config::load("gateway.toml")?).polled_strategy("quoter").start_stepped()?;
/// let (mut rings, mut quoter) = (gateway.take_rings("quoter").unwrap(), Quoter);
/// while !gateway.is_finished() {
///     gateway.step()?;
///     rings.poll(&mut quoter);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct SteppedGateway {
    /// `None` once it has ended.
    main_loop: Option<Box<dyn MainLoop>>,
    gateway: Gateway,
}

impl SteppedGateway {
    pub(crate) fn new(assembly: Assembly) -> Result<Self, Error> {
        let (main_loop, gateway) = assembly.build_here()?;
        Ok(Self { main_loop: Some(main_loop), gateway })
    }

    /// Does a bounded amount of work without sleeping, and returns whether there was any. Heartbeats and timeouts
    /// happen only in these calls, so make them often.
    ///
    /// The step that ends the gateway waits for its threads, and returns what [`Gateway::wait`] would.
    #[inline]
    pub fn step(&mut self) -> Result<bool, Error> {
        let Some(main_loop) = &mut self.main_loop else { return Ok(false) };
        let outcome = main_loop.step();
        if outcome.is_ok() && !main_loop.has_ended() {
            return outcome;
        }
        self.end(outcome.map(drop)).map(|()| true)
    }

    /// Whether the gateway has ended, so that steps do nothing.
    pub fn is_finished(&self) -> bool {
        self.main_loop.is_none()
    }

    /// Logs every session out, and steps until the end. A program that polls [`Rings`] on this thread calls
    /// [`Control::stop`] instead and goes on stepping and polling, so that its strategy can finish.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.gateway.begin_to_stop();
        let outcome = self.main_loop.as_mut().map_or(Ok(()), |main_loop| main_loop.run());
        self.end(outcome)
    }

    /// The session with this name.
    pub fn session(&self, name: &str) -> Option<SessionId> {
        self.gateway.session(name)
    }

    /// The address on which an acceptor listens, with the port that it got.
    pub fn local_addr(&self, session: SessionId) -> Option<SocketAddr> {
        self.gateway.local_addr(session)
    }

    /// The address on which metrics are served, with the port that it got.
    pub fn metrics_addr(&self) -> Option<SocketAddr> {
        self.gateway.metrics_addr()
    }

    /// The rings of a [`polled_strategy`](crate::GatewayBuilder::polled_strategy). Only the first call returns them.
    pub fn take_rings(&mut self, strategy: &str) -> Option<Rings> {
        self.gateway.take_rings(strategy)
    }

    /// A handle to control and stop the gateway.
    pub fn control(&self) -> Control {
        self.gateway.control()
    }

    #[cold]
    fn end(&mut self, outcome: Result<(), Error>) -> Result<(), Error> {
        self.main_loop = None;
        outcome.and(self.gateway.wait())
    }
}

#[cfg(test)]
impl SteppedGateway {
    /// Prepares the journals' next segments, and syncs.
    pub(crate) fn run_journal_manager(&self) {
        self.control().with_journal_manager(|manager| manager.run_once());
    }

    /// Ends without another turn.
    pub(crate) fn crash(mut self) {
        self.main_loop = None;
    }
}

impl Drop for SteppedGateway {
    fn drop(&mut self) {
        // A panic may have come from the middle of a turn, and another turn would find a half-made change.
        if !std::thread::panicking() {
            let _ = self.stop();
        }
    }
}

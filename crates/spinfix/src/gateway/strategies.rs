//! Giving each strategy its rings and its thread.

use std::sync::Arc;
use std::thread::JoinHandle;

use crossbeam_channel::bounded;

use crate::config::{GatewayConfig, Limits};
use crate::engine::{DeliveryPath, LoopHandle, StrategyEnds};
use crate::strategy::{Delivery, Port, Rings, Strategy};
use crate::sys::affinity::{SpareCores, pin};
use crate::sys::ring::{self, footprint};
use crate::sys::wake::StrategySignals;
use crate::types::error::Error;
use crate::types::placement::Placement;

/// A strategy that has been added to the builder.
pub(super) struct StrategySpec {
    name: String,
    /// `None` if the program polls the rings itself.
    strategy: Option<Box<dyn Strategy + Send>>,
    placement: Placement,
}

impl StrategySpec {
    pub(super) fn new(name: &str, strategy: Option<Box<dyn Strategy + Send>>, placement: Placement) -> Self {
        Self { name: name.to_owned(), strategy, placement }
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn core(&self) -> Option<usize> {
        self.placement.core
    }

    /// Creates the strategy's rings and, if it needs one, its thread. Returns the gateway's and the loop's side.
    pub(super) fn start(
        self,
        index: usize,
        config: &GatewayConfig,
        handle: &LoopHandle,
        spare: &SpareCores,
    ) -> Result<(StrategyHandle, StrategyEnds), Error> {
        let Self { name, strategy, placement } = self;
        let limits = &config.limits;
        let (port, sends) = Port::new(
            index,
            limits.message_size,
            Arc::clone(handle.table()),
            Arc::clone(handle.signals()),
            handle.clock(),
        );
        let signals = Arc::new(StrategySignals::default());
        let mut started = StrategyHandle { name, signals: Arc::clone(&signals), thread: None, rings: None };
        let path = match strategy {
            Some(strategy) if placement.is_inline => DeliveryPath::Inline(strategy, port),
            strategy => {
                // A Logon may be larger than the limit on other messages.
                let largest = Delivery::max_len(limits.message_size.max(Limits::INPUT_LEN), limits.fields);
                let (sender, deliveries) = ring::ring(footprint(largest));
                let rings = Rings::new(deliveries, port, Arc::clone(&signals));
                match strategy {
                    Some(strategy) => {
                        let priority = config.realtime_priority;
                        started.thread =
                            Some(spawn(&started.name, strategy, rings, placement, priority, spare)?);
                    }
                    None => started.rings = Some(rings),
                }
                DeliveryPath::Ring(sender)
            }
        };
        Ok((started, (path, sends, signals)))
    }
}

/// Returns once the thread is pinned, if it is to be.
fn spawn(
    name: &str,
    strategy: Box<dyn Strategy + Send>,
    rings: Rings,
    placement: Placement,
    priority: Option<u8>,
    spare: &SpareCores,
) -> Result<JoinHandle<()>, Error> {
    let (report, pinned) = bounded(1);
    let title = format!("the strategy {name}");
    let thread = spare.spawn(name, move || {
        let outcome = placement.core.map_or(Ok(()), |core| pin(&title, core, priority));
        let is_pinned = outcome.is_ok();
        if report.send(outcome).is_ok() && is_pinned {
            rings.run(strategy, placement.idle());
        }
    })?;
    pinned.recv().map_err(|_| Error::StrategyFailed(name.to_owned()))??;
    Ok(thread)
}

/// The gateway's side of a started strategy.
pub(super) struct StrategyHandle {
    name: String,
    signals: Arc<StrategySignals>,
    thread: Option<JoinHandle<()>>,
    /// Those of a polled strategy, until the program takes them.
    rings: Option<Rings>,
}

impl StrategyHandle {
    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn has_failed(&self) -> bool {
        self.signals.has_failed()
    }

    pub(super) fn take_rings(&mut self) -> Option<Rings> {
        self.rings.take()
    }

    /// A thread that has not ended is stuck in a callback. It counts as failed, since joining could take for ever.
    pub(super) fn join(&mut self) {
        if let Some(thread) = self.thread.take()
            && (!self.signals.has_ended() || thread.join().is_err())
        {
            self.signals.set_failed();
        }
    }
}

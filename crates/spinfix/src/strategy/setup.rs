//! Giving each strategy its rings and its thread.

use std::sync::Arc;

use crossbeam_channel::bounded;

use super::{Delivery, LaneSignals, Port, Rings};
use crate::affinity::{SpareCores, pin};
use crate::builder::Registered;
use crate::clock::Clock;
use crate::config::{GatewayConfig, Limits};
use crate::engine::{self, Lane, Runner};
use crate::gateway::StrategyHandle;
use crate::ring::{self, footprint};
use crate::{Error, Gateway};

impl Gateway {
    /// Returns the loop's side of each strategy, with the ring on which it sends.
    pub(crate) fn place_strategies(
        &mut self,
        strategies: Vec<Registered>,
        config: &GatewayConfig,
        clock: Clock,
        spare: &SpareCores,
    ) -> Result<Vec<(Lane, ring::Receiver)>, Error> {
        let (shared, mut lanes) = (self.control().0, Vec::new());
        for (index, registered) in strategies.into_iter().enumerate() {
            let (directory, signals) = (Arc::clone(&shared.directory), Arc::clone(&shared.signals));
            let (port, outbound) = Port::new(index, config.limits.message_size, directory, signals, clock);
            let (runner, handle) = place(registered, port, &config.limits, spare, config.realtime_priority)?;
            lanes.push((Lane::new(runner, Arc::clone(&handle.signals)), outbound));
            self.running.strategies.push(handle);
        }
        Ok(lanes)
    }
}

/// Gives a strategy its rings and, if it needs one, its thread.
fn place(
    registered: Registered,
    port: Port,
    limits: &Limits,
    spare: &SpareCores,
    priority: Option<u8>,
) -> Result<(Runner, StrategyHandle), Error> {
    let Registered { name, strategy, placement } = registered;
    let signals = Arc::new(LaneSignals::default());
    let mut handle = StrategyHandle { name, signals: Arc::clone(&signals), thread: None, rings: None };
    let strategy = match strategy {
        Some(strategy) if placement.is_inline => return Ok((Runner::Inline(strategy, port), handle)),
        strategy => strategy,
    };
    let (sender, inbound) = ring::ring(footprint(Delivery::max_len(
        limits.message_size.max(engine::MAX_LOGON_LEN),
        limits.fields,
    )));
    let rings = Rings::new(inbound, port, signals);
    let Some(strategy) = strategy else {
        return Ok((Runner::Ring(sender), StrategyHandle { rings: Some(rings), ..handle }));
    };

    let ((report, pinned), title) = (bounded(1), format!("the strategy {}", handle.name));
    handle.thread = Some(spare.spawn(&handle.name, move || {
        let outcome = placement.core.map_or(Ok(()), |core| pin(&title, core, priority));
        if (outcome.is_ok(), report.send(outcome).is_ok()) == (true, true) {
            rings.run(strategy, placement.idle());
        }
    })?);
    pinned.recv().map_err(|_| Error::StrategyFailed(handle.name.clone()))??;
    Ok((Runner::Ring(sender), handle))
}

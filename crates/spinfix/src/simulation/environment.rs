//! Everything outside the two gateways, which their transports and strategies share.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::check::Checker;
use super::coverage::Case;
use super::network::Network;
use super::node_id::NodeId;
use super::rng::Rng;
use super::scenario::Scenario;
use super::trace::Trace;

/// Independent parts, which callers borrow separately.
pub(super) struct Environment {
    pub(super) rng: Rng,
    pub(super) trace: Trace,
    pub(super) network: Network,
    pub(super) checker: Checker,
    pub(super) strategies: [StrategyStatus; 2],
}

/// What a node's strategy and the simulator tell each other. It outlives the node's process.
#[derive(Default)]
pub(super) struct StrategyStatus {
    pub(super) orders_to_send: usize,
    pub(super) is_logged_on: bool,
    pub(super) is_ready: bool,
    /// A problem that the strategy has been told of, and that only a reset by the operator can fix.
    pub(super) alert: Option<Case>,
}

impl StrategyStatus {
    pub(super) fn set_logged_out(&mut self) {
        self.is_logged_on = false;
        self.is_ready = false;
    }
}

/// The whole simulation runs on one thread. The lock exists because a transport and a strategy must be `Send`.
#[derive(Clone)]
pub(super) struct SharedEnvironment(Arc<Mutex<Environment>>);

impl SharedEnvironment {
    pub(super) fn new(scenario: &Scenario, rng: Rng, is_logging: bool) -> Self {
        let mut trace = Trace::new(is_logging);
        for case in &scenario.covered_settings {
            trace.count(*case);
        }
        let status = || StrategyStatus { orders_to_send: scenario.first_burst, ..StrategyStatus::default() };
        Self(Arc::new(Mutex::new(Environment {
            rng,
            trace,
            network: Network::new(scenario.pipe_capacity),
            checker: Checker::new(scenario),
            strategies: NodeId::BOTH.map(|_| status()),
        })))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Environment> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

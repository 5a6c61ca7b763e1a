//! Runs one scenario: first trading under faults, then trading without faults until every send is accounted for.

mod faults;
mod operator;

use std::mem;
use std::path::Path;
use std::time::Duration;

use super::coverage::Case;
use super::environment::{Environment, SharedEnvironment};
use super::frame::Label;
use super::node::{Node, SimThread};
use super::node_id::NodeId;
use super::rng::Rng;
use super::scenario::Scenario;
use super::trace::Trace;

/// The most time that passes in an idle round. After a longer pause between two turns, a gateway assumes that its own
/// process has stalled.
const MAX_IDLE_TICK: Duration = Duration::from_millis(240);
const MAX_BUSY_TICK: Duration = Duration::from_millis(2);
/// How long the gateways have to recover after the faults stop. Their longest chain of timeouts is much shorter.
const RECOVERY_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Simulator {
    scenario: Scenario,
    env: SharedEnvironment,
    nodes: [Node; 2],
    network_stalled_until: Duration,
}

impl Simulator {
    /// Both nodes keep their files in `folder`.
    pub(super) fn new(scenario: Scenario, rng: Rng, folder: &Path, is_logging: bool) -> Self {
        let env = SharedEnvironment::new(&scenario, rng, is_logging);
        let nodes = NodeId::BOTH.map(|node| {
            env.lock().trace.log(node, || format!("is {}, {}", scenario.version, scenario.nodes[node]));
            Node::new(node, &scenario, env.clone(), folder)
        });
        Self { scenario, env, nodes, network_stalled_until: Duration::ZERO }
    }

    /// The result is in the trace.
    pub(super) fn run(&mut self) {
        for _ in 0..self.scenario.rounds {
            if self.has_failed() {
                return;
            }
            self.round_with_faults();
        }
        self.stop_faults();
        self.run_until_recovered();
    }

    pub(super) fn into_trace(self) -> Trace {
        mem::replace(&mut self.env.lock().trace, Trace::new(false))
    }

    fn has_failed(&self) -> bool {
        self.env.lock().trace.failure().is_some()
    }

    fn now(&self) -> Duration {
        self.env.lock().trace.now()
    }

    fn one_in(&self, count: usize) -> bool {
        self.env.lock().rng.one_in(count)
    }

    fn count(&self, case: Case) {
        self.env.lock().trace.count(case);
    }

    fn round_with_faults(&mut self) {
        if self.one_in(self.scenario.rounds_per_fault) {
            self.inject_fault();
        }
        if self.one_in(self.scenario.rounds_per_burst) {
            let Environment { rng, strategies, .. } = &mut *self.env.lock();
            let burst = rng.in_range(1..=self.scenario.max_burst);
            strategies[rng.pick(&NodeId::BOTH)].orders_to_send += burst;
        }
        if self.one_in(8) {
            self.handle_alerts();
        }
        self.round(self.one_in(2));
    }

    /// Steps the network and each thread of both nodes, and advances the time. A round that is not fair skips each
    /// step half of the time. Returns whether the round was idle: fair, and without any work.
    fn round(&mut self, is_fair: bool) -> bool {
        let first = self.env.lock().rng.pick(&NodeId::BOTH);
        let mut has_worked = false;
        for node in [first, first.peer()] {
            for thread in [SimThread::JournalManager, SimThread::Loop, SimThread::Strategy] {
                if is_fair || self.one_in(2) {
                    has_worked |= self.nodes[node].step(thread);
                }
            }
            if is_fair || self.one_in(2) {
                has_worked |= self.step_network();
            }
        }
        // A loop that has only requested a sync reports no work. Let the sync finish before the time jumps.
        for node in NodeId::BOTH {
            for thread in [SimThread::JournalManager, SimThread::Loop] {
                if is_fair && !has_worked && self.scenario.nodes[node].syncs_always {
                    has_worked = self.nodes[node].step(thread);
                }
            }
        }
        let is_idle = is_fair && !has_worked;
        let Environment { rng, trace, .. } = &mut *self.env.lock();
        let tick = if is_idle {
            MAX_IDLE_TICK - rng.duration_up_to(MAX_IDLE_TICK)
        } else {
            rng.duration_up_to(MAX_BUSY_TICK)
        };
        trace.advance(tick + Duration::from_micros(1));
        is_idle
    }

    fn step_network(&mut self) -> bool {
        let Environment { network, rng, trace, .. } = &mut *self.env.lock();
        if trace.now() < self.network_stalled_until {
            trace.count(Case::NetworkStall);
            return false;
        }
        network.step(rng, trace)
    }

    /// Runs until [`check_recovered`] passes for both nodes, or until the timeout.
    fn run_until_recovered(&mut self) {
        let deadline = self.now() + RECOVERY_TIMEOUT;
        let first_new_label = NodeId::BOTH.map(|node| self.env.lock().checker.deliveries().next_label(node));
        while !self.has_failed() {
            self.handle_alerts();
            let is_late = self.now() > deadline;
            let is_idle = self.round(true);
            if !is_idle && !is_late {
                continue;
            }
            let env = &mut *self.env.lock();
            let results = NodeId::BOTH.map(|node| check_recovered(env, node, first_new_label[node]));
            if let [Ok(initiator_losses), Ok(acceptor_losses)] = &results {
                for allowed_loss in initiator_losses.iter().chain(acceptor_losses) {
                    env.trace.count(*allowed_loss);
                }
                return;
            }
            for node in NodeId::BOTH {
                if is_late && let Err(problem) = &results[node] {
                    env.trace.fail(node, format!("{RECOVERY_TIMEOUT:?} after the last fault, {problem}"));
                }
            }
        }
    }
}

/// Checks that the node's session is ready, that all its sends are accounted for, and that a new order has been
/// answered. If only the last is missing, the node sends an order. Returns the losses that the promises allow.
fn check_recovered(env: &mut Environment, node: NodeId, first_new_label: Label) -> Result<Vec<Case>, String> {
    let Environment { checker, network, strategies, trace, .. } = env;
    let status = &mut strategies[node];
    if !status.is_ready {
        return Err("the session is not ready".into());
    }
    checker.read_journal(node, trace);
    let allowed_losses = checker.deliveries().check_complete(node, network)?;
    if checker.deliveries().has_traded_since(node, first_new_label) {
        return Ok(allowed_losses);
    }
    status.orders_to_send = status.orders_to_send.max(1);
    Err("no new order has been answered".into())
}

//! Injects the scenario's faults, and stops them.

use std::time::Duration;

use super::Simulator;
use crate::simulation::coverage::Case;
use crate::simulation::environment::Environment;
use crate::simulation::fault::{Fault, ProcessExit};
use crate::simulation::node::{Node, SimThread};
use crate::simulation::node_id::NodeId;
use crate::simulation::scenario::MAX_LATENCY;

/// Longer than every timeout in a scenario.
const MAX_STALL: Duration = Duration::from_secs(4);

/// A fault with its random parameters. All are chosen for every kind of fault, which uses those that it needs.
struct Injection {
    fault: Fault,
    node: NodeId,
    stall_until: Duration,
    /// True one time in three. It selects the fault's more severe form.
    is_severe: bool,
    /// Below 1,000.
    size: usize,
}

impl Simulator {
    pub(super) fn inject_fault(&mut self) {
        let Injection { fault, node, stall_until, is_severe, size } = self.choose_fault();
        let settings = &self.scenario.nodes[node];
        // The promises hold through a power loss only with `FileStoreSync=Y`.
        let exit =
            if settings.syncs_always && is_severe { ProcessExit::PowerLoss } else { ProcessExit::Kill };
        match fault {
            Fault::Cut => {
                let len = size * (1 + self.scenario.max_padding / 100) / if is_severe { 1 } else { 5 };
                self.env.lock().network.cut_after(node, len);
            }
            Fault::Kill => {
                if self.nodes[node].is_running() {
                    self.count(Case::KillBetweenTurns);
                }
                self.nodes[node].exit(exit);
            }
            Fault::KillInsideTurn => self.nodes[node].crash_after(size as u64 % 12, exit),
            Fault::Stop => self.nodes[node].request_stop(),
            Fault::StallLoop => self.nodes[node].stall(SimThread::Loop, stall_until),
            Fault::StallStrategy if settings.is_inline => {}
            Fault::StallStrategy => self.nodes[node].stall(SimThread::Strategy, stall_until),
            Fault::StallJournalManager => self.nodes[node].stall(SimThread::JournalManager, stall_until),
            Fault::StallNetwork => self.network_stalled_until = stall_until,
            Fault::SmallClockJump => {
                self.count(Case::SmallClockJump);
                self.set_clock_skew(node, (size as i64 - 500) * 10_000_000);
            }
            Fault::LargeClockJump if has_wrong_clock(&self.nodes[node]) => self.set_clock_skew(node, 0),
            Fault::LargeClockJump => {
                self.count(Case::LargeClockJump);
                let sign = if size % 2 == 0 { 1 } else { -1 };
                self.set_clock_skew(node, sign * 2 * MAX_LATENCY.as_nanos() as i64);
            }
            Fault::Reset => self.reset(&[node]),
            Fault::ResetOnBothSides => self.reset(&NodeId::BOTH),
            Fault::ResetBothWhileDown if is_severe => self.reset_both_while_down(),
            Fault::IgnoredReset if is_severe => self.reset_with_flag_ignored(),
            Fault::ResetBothWhileDown | Fault::IgnoredReset => {}
            Fault::LogOut => self.nodes[node].with_control(|control, session| {
                self.count(Case::LogoutRequested);
                control.log_out(session);
            }),
        }
    }

    fn choose_fault(&self) -> Injection {
        let Environment { rng, trace, .. } = &mut *self.env.lock();
        let injection = Injection {
            fault: rng.pick(&self.scenario.faults),
            node: rng.pick(&NodeId::BOTH),
            stall_until: trace.now() + rng.duration_up_to(MAX_STALL),
            is_severe: rng.one_in(3),
            size: rng.below(1000),
        };
        trace.log(injection.node, || format!("FAULT {:?}", injection.fault));
        injection
    }

    /// Ends every fault, corrects the clocks, and lets both processes start. A connection that is cut stays cut.
    pub(super) fn stop_faults(&mut self) {
        for node in NodeId::BOTH {
            self.nodes[node].clear_faults();
            self.set_clock_skew(node, 0);
            self.env.lock().trace.log(node, || "has no more faults".into());
        }
        self.env.lock().network.stop_faults();
        self.network_stalled_until = Duration::ZERO;
    }

    fn set_clock_skew(&mut self, node: NodeId, nanos: i64) {
        self.nodes[node].set_clock_skew_nanos(nanos);
        self.env.lock().network.set_any_clock_wrong(self.nodes.iter().any(has_wrong_clock));
    }
}

fn has_wrong_clock(node: &Node) -> bool {
    u128::from(node.clock_skew_nanos().unsigned_abs()) > MAX_LATENCY.as_nanos()
}

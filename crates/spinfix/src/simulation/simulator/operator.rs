//! The operator, who resets sequence numbers: at random as a fault, and whenever the manual calls for a reset.

use super::Simulator;
use crate::simulation::coverage::Case;
use crate::simulation::environment::Environment;
use crate::simulation::fault::ProcessExit;
use crate::simulation::node::SimThread;
use crate::simulation::node_id::NodeId;

impl Simulator {
    /// The operator knows only what the gateways have told their strategies.
    pub(super) fn handle_alerts(&mut self) {
        for node in NodeId::BOTH {
            let Some(alert) = self.env.lock().strategies[node].alert.take() else { continue };
            self.count(alert);
            self.reset(&[node]);
        }
    }

    pub(super) fn reset(&mut self, nodes: &[NodeId]) {
        if !self.scenario.has_reset_flag() {
            return self.reset_both_while_down();
        }
        for &node in nodes.iter().filter(|node| self.nodes[**node].is_running()) {
            let is_connected = self.env.lock().network.is_connected(node);
            self.count(match node {
                _ if is_connected => Case::ResetRequestedWhileUp,
                NodeId::Initiator => Case::InitiatorResetWhileDown,
                NodeId::Acceptor => Case::AcceptorResetWhileDown,
            });
            self.request_reset(node);
        }
    }

    /// Restarts both gateways, and resets each before they can connect.
    pub(super) fn reset_both_while_down(&mut self) {
        self.count(Case::BothResetWhileDown);
        self.reset_while_down(&NodeId::BOTH);
    }

    /// Resets only the initiator. The acceptor answers its next Logon like a venue that ignores ResetSeqNumFlag(141).
    pub(super) fn reset_with_flag_ignored(&mut self) {
        let do_numbers_match = {
            let env = self.env.lock();
            !env.checker.expects_resets() && env.strategies.iter().all(|status| status.is_ready)
        };
        if do_numbers_match && self.scenario.has_reset_flag() {
            self.reset_while_down(&[NodeId::Initiator]);
            let Environment { checker, network, .. } = &mut *self.env.lock();
            network.rewrite_next_logon(checker.next_out(NodeId::Initiator));
            checker.allow_mismatches();
        }
    }

    /// Kills both processes, then starts and resets each of `nodes` while the network is paused.
    fn reset_while_down(&mut self, nodes: &[NodeId]) {
        for node in &mut self.nodes {
            node.exit(ProcessExit::Kill);
        }
        for &node in nodes {
            self.nodes[node].clear_faults();
            self.nodes[node].step(SimThread::Loop);
            let old_epoch = self.env.lock().checker.deliveries().epoch(node);
            self.request_reset(node);
            // The journal manager may have to prepare a segment before the reset, and syncs after it.
            for _ in 0..2 {
                self.nodes[node].step(SimThread::JournalManager);
                self.nodes[node].step(SimThread::Loop);
            }
            let Environment { checker, strategies, trace, .. } = &mut *self.env.lock();
            strategies[node].alert = None;
            checker.read_journal(node, trace);
            if checker.deliveries().epoch(node) == old_epoch {
                trace.fail(node, "a reset of a disconnected session is not in the journal".into());
            }
        }
    }

    fn request_reset(&self, node: NodeId) {
        self.nodes[node].with_control(|control, session| control.reset(session));
        let Environment { checker, trace, .. } = &mut *self.env.lock();
        checker.allow_resets();
        trace.log(node, || "is told to reset".into());
    }
}

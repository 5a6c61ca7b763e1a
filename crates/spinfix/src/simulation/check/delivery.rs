//! Checks the path from one strategy to the other. Each send is stored or refused, each stored send is delivered in
//! order, and a repeated delivery or answer is marked. [`DeliveryChecker::allowed_loss`] has every exception.

use std::mem;

use spinfix_codec::{SOH, msg_type};

use crate::simulation::coverage::Case;
use crate::simulation::fault::ProcessExit;
use crate::simulation::frame::{FrameSummary, Label};
use crate::simulation::network::{ConnectionIndex, Network, StreamPosition};
use crate::simulation::node_id::NodeId;
use crate::simulation::scenario::Scenario;
use crate::simulation::trace::Trace;
use crate::strategy::SendToken;

#[derive(Clone, Copy)]
struct LastDelivery {
    /// The receiver's incarnation.
    incarnation: usize,
    /// What `Message::deliveries` returned.
    count: u32,
}

/// All that is known about one send, which is an order or the answer to one.
#[derive(Default)]
struct SendHistory {
    /// The peer's order that this send answers. `None` for an order.
    answers: Option<Label>,
    /// The sender's incarnation.
    incarnation: usize,
    token: Option<SendToken>,
    /// The dictionary does not allow this message.
    is_invalid: bool,
    is_refused: bool,
    /// The epoch in which it was stored without a MsgSeqNum.
    queued_in: Option<usize>,
    /// The epoch in which it was stored with a MsgSeqNum.
    numbered_in: Option<usize>,
    /// Where it ended in the stream when it was last written.
    written_end: Option<StreamPosition>,
    /// Its id in the peer's journal.
    received_id: Option<u64>,
    delivered: Option<LastDelivery>,
    /// The peer's strategy got it as `Event::Invalid`, and does not answer it.
    was_rejected: bool,
    is_answer_stored: bool,
    is_answer_delivered: bool,
}

impl SendHistory {
    fn is_stored(&self) -> bool {
        self.queued_in.is_some() || self.numbered_in.is_some()
    }
}

#[derive(Default)]
struct NodeHistory {
    queues_while_down: bool,
    /// Indexed by label.
    sends: Vec<SendHistory>,
    /// Indexed by incarnation.
    exits: Vec<ProcessExit>,
    epoch: usize,
    /// The epochs that ended with a reset on a live connection, whose Logon the peer accepted.
    ended_by_live_reset: Vec<usize>,
    /// The epoch and RefSeqNum of each Reject that this node has written, not counting resends.
    written_rejects: Vec<(usize, u64)>,
    /// The last of the peer's sends that was delivered in this incarnation.
    last_delivered: Option<Label>,
    /// The highest of the peer's sends that was delivered in any incarnation.
    highest_delivered: Option<Label>,
}

impl NodeHistory {
    fn incarnation(&self) -> usize {
        self.exits.len()
    }
}

/// In each method, `node` is where the thing happened. The label of a received message is that of its peer's send.
pub(crate) struct DeliveryChecker {
    nodes: [NodeHistory; 2],
    /// Whether a node may give up a gap and deliver the messages after it, because a reset is about to happen.
    may_skip_gaps: bool,
    /// The connections that have carried a ResendRequest or a resent message.
    connections_with_recovery: Vec<ConnectionIndex>,
}

impl DeliveryChecker {
    pub(super) fn new(scenario: &Scenario) -> Self {
        Self {
            nodes: NodeId::BOTH.map(|node| NodeHistory {
                queues_while_down: scenario.nodes[node].queues_while_down,
                ..NodeHistory::default()
            }),
            may_skip_gaps: scenario.resets_by_setting || scenario.resets_by_schedule,
            connections_with_recovery: Vec::new(),
        }
    }

    pub(crate) fn next_label(&self, node: NodeId) -> Label {
        self.nodes[node].sends.len()
    }

    pub(crate) fn epoch(&self, node: NodeId) -> usize {
        self.nodes[node].epoch
    }

    /// Whether the node has got the answer to an order with the label `first` or a later one.
    pub(crate) fn has_traded_since(&self, node: NodeId, first: Label) -> bool {
        self.nodes[node].sends[first..].iter().any(|send| send.is_answer_delivered)
    }

    pub(super) fn was_delivered(&self, node: NodeId, label: Label) -> bool {
        self.nodes[node.peer()].sends.get(label).is_some_and(|send| send.delivered.is_some())
    }

    fn send_mut(&mut self, sender: NodeId, label: Label) -> Result<&mut SendHistory, String> {
        self.nodes[sender].sends.get_mut(label).ok_or_else(|| format!("{sender} never sent message {label}"))
    }

    // What the strategies report.

    pub(crate) fn on_send(
        &mut self,
        node: NodeId,
        answers: Option<Label>,
        token: Option<SendToken>,
        is_invalid: bool,
    ) {
        let history = &mut self.nodes[node];
        let incarnation = history.incarnation();
        history.sends.push(SendHistory { answers, incarnation, token, is_invalid, ..SendHistory::default() });
    }

    pub(crate) fn on_refused(&mut self, node: NodeId, token: SendToken) -> Result<(), String> {
        let history = &mut self.nodes[node];
        let send = history.sends.iter_mut().rfind(|send| send.token == Some(token));
        let send = send.ok_or("a refusal has an unknown token")?;
        if let Some(order) = send.answers {
            return Err(format!("the answer to order {order} is refused"));
        }
        if history.queues_while_down {
            return Err("an order is refused although QueueWhileDown is on".into());
        }
        send.is_refused = true;
        Ok(())
    }

    /// Checks that a message is delivered as invalid only with a reason, and in the same way each time.
    pub(super) fn check_validity(
        &mut self,
        node: NodeId,
        label: Label,
        is_rejected: bool,
        network: &Network,
        trace: &mut Trace,
    ) -> Result<(), String> {
        let send = self.send_mut(node.peer(), label)?;
        let was_rejected = mem::replace(&mut send.was_rejected, is_rejected);
        if send.delivered.is_some() && was_rejected != is_rejected {
            return Err(format!("message {label} is valid in one delivery and invalid in another"));
        }
        if send.is_invalid && !is_rejected {
            return Err(format!("message {label} is invalid, but is delivered as valid"));
        }
        if !send.is_invalid && is_rejected {
            // The message may have been written to several connections, so a wrong clock on any of them explains this.
            if !network.any_had_wrong_clock() {
                return Err(format!("message {label} is valid, but is rejected"));
            }
            trace.count(Case::RejectedForSendingTime);
        }
        Ok(())
    }

    /// Checks a delivery's id, its count and its place in the order of deliveries.
    pub(super) fn check_order(
        &mut self,
        node: NodeId,
        label: Label,
        id: u64,
        count: u32,
    ) -> Result<(), String> {
        let history = &self.nodes[node];
        let NodeHistory { last_delivered, highest_delivered, .. } = *history;
        let incarnation = history.incarnation();
        // The record that counts a delivery need not be synced before the delivery, so a power loss may erase it.
        let has_lost_power = history.exits.contains(&ProcessExit::PowerLoss);
        let send = self.send_mut(node.peer(), label)?;
        let problem = match send.delivered.replace(LastDelivery { incarnation, count }) {
            _ if send.received_id != Some(id) => {
                "is delivered with an id that it does not have in the journal"
            }
            Some(before) if before.incarnation == incarnation || count == 1 => {
                "is delivered again without a restart, or as a first delivery"
            }
            Some(before) if count <= before.count && !has_lost_power => {
                "is delivered again without a higher count"
            }
            None if Some(label) < highest_delivered => "is delivered after later messages",
            _ if Some(label) < last_delivered => "is delivered again out of order",
            _ => {
                let history = &mut self.nodes[node];
                history.last_delivered = Some(label);
                history.highest_delivered = highest_delivered.max(Some(label));
                return Ok(());
            }
        };
        Err(format!("message {label} {problem}"))
    }

    /// For the first delivery of an answer. Checks that a second answer to the same order has PossResend(97).
    pub(super) fn check_answer(
        &mut self,
        node: NodeId,
        label: Label,
        is_poss_resend: bool,
        trace: &mut Trace,
    ) -> Result<(), String> {
        let order = self.send_mut(node.peer(), label)?.answers.ok_or("an order is delivered as an answer")?;
        let was_answered = mem::replace(&mut self.send_mut(node, order)?.is_answer_delivered, true);
        if was_answered {
            if !is_poss_resend {
                return Err(format!("order {order} is answered again without PossResend"));
            }
            trace.count(Case::RepeatedAnswer);
        }
        Ok(())
    }

    /// On a live connection, the peer has accepted the Logon with which `node` began `new_epoch`.
    pub(super) fn on_live_reset(&mut self, node: NodeId, new_epoch: usize) {
        if let Some(old_epoch) = new_epoch.checked_sub(1) {
            self.nodes[node].ended_by_live_reset.push(old_epoch);
        }
    }

    // What the nodes and their transports report.

    pub(crate) fn on_exit(&mut self, node: NodeId, exit: ProcessExit) {
        self.nodes[node].exits.push(exit);
        self.nodes[node].last_delivered = None;
    }

    pub(super) fn on_written(
        &mut self,
        node: NodeId,
        summary: &FrameSummary,
        epoch: usize,
        end: StreamPosition,
    ) {
        let is_recovery = summary.is_poss_dup || summary.msg_type == msg_type::RESEND_REQUEST;
        if is_recovery && !self.connections_with_recovery.contains(&end.connection) {
            self.connections_with_recovery.push(end.connection);
        }
        if let Some(label) = summary.label {
            self.nodes[node].sends[label].written_end = Some(end);
        } else if summary.msg_type == msg_type::REJECT && !summary.is_poss_dup {
            self.nodes[node].written_rejects.push((epoch, summary.other_seq_num));
        }
    }

    // What the journals hold.

    pub(super) fn on_reset_record(&mut self, node: NodeId) {
        self.nodes[node].epoch += 1;
    }

    pub(super) fn on_queued_record(&mut self, node: NodeId, body: &[u8]) -> Result<(), String> {
        let text = body.split(|byte| *byte == SOH).find_map(|field| field.strip_prefix(b"58="));
        let label = text.and_then(|text| str::from_utf8(text).ok()?.parse().ok());
        let label = label.ok_or("a queued send has no Text(58)")?;
        self.send_mut(node, label)?.queued_in = Some(self.epoch(node));
        self.mark_answer_stored(node, label)
    }

    pub(super) fn on_sent_record(
        &mut self,
        node: NodeId,
        summary: &FrameSummary,
        trace: &mut Trace,
    ) -> Result<(), String> {
        let Some(label) = summary.label else { return Ok(()) };
        let epoch = self.epoch(node);
        let incarnation = self.nodes[node].incarnation();
        let send = self.send_mut(node, label)?;
        if send.numbered_in.replace(epoch).is_some() {
            return Err(format!("message {label} has got a second MsgSeqNum, {}", summary.seq_num));
        }
        if send.queued_in.is_some_and(|queued_in| queued_in < epoch) {
            trace.count(Case::QueuedSendSurvivedReset);
        }
        if send.queued_in.is_some() && send.incarnation < incarnation {
            trace.count(Case::QueuedSendSurvivedRestart);
        }
        self.mark_answer_stored(node, label)
    }

    /// If the stored send is an answer, records that on its order.
    fn mark_answer_stored(&mut self, node: NodeId, label: Label) -> Result<(), String> {
        if let Some(order) = self.send_mut(node, label)?.answers {
            self.send_mut(node.peer(), order)?.is_answer_stored = true;
        }
        Ok(())
    }

    pub(super) fn on_received_record(
        &mut self,
        node: NodeId,
        summary: &FrameSummary,
        id: u64,
    ) -> Result<(), String> {
        let Some(label) = summary.label else { return Ok(()) };
        let was_rejected = self.nodes[node].written_rejects.contains(&(self.epoch(node), summary.seq_num));
        match self.send_mut(node.peer(), label)?.received_id.replace(id) {
            None if was_rejected => Err(format!("message {label} is stored after its Reject was written")),
            Some(_) => Err(format!("message {label} is stored a second time, with a new id")),
            None => Ok(()),
        }
    }

    // The end of a run.

    /// Checks that each of the node's sends is refused or delivered, and that each delivered order has an answer.
    /// Returns the reason for each send that is lost as the promises allow.
    pub(crate) fn check_complete(&self, node: NodeId, network: &Network) -> Result<Vec<Case>, String> {
        let mut allowed_losses = Vec::new();
        for (label, send) in self.nodes[node].sends.iter().enumerate() {
            let problem = match send.delivered {
                _ if send.is_refused && send.is_stored() => "was refused, but is stored",
                Some(_) if send.answers.is_none() && !send.is_answer_stored && !send.was_rejected => {
                    "was delivered, but has no answer"
                }
                Some(_) => continue,
                None if send.is_refused => continue,
                None => match self.allowed_loss(node, label, network) {
                    Some(reason) => {
                        allowed_losses.push(reason);
                        continue;
                    }
                    None if send.received_id.is_some() => "is in the peer's journal, but was never delivered",
                    None if self.has_arrived(node, label, network) => "arrived, but was never delivered",
                    None if send.numbered_in.is_some() => "got a MsgSeqNum, but was never delivered",
                    None if send.is_stored() => "is queued, but never got a MsgSeqNum",
                    None => "was neither stored nor refused",
                },
            };
            return Err(format!("message {label} {problem}"));
        }
        Ok(allowed_losses)
    }

    /// The reason why an undelivered send may stay undelivered, if there is one.
    fn allowed_loss(&self, node: NodeId, label: Label, network: &Network) -> Option<Case> {
        let history = &self.nodes[node];
        let send = &history.sends[label];
        let mut later_sends = history.sends[label + 1..].iter();
        if !send.is_stored() {
            // The process ended while this send and all later ones were in the ring, or before the strategy got the refusal.
            let has_crashed = *history.exits.get(send.incarnation)? != ProcessExit::Stop;
            let may_be_refused = send.answers.is_none() && !history.queues_while_down;
            let is_overtaken =
                later_sends.any(|later| later.incarnation == send.incarnation && later.is_stored());
            return (may_be_refused || (has_crashed && !is_overtaken)).then_some(Case::LostBeforeJournal);
        }
        if send.received_id.is_some() || self.has_arrived(node, label, network) {
            return None;
        }
        let epoch = send.numbered_in?;
        // A reset on a live connection first proves that every message has arrived.
        if history.ended_by_live_reset.contains(&epoch) {
            return None;
        }
        let was_reset = epoch < history.epoch;
        let is_overtaken =
            later_sends.any(|later| later.numbered_in == Some(epoch) && later.received_id.is_some());
        let is_lost = if is_overtaken {
            // The peer gave up the gap because it was about to reset. A crash may then have prevented the reset.
            let has_peer_crashed =
                self.nodes[node.peer()].exits.iter().any(|exit| *exit != ProcessExit::Stop);
            self.may_skip_gaps && (was_reset || has_peer_crashed)
        } else {
            // The send was among the last before a reset.
            was_reset
        };
        is_lost.then_some(Case::LostToReset)
    }

    /// Whether the peer had to read a send: all of it arrived, in sequence, on a connection from which the peer had
    /// already stored an earlier send.
    fn has_arrived(&self, node: NodeId, label: Label, network: &Network) -> bool {
        let sends = &self.nodes[node].sends;
        let Some(end) = sends[label].written_end else { return false };
        let was_received_there = |earlier: &SendHistory| {
            earlier.received_id.is_some()
                && earlier.written_end.is_some_and(|other| other.connection == end.connection)
        };
        network.arrived_before_close(node, end)
            // The gateway waits a limited time for room in its journal, and then logs that it has left input unread.
            && !network.had_journal_stall(end.connection, node.peer())
            && !self.nodes[node.peer()].exits.contains(&ProcessExit::PowerLoss)
            && !self.connections_with_recovery.contains(&end.connection)
            && !network.had_wrong_clock(end.connection)
            && sends[..label].iter().any(was_received_there)
    }
}

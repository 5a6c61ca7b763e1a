//! Checks the promises in `docs/reliability.md` against three sources: the journal files, the bytes that each gateway
//! writes, and what each strategy sends and receives.
//!
//! An *incarnation* is one run of a node's process, from its start to its exit. An *epoch* lasts from one reset of a
//! node's sequence numbers to the next. Both count from 0.

mod delivery;
mod wire;

use std::path::Path;

use spinfix_codec::msg_type::NEW_ORDER_SINGLE;
use spinfix_codec::tag::POSS_RESEND;
use spinfix_codec::{Frame, Framer};
use spinfix_session::{Disconnect, DisconnectReason};

use self::delivery::DeliveryChecker;
use self::wire::WireChecker;
use super::coverage::Case;
use super::frame::{FrameParser, Label, abbreviate, label_of};
use super::journal_reader::{JournalReader, StoredRecord};
use super::network::{Network, StreamPosition};
use super::node_id::NodeId;
use super::scenario::Scenario;
use super::trace::Trace;
use crate::strategy::Message;

pub(super) struct Checker {
    /// `None` until the node's first start has created its journal.
    journals: [Option<JournalReader>; 2],
    parser: FrameParser,
    wires: [WireChecker; 2],
    deliveries: DeliveryChecker,
    has_reset_flag: bool,
    /// Whether a setting or the operator has asked for a reset. A reset may lose messages, so any other is a failure.
    expects_resets: bool,
    /// Whether a node may reset without telling its peer, so that their sequence numbers differ for a while.
    expects_mismatches: bool,
}

impl Checker {
    pub(super) fn new(scenario: &Scenario) -> Self {
        Self {
            journals: [None, None],
            parser: FrameParser::new(),
            wires: Default::default(),
            deliveries: DeliveryChecker::new(scenario),
            has_reset_flag: scenario.has_reset_flag(),
            expects_resets: scenario.resets_by_setting || scenario.resets_by_schedule,
            expects_mismatches: scenario.resets_by_schedule,
        }
    }

    pub(super) fn deliveries(&mut self) -> &mut DeliveryChecker {
        &mut self.deliveries
    }

    /// The MsgSeqNum after the last one in the node's journal.
    pub(super) fn next_out(&self, node: NodeId) -> u64 {
        self.wires[node].next_out()
    }

    pub(super) fn expects_resets(&self) -> bool {
        self.expects_resets
    }

    pub(super) fn allow_resets(&mut self) {
        self.expects_resets = true;
    }

    pub(super) fn allow_mismatches(&mut self) {
        self.expects_mismatches = true;
    }

    // The journal files.

    /// Does nothing if the journal is already open.
    pub(super) fn open_journal(&mut self, node: NodeId, store: &Path, is_synced_only: bool) {
        self.journals[node].get_or_insert_with(|| JournalReader::new(store, is_synced_only));
    }

    pub(super) fn journal(&self, node: NodeId) -> Option<&JournalReader> {
        self.journals[node].as_ref()
    }

    /// Checks the records that the node has stored since the last call.
    pub(super) fn read_journal(&mut self, node: NodeId, trace: &mut Trace) {
        let Some(mut journal) = self.journals[node].take() else { return };
        journal.read_new(|record| {
            let result = self.check_record(node, record, trace);
            trace.check(node, result);
        });
        self.journals[node] = Some(journal);
    }

    fn check_record(
        &mut self,
        node: NodeId,
        record: StoredRecord<'_>,
        trace: &mut Trace,
    ) -> Result<(), String> {
        match record {
            StoredRecord::Sent { frame } => {
                trace.log(node, || format!("  stores sent {}", abbreviate(frame)));
                let summary = self.parser.parse(frame)?;
                self.wires[node].on_stored(self.deliveries.epoch(node), summary, frame);
                self.deliveries.on_sent_record(node, &summary, trace)?;
            }
            StoredRecord::Queued { body } => {
                trace.log(node, || format!("  stores queued {}", abbreviate(body)));
                trace.count(Case::QueuedSend);
                self.deliveries.on_queued_record(node, body)?;
            }
            StoredRecord::Received { id, frame } => {
                trace.log(node, || format!("  stores received {} as {id}", abbreviate(frame)));
                self.deliveries.on_received_record(node, &self.parser.parse(frame)?, id)?;
            }
            StoredRecord::Consumed { frame } if !frame.is_empty() => {
                trace.log(node, || format!("  stores consumed {}", abbreviate(frame)));
                if let Some(label) = self.parser.parse(frame)?.label {
                    return Err(format!(
                        "the session consumed message {label}, so the strategy never gets it"
                    ));
                }
            }
            StoredRecord::Acknowledged { id } => trace.log(node, || format!("  stores acknowledged {id}")),
            StoredRecord::Reset if !self.expects_resets => return Err("nothing asked for this reset".into()),
            StoredRecord::Reset => {
                trace.log(node, || "  stores a reset".into());
                self.deliveries.on_reset_record(node);
            }
            StoredRecord::Note => trace.count(Case::EventWaitedForStrategy),
            StoredRecord::Seal => trace.count(Case::NewSegment),
            StoredRecord::Consumed { .. } | StoredRecord::Other => {}
        }
        Ok(())
    }

    // The wire.

    /// The node has written the first `len` of `bytes`, at `start`. A message is checked when its first byte is written.
    pub(super) fn on_write(
        &mut self,
        node: NodeId,
        start: StreamPosition,
        bytes: &[u8],
        len: usize,
        trace: &mut Trace,
    ) {
        let connection = start.connection;
        let mut checked = self.wires[node].begin_write(connection);
        if checked < len {
            self.read_journal(node, trace);
        }
        while checked < len {
            let rest = &bytes[checked..];
            let Frame::Complete(frame_len) = Framer::default().next(rest, usize::MAX) else {
                return trace.fail(node, format!("{} is not a complete message", abbreviate(rest)));
            };
            let frame = &rest[..frame_len];
            checked += frame_len;
            trace.log(node, || format!("writes {} on connection {connection}", abbreviate(frame)));
            let end = StreamPosition { connection, offset: start.offset + checked };
            if let Err(problem) = self.check_frame(node, frame, end, trace) {
                trace.fail(node, format!("{} was written, but {problem}", abbreviate(frame)));
            }
        }
        self.wires[node].end_write(checked - len);
    }

    fn check_frame(
        &mut self,
        node: NodeId,
        frame: &[u8],
        end: StreamPosition,
        trace: &mut Trace,
    ) -> Result<(), String> {
        let summary = self.parser.parse(frame)?;
        let has_peer_requested_resend = self.wires[node.peer()].has_requested_resend(end.connection);
        let wire = &mut self.wires[node];
        wire.count_cases(&summary, has_peer_requested_resend, trace);
        wire.check(frame, &summary)?;
        self.deliveries.on_written(node, &summary, wire.epoch(), end);
        Ok(())
    }

    // The strategies.

    /// The node's strategy has got `message`, as `Event::Invalid` if `is_invalid`. Returns its label if the checks pass.
    pub(super) fn on_delivery(
        &mut self,
        node: NodeId,
        message: &Message<'_>,
        is_invalid: bool,
        network: &Network,
        trace: &mut Trace,
    ) -> Option<Label> {
        let count = message.deliveries();
        self.read_journal(node, trace);
        trace.log(node, || {
            format!("gets {} as {}, delivery {count}", abbreviate(message.bytes()), message.id())
        });
        trace.count(match count {
            0 | 1 => Case::Delivery,
            2 => Case::Redelivery,
            _ => Case::ThirdDelivery,
        });
        match self.check_delivery(node, message, is_invalid, network, trace) {
            Ok(label) => Some(label),
            Err(failure) => {
                trace.fail(node, failure);
                None
            }
        }
    }

    fn check_delivery(
        &mut self,
        node: NodeId,
        message: &Message<'_>,
        is_invalid: bool,
        network: &Network,
        trace: &mut Trace,
    ) -> Result<Label, String> {
        let deliveries = &mut self.deliveries;
        let label = label_of(message.msg_type(), message).ok_or("a delivered message has no Text(58)")?;
        let is_new_answer = message.msg_type() != NEW_ORDER_SINGLE && !deliveries.was_delivered(node, label);
        deliveries.check_validity(node, label, is_invalid, network, trace)?;
        deliveries.check_order(node, label, message.id().get(), message.deliveries())?;
        if is_new_answer {
            deliveries.check_answer(node, label, message.flag(POSS_RESEND), trace)?;
        }
        Ok(label)
    }

    /// While logged on, `node` has accepted this Logon, with which its peer reset the sequence numbers.
    pub(super) fn on_live_reset(&mut self, node: NodeId, logon: &[u8]) {
        if let Some(epoch) = self.wires[node.peer()].epoch_of(logon) {
            self.deliveries.on_live_reset(node.peer(), epoch);
        }
    }

    /// Fails the run if no injected fault explains the disconnect.
    pub(super) fn on_disconnect(
        &self,
        node: NodeId,
        cause: &Disconnect,
        network: &Network,
        trace: &mut Trace,
    ) {
        use DisconnectReason::*;
        // The two gateways disagree about FIX itself.
        let is_protocol_error = mentions_any(cause, &[InvalidLogon, TermsRefused, LimitExceeded]);
        let is_fault_free = self.wires[node].connection().is_some_and(|index| network.is_fault_free(index));
        let is_stuck = is_fault_free && matches!(cause.reason(), SlowPeer | HeartbeatTimeout);
        // Without ResetSeqNumFlag(141), a lost Logon can make the first numbers after a reset look like the old ones.
        let may_have_missed_reset =
            !self.has_reset_flag && self.expects_resets && mentions_any(cause, &[PeerNotReset]);
        let is_unexpected_mismatch =
            is_seq_num_mismatch(cause) && !self.expects_mismatches && !may_have_missed_reset;
        if is_protocol_error || is_stuck || is_unexpected_mismatch {
            trace.fail(node, format!("the connection ends with \"{cause}\""));
        }
    }
}

/// Whether either node ended the connection because their sequence numbers do not match.
pub(super) fn is_seq_num_mismatch(cause: &Disconnect) -> bool {
    use DisconnectReason::*;
    mentions_any(cause, &[SeqNumTooLow, NextExpectedTooHigh, PeerNotReset])
}

/// Searches the text, because the peer's reason appears only in the Text(58) of its Logout.
fn mentions_any(cause: &Disconnect, reasons: &[DisconnectReason]) -> bool {
    let text = cause.to_string();
    reasons.iter().any(|reason| text.contains(&reason.to_string()))
}

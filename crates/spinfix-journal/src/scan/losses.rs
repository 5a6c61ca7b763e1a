//! Working out the state of a journal that has lost records, and which sequence numbers those records may have used.

use std::ops::Range;

use super::finding::Damage;
use crate::format::{Entry, Epoch, MAX_NUMBER, MIN_NUMBERED_LEN, Record, State};

/// What a repair could not save.
#[derive(Debug, Default)]
pub struct Losses {
    /// The parts that could not be read.
    pub damage: Vec<Damage>,
    /// How many records were saved, not counting checkpoints and seals.
    pub kept: u64,
    /// Outbound numbers that were used, and whose messages are lost.
    pub sent: Vec<Range<u64>>,
    /// Inbound numbers that were received, and whose records are lost.
    pub received: Vec<Range<u64>>,
    /// Outbound numbers that are skipped, because lost records at the end may have used them.
    pub skipped: Range<u64>,
    /// A reset is or may be among the lost records, so no earlier message is resent.
    pub may_hide_reset: bool,
    /// An unknown amount is lost at the end, so the next outbound number may have been used.
    pub end_is_unknown: bool,
    /// Some sends are still queued, but a lost record may have shown that they were already sent.
    pub may_send_again: bool,
    /// The state of the new journal.
    pub state: State,
}

/// How many bytes of records are lost.
#[derive(Clone, Copy, Default)]
struct LostBytes {
    len: u64,
    is_unbounded: bool,
}

/// Receives a journal's valid records and its unreadable parts, in order.
#[derive(Default)]
pub(crate) struct LossTracker {
    losses: Losses,
    /// The epoch of the last valid record.
    epoch: Option<Epoch>,
    /// What was lost since a record last showed the outbound MsgSeqNum.
    lost: Option<LostBytes>,
    has_seen_outbound: bool,
    /// Whether anything was lost since a record last showed the inbound MsgSeqNum.
    is_inbound_uncertain: bool,
    /// Whether more than a torn tail was lost since the last valid record.
    ends_in_damage: bool,
    /// The id of the last queued send at the time of the last loss. A later checkpoint sets it to 0.
    last_uncertain_send: u64,
}

impl LossTracker {
    /// A tracker that starts after records that resulted in `state` and `epoch`.
    pub(crate) fn after(state: State, epoch: Epoch) -> Self {
        Self { losses: Losses { state, ..Losses::default() }, epoch: Some(epoch), ..Self::default() }
    }

    pub(crate) fn state(&self) -> &State {
        &self.losses.state
    }

    /// Whether any valid record has shown the outbound MsgSeqNum.
    pub(crate) fn has_seen_outbound(&self) -> bool {
        self.has_seen_outbound
    }

    pub(crate) fn add_loss(&mut self, damage: Damage, is_torn: bool) {
        if damage.len != Some(0) {
            let lost = self.lost.get_or_insert_default();
            lost.len += damage.len.unwrap_or(0) as u64;
            lost.is_unbounded |= damage.len.is_none();
            self.ends_in_damage |= !is_torn;
            self.is_inbound_uncertain = true;
            self.last_uncertain_send = self.losses.state.last_queued;
        }
        self.losses.damage.push(damage);
    }

    /// Adds a valid record. If the record shows that a reset was lost, returns a `Reset` to insert before the record.
    pub(crate) fn add_record(&mut self, entry: &Entry<'_>, epoch: Epoch) -> Option<Record<'static>> {
        // A period of 0 means unknown. With the old period, the schedule would reset the new sequence again.
        let lost_reset = self.shows_lost_reset(&entry.record, epoch).then_some(Record::Reset {
            next_in: 1,
            next_out: 1,
            period: 0,
            origin: None,
        });
        if let Some(record) = lost_reset {
            self.losses.may_hide_reset = true;
            Entry { record, ..*entry }.apply_to(&mut self.losses.state);
        }
        match entry.record {
            Record::Checkpoint(state) => {
                self.observe_inbound(state.next_in);
                self.observe_outbound(state.next_out);
                self.last_uncertain_send = 0;
            }
            Record::Sent(sent) => self.observe_outbound(sent.seq_num),
            Record::Received { seq_num, .. } => self.observe_inbound(seq_num),
            // Without a frame the record may set any number, so it does not show which numbers were received.
            Record::Consumed { frame: [], .. } => self.is_inbound_uncertain = false,
            Record::Consumed { next_in, .. } => self.observe_inbound(next_in.saturating_sub(1)),
            Record::Reset { .. } => {
                self.lost = None;
                self.is_inbound_uncertain = false;
            }
            _ => {}
        }
        self.epoch = Some(epoch);
        self.ends_in_damage = false;
        self.has_seen_outbound |= entry.record.outbound_number().is_some();
        self.losses.kept += u64::from(!entry.record.is_structural());
        entry.apply_to(&mut self.losses.state);
        lost_reset
    }

    fn shows_lost_reset(&self, record: &Record<'_>, epoch: Epoch) -> bool {
        // The epoch wraps, so a MsgSeqNum that has decreased also counts as a sign of a reset.
        let has_decreased =
            record.outbound_number().is_some_and(|number| number < self.losses.state.next_out);
        let has_new_epoch = self.epoch.is_some_and(|last| last != epoch);
        self.lost.is_some() && !matches!(record, Record::Reset { .. }) && (has_new_epoch || has_decreased)
    }

    fn observe_inbound(&mut self, next_in: u64) {
        let numbers = self.losses.state.next_in..next_in;
        if std::mem::take(&mut self.is_inbound_uncertain) && !numbers.is_empty() {
            self.losses.received.push(numbers);
        }
    }

    fn observe_outbound(&mut self, next_out: u64) {
        let numbers = self.losses.state.next_out..next_out;
        if self.lost.take().is_some() && !numbers.is_empty() {
            self.losses.sent.push(numbers);
        }
    }

    /// The losses, and the record that must end the journal if its last outbound numbers are lost.
    pub(crate) fn finish(self) -> (Losses, Option<Record<'static>>) {
        let mut losses = self.losses;
        let State { next_in, next_out: known_next_out, period, dequeued, .. } = losses.state;
        losses.may_send_again = dequeued < self.last_uncertain_send;
        let Some(lost) = self.lost else { return (losses, None) };
        let next_out = known_next_out.saturating_add(lost.len / MIN_NUMBERED_LEN as u64).min(MAX_NUMBER);
        losses.skipped = known_next_out..next_out;
        losses.end_is_unknown = lost.is_unbounded;
        losses.state.next_out = next_out;
        // No record shows whether the older messages belong to the current sequence. Gap-filling them does less harm
        // than resending an order from an old sequence.
        losses.may_hide_reset |= self.ends_in_damage;
        let last = if self.ends_in_damage {
            Some(Record::Reset { next_in, next_out, period, origin: None })
        } else {
            (next_out > known_next_out).then(|| Record::skip_to(next_out))
        };
        (losses, last)
    }
}

//! What the whole records of a journal with holes add up to, and what the lost ones may have said.

use std::ops::Range;

use crate::record::{self, Epoch};
use crate::{Damage, Entry, MAX_NUMBER, Record, State};

/// Bounds how many numbers a lost stretch used.
const LEAST_SIZE: u64 = record::LEAST_NUMBERED as u64;

/// What a repair could not save.
#[derive(Debug, Default)]
pub struct Losses {
    /// The stretches that are left out.
    pub damage: Vec<Damage>,
    /// How many records were saved, without checkpoints and seals.
    pub kept: u64,
    /// Outbound numbers that were used, and whose messages are lost.
    pub sent: Vec<Range<u64>>,
    /// Inbound numbers that were taken, and whose records are lost.
    pub received: Vec<Range<u64>>,
    /// Outbound numbers that are passed over, because lost records at the end may have used them.
    pub skipped: Range<u64>,
    /// A reset is or may be among the lost records, so nothing from before them is resent.
    pub may_hide_reset: bool,
    /// An unknown amount is lost at the end, so the next outbound number may have been used.
    pub end_is_unknown: bool,
    /// Sends still wait that a lost record may have shown to be gone.
    pub may_send_again: bool,
    /// The state of the new journal.
    pub state: State,
}

/// What was lost since a record last told the outbound number.
#[derive(Clone, Copy, Default)]
struct Hole {
    len: u64,
    is_unbounded: bool,
}

/// Takes a journal's whole records and its holes, in order.
#[derive(Default)]
pub(crate) struct Reckoning {
    losses: Losses,
    /// That of the last whole record.
    epoch: Option<Epoch>,
    hole: Option<Hole>,
    has_seen_outbound: bool,
    /// Whether anything was lost since a record last told the inbound number.
    inbound_is_stale: bool,
    /// Whether more than a torn tail was lost since the last whole record.
    is_cut_off: bool,
    /// The last send that waited when something was lost, unless a checkpoint has come since.
    doubtful_send: u64,
}

impl Reckoning {
    /// One that starts behind records that add up to `state`.
    pub(crate) fn behind(state: State, epoch: Epoch) -> Self {
        Self { losses: Losses { state, ..Losses::default() }, epoch: Some(epoch), ..Self::default() }
    }

    pub(crate) fn state(&self) -> &State {
        &self.losses.state
    }

    /// Whether any whole record has told the outbound number.
    pub(crate) fn has_seen_outbound(&self) -> bool {
        self.has_seen_outbound
    }

    pub(crate) fn lose(&mut self, damage: Damage, is_torn: bool) {
        if damage.len != Some(0) {
            let hole = self.hole.get_or_insert_default();
            hole.len += damage.len.unwrap_or(0) as u64;
            hole.is_unbounded |= damage.len.is_none();
            self.is_cut_off |= !is_torn;
            (self.inbound_is_stale, self.doubtful_send) = (true, self.losses.state.last_queued);
        }
        self.losses.damage.push(damage);
    }

    /// Takes a whole record. If it shows that a reset was lost, this returns one to put before it.
    pub(crate) fn keep(&mut self, entry: &Entry<'_>, epoch: Epoch) -> Option<Record<'static>> {
        // A period of 0 says that it is not known. The old one would have the schedule reset the new sequence.
        let lost_reset = self.shows_lost_reset(&entry.record, epoch).then_some(Record::Reset {
            next_in: 1,
            next_out: 1,
            period: 0,
            origin: None,
        });
        if let Some(reset) = &lost_reset {
            self.losses.may_hide_reset = true;
            self.losses.state.apply(entry.id, reset);
        }
        match entry.record {
            Record::Checkpoint(state) => {
                self.resume_inbound(state.next_in);
                self.resume_outbound(state.next_out);
                self.doubtful_send = 0;
            }
            Record::Sent(sent) => self.resume_outbound(sent.seq_num),
            Record::Received { seq_num, .. } => self.resume_inbound(seq_num),
            // Without a frame it may set any number, and says nothing of those before.
            Record::Consumed { frame: [], .. } => self.inbound_is_stale = false,
            Record::Consumed { next_in, .. } => self.resume_inbound(next_in.saturating_sub(1)),
            Record::Reset { .. } => (self.hole, self.inbound_is_stale) = (None, false),
            _ => {}
        }
        (self.epoch, self.is_cut_off) = (Some(epoch), false);
        self.has_seen_outbound |= entry.record.outbound_number().is_some();
        self.losses.kept += u64::from(!entry.record.is_structural());
        self.losses.state.apply(entry.id, &entry.record);
        lost_reset
    }

    fn shows_lost_reset(&self, record: &Record<'_>, epoch: Epoch) -> bool {
        // The epoch wraps, and the numbers of a sequence must rise even then.
        let has_fallen = record.outbound_number().is_some_and(|number| number < self.losses.state.next_out);
        let has_changed = self.epoch.is_some_and(|last| last != epoch);
        self.hole.is_some() && !matches!(record, Record::Reset { .. }) && (has_changed || has_fallen)
    }

    fn resume_inbound(&mut self, next_in: u64) {
        let lost = self.losses.state.next_in..next_in;
        if std::mem::take(&mut self.inbound_is_stale) && !lost.is_empty() {
            self.losses.received.push(lost);
        }
    }

    fn resume_outbound(&mut self, next_out: u64) {
        let lost = self.losses.state.next_out..next_out;
        if self.hole.take().is_some() && !lost.is_empty() {
            self.losses.sent.push(lost);
        }
    }

    /// The losses, and the record that must end the journal if its last outbound numbers are lost.
    pub(crate) fn finish(self) -> (Losses, Option<Record<'static>>) {
        let mut losses = self.losses;
        let State { next_in, next_out: shown, period, dequeued, .. } = losses.state;
        losses.may_send_again = dequeued < self.doubtful_send;
        let Some(hole) = self.hole else { return (losses, None) };
        let next_out = shown.saturating_add(hole.len / LEAST_SIZE).min(MAX_NUMBER);
        (losses.skipped, losses.end_is_unknown) = (shown..next_out, hole.is_unbounded);
        losses.state.next_out = next_out;
        // No record says whether the older messages are of the current sequence. A gap fill in their place does less
        // harm than an old order that is sent as a new one.
        losses.may_hide_reset |= self.is_cut_off;
        let last = match self.is_cut_off {
            true => Some(Record::Reset { next_in, next_out, period, origin: None }),
            false => (next_out > shown).then(|| Record::skip_to(next_out)),
        };
        (losses, last)
    }
}

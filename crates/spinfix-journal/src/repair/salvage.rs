//! What the whole records of a damaged journal add up to, and what the lost ones may have said.

use std::ops::Range;
use std::path::Path;

use super::draft::Draft;
use crate::{Damage, Entry, Finding, MAX_NUMBER, OpenError, Record, State, record, survey};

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
    /// A reset may be among the lost records, so nothing from before them is resent.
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

struct Salvage<'a> {
    draft: Draft<'a>,
    losses: Losses,
    hole: Option<Hole>,
    /// Whether anything was lost since a record last told the inbound number.
    inbound_is_stale: bool,
    /// The last send that waited when something was lost, unless a checkpoint has come since.
    doubtful_send: u64,
}

/// Writes the whole records of `folder` as a journal in `draft`.
pub(super) fn salvage(folder: &Path, draft: &Path) -> Result<Losses, OpenError> {
    let (draft, losses) = (Draft::new(draft), Losses::default());
    let mut salvage = Salvage { draft, losses, hole: None, inbound_is_stale: false, doubtful_send: 0 };
    let mut ends_torn = false;
    survey(folder, |finding| match finding {
        Finding::Record { entry, .. } => salvage.keep(&entry),
        Finding::Damage(damage) => {
            salvage.lose(damage);
            Ok(())
        }
        Finding::TornTail { path, offset, len } => {
            ends_torn = salvage.hole.is_none();
            // In a damaged journal it may as well be a record that was whole once, and sent.
            salvage.lose(Damage { path, offset, len: Some(len), cause: "the last record is not whole" });
            Ok(())
        }
    })?;
    salvage.finish(ends_torn)
}

impl Salvage<'_> {
    fn lose(&mut self, damage: Damage) {
        if damage.len != Some(0) {
            let hole = self.hole.get_or_insert_default();
            hole.len += damage.len.unwrap_or(0) as u64;
            hole.is_unbounded |= damage.len.is_none();
            self.inbound_is_stale = true;
            self.doubtful_send = self.draft.state().last_queued;
        }
        self.losses.damage.push(damage);
    }

    fn keep(&mut self, entry: &Entry<'_>) -> Result<(), OpenError> {
        match entry.record {
            Record::Seal => return Ok(()),
            Record::Checkpoint(state) => {
                self.resume_inbound(state.next_in);
                self.resume_outbound(state.next_out, Some(state.period))?;
                self.doubtful_send = 0;
                return self.draft.copy(entry);
            }
            Record::Sent(sent) => self.resume_outbound(sent.seq_num, None)?,
            Record::Received { seq_num, .. } => self.resume_inbound(seq_num),
            Record::Consumed { next_in, .. } => self.resume_inbound(next_in.saturating_sub(1)),
            Record::Reset { .. } => (self.hole, self.inbound_is_stale) = (None, false),
            _ => {}
        }
        self.losses.kept += 1;
        self.draft.copy(entry)
    }

    fn resume_inbound(&mut self, next_in: u64) {
        let lost = self.draft.state().next_in..next_in;
        if std::mem::take(&mut self.inbound_is_stale) && !lost.is_empty() {
            self.losses.received.push(lost);
        }
    }

    /// Joins the records before a hole to one that shows how the outbound number stood behind it.
    fn resume_outbound(&mut self, next_out: u64, period: Option<u64>) -> Result<(), OpenError> {
        let Some(hole) = self.hole.take() else { return Ok(()) };
        let before = self.draft.state();
        let was_reset = next_out < before.next_out || period.is_some_and(|period| period != before.period);
        let lost = if was_reset { 1 } else { before.next_out }..next_out;
        if !lost.is_empty() {
            self.losses.sent.push(lost);
        }
        // If a reset and every message since fit the hole, the older messages may belong to another sequence.
        // A gap fill in their place does less harm than an old order that is sent as a new one.
        let could_be_reset = hole.is_unbounded || hole.len / LEAST_SIZE >= next_out;
        if was_reset || could_be_reset {
            self.losses.may_hide_reset |= before.next_out > 1;
            let period = period.unwrap_or(before.period);
            self.draft.add(Record::Reset { next_in: before.next_in, next_out, period })?;
        }
        Ok(())
    }

    /// `ends_torn` says that all that is lost at the end is a torn tail, which hides no reset.
    fn finish(mut self, ends_torn: bool) -> Result<Losses, OpenError> {
        let mut state = self.draft.state();
        if let Some(hole) = self.hole {
            let next_out = state.next_out.saturating_add(hole.len / LEAST_SIZE).min(MAX_NUMBER);
            (self.losses.skipped, self.losses.end_is_unknown) = (state.next_out..next_out, hole.is_unbounded);
            state.next_out = next_out;
            self.losses.may_hide_reset |= !ends_torn;
            let reset = Record::Reset { next_in: state.next_in, next_out, period: state.period };
            self.draft.add(if ends_torn { Record::Checkpoint(state) } else { reset })?;
        }
        self.draft.finish()?;
        Ok(Losses { may_send_again: state.dequeued < self.doubtful_send, state, ..self.losses })
    }
}

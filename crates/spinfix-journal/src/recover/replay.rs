//! Rebuilding a journal's state from its records.

use std::sync::Arc;

use crate::error::OpenError;
use crate::format::{Entry, Epoch, Position, Record, SEGMENT_HEADER_LEN, State};
use crate::scan::PrefixCheck;
use crate::storage::{Cursor, SegmentCache, SegmentFile, unix_ns};

/// The result of the records replayed so far.
#[derive(Default)]
pub(super) struct Replay {
    state: State,
    epoch: Epoch,
    prefix: PrefixCheck,
    last_id: u64,
    last_time_ns: u64,
    last_inbound_time_ns: u64,
    sequence_start: Option<Position>,
    /// The epoch of the first record.
    first_epoch: Option<Epoch>,
    /// The number of each sealed segment, and the state at its seal.
    seals: Vec<(u64, State)>,
}

impl Replay {
    /// A replay that starts at a checkpoint with this time. It counts as the last record's time until one is applied.
    pub(super) fn starting_at(last_time_ns: u64) -> Self {
        Self { last_time_ns, ..Self::default() }
    }

    /// Applies a segment's records. Returns the offset at which they end, or `None` if they end with a seal.
    pub(super) fn apply_segment(&mut self, file: &mut SegmentFile) -> Result<Option<usize>, OpenError> {
        file.read_records(self.state, |at, epoch, entry| self.apply(at, epoch, entry))
    }

    pub(super) fn apply(&mut self, at: Position, epoch: Epoch, entry: &Entry<'_>) {
        entry.apply_to(&mut self.state);
        self.epoch = epoch;
        self.first_epoch.get_or_insert(epoch);
        self.prefix.observe(&entry.record);
        self.last_id = self.last_id.max(entry.id);
        if !entry.record.is_structural() {
            self.last_time_ns = entry.time_ns;
        }
        match entry.record {
            Record::Reset { .. } => self.sequence_start = Some(at),
            Record::Received { .. } | Record::Consumed { .. } => self.last_inbound_time_ns = entry.time_ns,
            Record::Seal => self.seals.push((at.segment(), self.state)),
            _ => {}
        }
    }

    pub(super) fn state(&self) -> &State {
        &self.state
    }

    pub(super) fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub(super) fn prefix(&self) -> &PrefixCheck {
        &self.prefix
    }

    pub(super) fn last_id(&self) -> u64 {
        self.last_id
    }

    pub(super) fn last_time_ns(&self) -> u64 {
        self.last_time_ns
    }

    pub(super) fn last_inbound_time_ns(&self) -> u64 {
        self.last_inbound_time_ns
    }

    /// The position of the last reset, if one has been found.
    pub(super) fn sequence_start(&self) -> Option<Position> {
        self.sequence_start
    }

    /// Stores the position of a reset that was found before the replayed segments.
    pub(super) fn set_sequence_start(&mut self, at: Position) {
        self.sequence_start = Some(at);
        self.prefix.observe_earlier_reset();
    }

    /// The epoch and the next outbound MsgSeqNum at the start of the replay.
    pub(super) fn initial_sequence(&self) -> Option<(Epoch, u64)> {
        Some((self.first_epoch?, self.prefix.first_checkpoint()?.next_out))
    }

    /// The first record for a last segment that is still empty.
    pub(super) fn checkpoint(&self) -> Entry<'static> {
        let time_ns = if self.last_time_ns == 0 { unix_ns() } else { self.last_time_ns };
        Entry { id: self.last_id, time_ns, record: Record::Checkpoint(self.state) }
    }

    /// A cursor at the first unacknowledged message, or at its annotation. `current` is the writer's segment.
    pub(super) fn first_unacknowledged(
        &self,
        cache: &Arc<SegmentCache>,
        current: u64,
    ) -> Result<Option<Cursor>, OpenError> {
        let acknowledged = self.state.acknowledged;
        let is_wanted = |entry: &Entry<'_>| {
            (matches!(entry.record, Record::Received { .. }) || entry.annotation().is_some())
                && entry.id > acknowledged
        };
        self.find_first(cache, current, |state| state.last_received > acknowledged, is_wanted)
    }

    /// A cursor at the first send that is still queued. `current` is the writer's segment.
    pub(super) fn first_queued(
        &self,
        cache: &Arc<SegmentCache>,
        current: u64,
    ) -> Result<Option<Cursor>, OpenError> {
        let dequeued = self.state.dequeued;
        let is_wanted =
            |entry: &Entry<'_>| matches!(entry.record, Record::Queued { .. }) && entry.id > dequeued;
        self.find_first(cache, current, |state| state.last_queued > dequeued, is_wanted)
    }

    /// The search starts in the first segment whose final state `shows_wanted`.
    fn find_first(
        &self,
        cache: &Arc<SegmentCache>,
        current: u64,
        shows_wanted: impl Fn(&State) -> bool,
        is_wanted: impl Fn(&Entry<'_>) -> bool,
    ) -> Result<Option<Cursor>, OpenError> {
        let segments = self.seals.iter().copied().chain([(current, self.state)]);
        for (number, _) in segments.skip_while(|(_, state)| !shows_wanted(state)) {
            let mut cursor = Cursor::new(cache, cache.load_complete(number)?, SEGMENT_HEADER_LEN);
            if cursor.seek_in_segment(usize::MAX, &is_wanted) {
                return Ok(Some(cursor));
            }
        }
        Ok(None)
    }
}

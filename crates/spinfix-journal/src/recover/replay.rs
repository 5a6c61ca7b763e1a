//! Adding up a journal's records.

use super::found::Found;
use super::{Recovered, Tear};
use crate::beginning::Beginning;
use crate::keeper::Link;
use crate::record::{self, Epoch};
use crate::segment::{HEADER_LEN, Tail};
use crate::{Cursor, Entry, Journal, OpenError, Position, Record, State};

/// How much of a segment is in memory at once.
const WINDOW: usize = 4 << 20;

/// What the records say so far.
#[derive(Default)]
pub(super) struct Replay {
    pub(super) state: State,
    pub(super) epoch: Epoch,
    pub(super) beginning: Beginning,
    pub(super) last_id: u64,
    pub(super) last_time_ns: u64,
    last_inbound_time_ns: u64,
    pub(super) sequence_start: Option<Position>,
    /// That of the first record.
    pub(super) first_epoch: Option<Epoch>,
    /// The number of each segment, and the state at its end.
    ends: Vec<(u64, State)>,
}

impl Replay {
    /// One that starts at a checkpoint of this time, which stands for the records before it.
    pub(super) fn after(last_time_ns: u64) -> Self {
        Self { last_time_ns, ..Self::default() }
    }

    /// Applies a segment's records. Returns where they end, unless they end with a seal.
    pub(super) fn segment(
        &mut self,
        Found { path, segment, header, data_len }: &mut Found,
    ) -> Result<Option<usize>, OpenError> {
        let (mut offset, mut next_mark_at, mut window_end) = (HEADER_LEN, 0, 0);
        while header.is_some() && offset < segment.len() {
            if offset >= window_end {
                segment.release_pages();
                segment
                    .load(offset, WINDOW.min(data_len.saturating_sub(offset)))
                    .map_err(OpenError::io(path))?;
                window_end = offset + WINDOW;
            }
            let (at, bytes) = (Position::new(segment.number, offset), &segment.contents()[offset..]);
            if !record::is_intact(at, bytes) {
                break;
            }
            self.epoch = Epoch::of(bytes);
            self.first_epoch.get_or_insert(self.epoch);
            let Some((entry, size)) = segment.entry(offset) else {
                return Err(OpenError::Damaged {
                    path: path.clone(),
                    offset,
                    cause: "the record is of no known kind",
                });
            };
            if offset >= next_mark_at {
                let before = if let Record::Checkpoint(state) = &entry.record { state } else { &self.state };
                next_mark_at = segment.index().mark(offset, before.next_out);
            }
            self.apply(at, &entry);
            if matches!(entry.record, Record::Seal) {
                self.ends.push((segment.number, self.state));
                return Ok(None);
            }
            offset += size;
        }
        Ok(Some(offset))
    }

    fn apply(&mut self, at: Position, entry: &Entry<'_>) {
        self.state.apply(entry.id, &entry.record);
        self.beginning.note(&entry.record);
        self.last_id = self.last_id.max(entry.id);
        if !entry.record.is_structural() {
            self.last_time_ns = entry.time_ns;
        }
        match entry.record {
            Record::Reset { .. } => self.sequence_start = Some(at),
            Record::Received { .. } | Record::Consumed { .. } => self.last_inbound_time_ns = entry.time_ns,
            _ => {}
        }
    }

    /// The record that opens a segment which the last run did not get to.
    pub(super) fn checkpoint(&self) -> Entry<'static> {
        let time_ns = if self.last_time_ns == 0 { record::now_ns() } else { self.last_time_ns };
        Entry { id: self.last_id, time_ns, record: Record::Checkpoint(self.state) }
    }

    pub(super) fn into_recovered(
        mut self,
        tail: Tail,
        sequence_start: Position,
        link: Link,
        tears: Vec<Tear>,
    ) -> Result<Recovered, OpenError> {
        let state = self.state;
        self.ends.push((tail.segment().number, state));
        link.cache.add(tail.segment());
        let first_in = |holds_one: &dyn Fn(&State) -> bool, wanted: &dyn Fn(&Entry<'_>) -> bool| {
            for (number, _) in self.ends.iter().skip_while(|(_, end)| !holds_one(end)) {
                let mut cursor = Cursor::new(&link.cache, link.cache.load_whole(*number)?, HEADER_LEN);
                if cursor.seek_in_segment(usize::MAX, wanted) {
                    return Ok(Some(cursor));
                }
            }
            Ok::<_, OpenError>(None)
        };
        let unacknowledged = first_in(&|end| end.last_received > state.acknowledged, &|entry| {
            (matches!(entry.record, Record::Received { .. }) || entry.annotation().is_some())
                && entry.id > state.acknowledged
        })?;
        let queued = first_in(&|end| end.last_queued > state.dequeued, &|entry| {
            matches!(entry.record, Record::Queued { .. }) && entry.id > state.dequeued
        })?;

        let is_empty = tail.position().offset() == HEADER_LEN;
        // The owner reads the reset next, and could not tell a file that fails from one without a reset.
        let first = link.cache.map_unverified(sequence_start.segment())?;
        let mut journal = Journal::new(tail, state, self.epoch, sequence_start, link);
        journal.sequence_start.provide(first);
        if is_empty {
            journal.write(&self.checkpoint());
        }
        Ok(Recovered {
            journal,
            last_id: self.last_id,
            last_time_ns: self.last_time_ns,
            last_inbound_time_ns: self.last_inbound_time_ns,
            unacknowledged,
            queued,
            tears,
        })
    }
}

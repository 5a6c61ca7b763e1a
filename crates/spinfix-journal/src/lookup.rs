//! Finding the messages of the current sequence by number.

use std::ops::Range;
use std::sync::Arc;

use crate::cache::SegmentCache;
use crate::index::RECORDS_BETWEEN_MARKS;
use crate::segment::{HEADER_LEN, Segment};
use crate::{Cursor, Entry, Position, Record, Sent};

/// How many records a resend reads on from its last message before it uses the marks instead.
const NEARBY_RECORDS: usize = 16;

pub(crate) struct Lookup {
    cache: Arc<SegmentCache>,
    /// Where the current sequence begins.
    start: Position,
    /// Where the last search ended.
    last_found: Option<Cursor>,
    /// The sealed segment that was mapped last for a search.
    loaded: Option<Arc<Segment>>,
    /// Numbers that a search has found to have no record, so that a resend passes a wide gap quickly.
    missing: Range<u64>,
    was_used: bool,
}

impl Lookup {
    pub(crate) fn new(cache: Arc<SegmentCache>, start: Position) -> Self {
        Self { cache, start, last_found: None, loaded: None, missing: 0..0, was_used: false }
    }

    pub(crate) fn start_sequence(&mut self, start: Position) {
        self.release();
        self.start = start;
        self.missing = 0..0;
    }

    /// Lets go of every segment.
    pub(crate) fn release(&mut self) {
        self.last_found.take().iter_mut().for_each(Cursor::release);
        let loaded = self.loaded.take().into_iter().chain(self.cache.take_lookup_answer());
        loaded.for_each(|segment| self.cache.release(segment));
    }

    /// Does so if there has been no search since the last call.
    pub(crate) fn release_if_unused(&mut self) {
        if !std::mem::take(&mut self.was_used) {
            self.release();
        }
    }

    /// Searches for a number that has been used, in `tail` or a segment that is mapped. False if it is in another.
    pub(crate) fn search(&mut self, seq_num: u64, tail: &Arc<Segment>) -> bool {
        self.was_used = true;
        if self.missing.contains(&seq_num) || self.search_nearby(seq_num) {
            return true;
        }
        let mut segment = self.mapped_segment_of(seq_num, tail);
        if segment.is_none()
            && let Some(answer) = self.cache.take_lookup_answer()
        {
            self.keep(answer);
            segment = self.mapped_segment_of(seq_num, tail);
        }
        segment.map(|segment| self.search_in(segment, seq_num)).is_some()
    }

    /// Has later searches look into `segment` too.
    pub(crate) fn keep(&mut self, segment: Arc<Segment>) {
        self.loaded.replace(segment).into_iter().for_each(|earlier| self.cache.release(earlier));
    }

    /// The message, if the last search ended at it.
    pub(crate) fn found(&self, seq_num: u64) -> Option<Sent<'_>> {
        match self.last_found.as_ref()?.entry()?.record {
            Record::Sent(sent) if sent.seq_num == seq_num => Some(sent),
            _ => None,
        }
    }

    fn search_nearby(&mut self, seq_num: u64) -> bool {
        let Some(cursor) = &mut self.last_found else { return false };
        cursor.seek_in_segment(NEARBY_RECORDS, |entry| reaches(entry, seq_num))
            && self.found(seq_num).is_some()
    }

    fn mapped_segment_of(&self, seq_num: u64, tail: &Arc<Segment>) -> Option<Arc<Segment>> {
        // Only from the start of the current sequence on do the numbers rise.
        let holds = |segment: &&Arc<Segment>| {
            let (index, first) = (segment.index(), self.start.segment());
            let has_begun = segment.number == first
                || (segment.number > first
                    && index.next_out_before().is_some_and(|before| before <= seq_num));
            has_begun && (segment.number == tail.number || seq_num < index.next_out_after())
        };
        let last_read = self.last_found.as_ref().and_then(Cursor::mapped_segment);
        [Some(tail), self.loaded.as_ref(), last_read].into_iter().flatten().find(holds).cloned()
    }

    fn search_in(&mut self, segment: Arc<Segment>, seq_num: u64) {
        let first = if segment.number == self.start.segment() { self.start.offset() } else { HEADER_LEN };
        let offset = segment.index().offset_before(seq_num, first).unwrap_or(first);
        let next_out_after = segment.index().next_out_after();
        let cursor = match &mut self.last_found {
            Some(cursor) => {
                cursor.jump_to(segment, offset);
                cursor
            }
            none => none.insert(Cursor::new(&self.cache, segment, offset)),
        };
        let is_reached = cursor.seek_in_segment(RECORDS_BETWEEN_MARKS, |entry| reaches(entry, seq_num));
        let next_stored = match cursor.entry().map(|entry| entry.record) {
            Some(record) if is_reached => record.outbound_number().unwrap_or(seq_num),
            None | Some(Record::Seal) => next_out_after,
            Some(_) => seq_num,
        };
        self.missing = seq_num..next_stored;
    }
}

/// Whether the message numbered `seq_num` is this record, or cannot come after it.
fn reaches(entry: &Entry<'_>, seq_num: u64) -> bool {
    match entry.record {
        Record::Sent(sent) => sent.seq_num >= seq_num,
        other => other.outbound_number().is_some_and(|next_out| next_out > seq_num),
    }
}

//! Finding the messages of the current sequence by MsgSeqNum.

use std::ops::Range;
use std::sync::Arc;

use super::cache::SegmentCache;
use super::cursor::Cursor;
use super::index::MAX_RECORDS_BETWEEN_POINTS;
use super::segment::Segment;
use crate::format::{Entry, Position, Record, SEGMENT_HEADER_LEN, Sent};

/// How many records a search reads after the last message found, before it uses the index instead.
const NEARBY_RECORDS: usize = 16;

pub(crate) struct Lookup {
    cache: Arc<SegmentCache>,
    /// Where the current sequence begins.
    start: Position,
    /// Where the last search ended.
    last_found: Option<Cursor>,
    /// The sealed segment that was mapped last for a search.
    loaded: Option<Arc<Segment>>,
    /// Numbers that are known to have no record, so that a resend passes a wide gap quickly.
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

    /// Releases every segment.
    pub(crate) fn release(&mut self) {
        if let Some(mut cursor) = self.last_found.take() {
            cursor.release();
        }
        if let Some(segment) = self.loaded.take() {
            self.cache.release(segment);
        }
        if let Some(segment) = self.cache.take_lookup_result() {
            self.cache.release(segment);
        }
    }

    /// Releases every segment if there has been no search since the last call.
    pub(crate) fn release_if_unused(&mut self) {
        if !std::mem::take(&mut self.was_used) {
            self.release();
        }
    }

    /// Searches for a MsgSeqNum that has been used. `current` is the writer's segment. Returns false if the number
    /// belongs to a segment that must be loaded first.
    pub(crate) fn search(&mut self, seq_num: u64, current: &Arc<Segment>) -> bool {
        self.was_used = true;
        if self.missing.contains(&seq_num) || self.search_nearby(seq_num) {
            return true;
        }
        let mut segment = self.mapped_segment_of(seq_num, current);
        if segment.is_none()
            && let Some(loaded) = self.cache.take_lookup_result()
        {
            self.set_loaded(loaded);
            segment = self.mapped_segment_of(seq_num, current);
        }
        let Some(segment) = segment else { return false };
        self.search_in(segment, seq_num);
        true
    }

    /// Makes `segment` available to later searches, in place of the segment that was loaded before.
    pub(crate) fn set_loaded(&mut self, segment: Arc<Segment>) {
        if let Some(earlier) = self.loaded.replace(segment) {
            self.cache.release(earlier);
        }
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
        cursor.seek_in_segment(NEARBY_RECORDS, |entry| ends_search(entry, seq_num))
            && self.found(seq_num).is_some()
    }

    fn mapped_segment_of(&self, seq_num: u64, current: &Arc<Segment>) -> Option<Arc<Segment>> {
        // The numbers increase only from the start of the current sequence on.
        let holds = |segment: &&Arc<Segment>| {
            let index = segment.index();
            let first = self.start.segment();
            let has_begun = segment.number() == first
                || (segment.number() > first
                    && index.next_out_before().is_some_and(|before| before <= seq_num));
            has_begun && (segment.number() == current.number() || seq_num < index.next_out_after())
        };
        let last_read = self.last_found.as_ref().and_then(Cursor::mapped_segment);
        [Some(current), self.loaded.as_ref(), last_read].into_iter().flatten().find(holds).cloned()
    }

    fn search_in(&mut self, segment: Arc<Segment>, seq_num: u64) {
        let first =
            if segment.number() == self.start.segment() { self.start.offset() } else { SEGMENT_HEADER_LEN };
        let offset = segment.index().offset_before(seq_num, first).unwrap_or(first);
        let next_out_after = segment.index().next_out_after();
        let cursor = match &mut self.last_found {
            Some(cursor) => {
                cursor.jump_to(segment, offset);
                cursor
            }
            none => none.insert(Cursor::new(&self.cache, segment, offset)),
        };
        let is_reached =
            cursor.seek_in_segment(MAX_RECORDS_BETWEEN_POINTS, |entry| ends_search(entry, seq_num));
        let next_stored = match cursor.entry().map(|entry| entry.record) {
            Some(record) if is_reached => record.outbound_number().unwrap_or(seq_num),
            None | Some(Record::Seal) => next_out_after,
            Some(_) => seq_num,
        };
        self.missing = seq_num..next_stored;
    }
}

/// Whether a search can stop at this record: it is the message `seq_num`, or that message cannot come later.
fn ends_search(entry: &Entry<'_>, seq_num: u64) -> bool {
    match entry.record {
        Record::Sent(sent) => sent.seq_num >= seq_num,
        other => other.outbound_number().is_some_and(|next_out| next_out > seq_num),
    }
}

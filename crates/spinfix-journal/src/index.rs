//! Where a segment's outbound messages are, by number. It can outlive the segment's mapping.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use crate::record;

/// The distance between two marks, and so the most that a search by sequence number reads.
const MARK_STRIDE: usize = 16 * 1024;
pub(crate) const RECORDS_BETWEEN_MARKS: usize = MARK_STRIDE / record::HEADER_LEN + 2;

/// A record's offset, and the next outbound number as it stood before that record.
#[derive(Default)]
struct Mark {
    offset: AtomicUsize,
    next_out: AtomicU64,
}

/// One thread adds marks, and any may read them.
pub(crate) struct Index {
    marks: Box<[Mark]>,
    count: AtomicUsize,
    /// The next outbound number at the start of the following segment, or 0 while that is unknown.
    next_out_after: AtomicU64,
}

impl Index {
    pub(crate) fn new(segment_len: usize) -> Self {
        let marks = (0..=segment_len / MARK_STRIDE).map(|_| Mark::default()).collect();
        Self { marks, count: AtomicUsize::new(0), next_out_after: AtomicU64::new(0) }
    }

    /// A copy with room for the marks of a segment that has grown.
    pub(crate) fn resized(&self, segment_len: usize) -> Self {
        let copy = Self::new(segment_len);
        for mark in self.marks() {
            copy.mark(mark.offset.load(Ordering::Relaxed), mark.next_out.load(Ordering::Relaxed));
        }
        copy
    }

    /// Marks the record at `offset`, and returns the offset at which the next mark is due.
    pub(crate) fn mark(&self, offset: usize, next_out: u64) -> usize {
        let count = self.count.load(Ordering::Relaxed);
        if let Some(mark) = self.marks.get(count) {
            mark.offset.store(offset, Ordering::Relaxed);
            mark.next_out.store(next_out, Ordering::Relaxed);
            self.count.store(count + 1, Ordering::Release);
        }
        offset + MARK_STRIDE
    }

    pub(crate) fn next_mark_at(&self) -> usize {
        self.last_marked().map_or(0, |offset| offset + MARK_STRIDE)
    }

    pub(crate) fn last_marked(&self) -> Option<usize> {
        self.marks().last().map(|mark| mark.offset.load(Ordering::Relaxed))
    }

    /// The next outbound number at the segment's first record.
    pub(crate) fn next_out_before(&self) -> Option<u64> {
        self.marks().first().map(|mark| mark.next_out.load(Ordering::Relaxed))
    }

    pub(crate) fn next_out_after(&self) -> u64 {
        self.next_out_after.load(Ordering::Acquire)
    }

    pub(crate) fn set_next_out_after(&self, next_out: u64) {
        self.next_out_after.store(next_out, Ordering::Release);
    }

    /// The last marked offset past `after` that comes before the message numbered `seq_num`.
    pub(crate) fn offset_before(&self, seq_num: u64, after: usize) -> Option<usize> {
        let marks = self.marks();
        let marks = &marks[marks.partition_point(|mark| mark.offset.load(Ordering::Relaxed) <= after)..];
        let earlier =
            &marks[..marks.partition_point(|mark| mark.next_out.load(Ordering::Relaxed) <= seq_num)];
        earlier.last().map(|mark| mark.offset.load(Ordering::Relaxed))
    }

    fn marks(&self) -> &[Mark] {
        &self.marks[..self.count.load(Ordering::Acquire)]
    }
}

//! A sparse index from outbound MsgSeqNum to offset, for one segment. It can outlive the segment's mapping.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use crate::format::RECORD_HEADER_LEN;

/// The distance in bytes between two index points, which bounds how much a search by MsgSeqNum reads.
const STRIDE: usize = 16 * 1024;
pub(super) const MAX_RECORDS_BETWEEN_POINTS: usize = STRIDE / RECORD_HEADER_LEN + 2;

/// A record's offset, and the next outbound MsgSeqNum before that record.
#[derive(Default)]
struct IndexPoint {
    offset: AtomicUsize,
    next_out: AtomicU64,
}

/// One thread adds points, and any thread may read them.
pub(crate) struct Index {
    points: Box<[IndexPoint]>,
    count: AtomicUsize,
    /// The next outbound MsgSeqNum at the start of the following segment, or 0 while that is unknown.
    next_out_after: AtomicU64,
}

impl Index {
    pub(super) fn new(segment_len: usize) -> Self {
        let points = (0..=segment_len / STRIDE).map(|_| IndexPoint::default()).collect();
        Self { points, count: AtomicUsize::new(0), next_out_after: AtomicU64::new(0) }
    }

    /// A copy with room for the points of a segment that has grown.
    pub(super) fn resized(&self, segment_len: usize) -> Self {
        let copy = Self::new(segment_len);
        for point in self.points() {
            copy.add_point(point.offset.load(Ordering::Relaxed), point.next_out.load(Ordering::Relaxed));
        }
        copy
    }

    /// Adds a point for the record at `offset`. Returns the offset at which the next point is due.
    pub(crate) fn add_point(&self, offset: usize, next_out: u64) -> usize {
        let count = self.count.load(Ordering::Relaxed);
        if let Some(point) = self.points.get(count) {
            point.offset.store(offset, Ordering::Relaxed);
            point.next_out.store(next_out, Ordering::Relaxed);
            self.count.store(count + 1, Ordering::Release);
        }
        offset + STRIDE
    }

    pub(crate) fn next_point_at(&self) -> usize {
        self.last_offset().map_or(0, |offset| offset + STRIDE)
    }

    /// The offset of the last point.
    pub(crate) fn last_offset(&self) -> Option<usize> {
        self.points().last().map(|point| point.offset.load(Ordering::Relaxed))
    }

    /// The next outbound MsgSeqNum at the segment's first record.
    pub(crate) fn next_out_before(&self) -> Option<u64> {
        self.points().first().map(|point| point.next_out.load(Ordering::Relaxed))
    }

    pub(super) fn next_out_after(&self) -> u64 {
        self.next_out_after.load(Ordering::Acquire)
    }

    pub(crate) fn set_next_out_after(&self, next_out: u64) {
        self.next_out_after.store(next_out, Ordering::Release);
    }

    /// The offset of the last point that is after the offset `after`, and not after the message `seq_num`.
    pub(super) fn offset_before(&self, seq_num: u64, after: usize) -> Option<usize> {
        let points = self.points();
        let points = &points[points.partition_point(|point| point.offset.load(Ordering::Relaxed) <= after)..];
        let earlier =
            &points[..points.partition_point(|point| point.next_out.load(Ordering::Relaxed) <= seq_num)];
        earlier.last().map(|point| point.offset.load(Ordering::Relaxed))
    }

    fn points(&self) -> &[IndexPoint] {
        &self.points[..self.count.load(Ordering::Acquire)]
    }
}

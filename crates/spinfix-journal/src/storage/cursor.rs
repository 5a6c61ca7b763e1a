//! Reading a journal's records in order.

use std::sync::{Arc, OnceLock};

use super::cache::SegmentCache;
use super::segment::Segment;
use crate::format::{Entry, Position, Record, SEGMENT_HEADER_LEN};

/// The pages that a cursor has read are released each time that it has moved this many bytes.
const RELEASE_STRIDE: usize = 2 << 20;

/// Reads records in order, while the journal grows. A cursor keeps its segment mapped, and retention deletes
/// neither that segment nor a later one. The manager releases the pages that the cursor has passed.
///
/// At a seal, the next segment may not be mapped. [`advance`](Self::advance) and [`seek`](Self::seek) then map it on
/// the calling thread. The loop uses [`try_advance`](Self::try_advance) and [`try_seek`](Self::try_seek), which stay
/// at the seal until the manager has mapped the next segment.
#[derive(Clone)]
pub struct Cursor {
    cache: Arc<SegmentCache>,
    position: Position,
    /// Unset if the segment will be mapped at the first read. `None` if the file could not be mapped.
    segment: OnceLock<Option<Arc<Segment>>>,
}

impl Cursor {
    pub(crate) fn new(cache: &Arc<SegmentCache>, segment: Arc<Segment>, offset: usize) -> Self {
        let position = Position::new(segment.number(), offset);
        Self { cache: Arc::clone(cache), position, segment: Some(segment).into() }
    }

    /// A cursor that maps its segment when it is first read.
    pub(crate) fn unmapped(cache: &Arc<SegmentCache>, position: Position) -> Self {
        Self { cache: Arc::clone(cache), position, segment: OnceLock::new() }
    }

    /// Releases the segment, and keeps the position.
    pub(crate) fn release(&mut self) {
        if let Some(segment) = self.segment.take().flatten() {
            self.cache.release(segment);
        }
    }

    pub(super) fn mapped_segment(&self) -> Option<&Arc<Segment>> {
        self.segment.get()?.as_ref()
    }

    fn segment(&self) -> Option<&Arc<Segment>> {
        let map = || self.cache.map_unverified(self.position.segment());
        self.segment.get_or_init(|| map().inspect_err(|error| self.cache.report_failure(error)).ok()).as_ref()
    }

    /// The position of the record under the cursor.
    pub fn position(&self) -> Position {
        self.position
    }

    /// The record under the cursor; `None` at the end.
    pub fn entry(&self) -> Option<Entry<'_>> {
        self.segment()?.entry(self.position.offset()).map(|(entry, _)| entry)
    }

    /// Moves past the record under the cursor. It may open and map a file. If that fails, the cursor returns no
    /// more records, and the journal has a [read failure](crate::Journal::take_read_failure).
    pub fn advance(&mut self) {
        if self.advance_in_segment() {
            return;
        }
        let next = self.segment().and_then(|sealed| sealed.next());
        let position = Position::new(self.position.segment() + 1, SEGMENT_HEADER_LEN);
        self.release();
        self.position = position;
        if next.is_some() {
            self.segment = next.into();
        }
    }

    /// Moves past the record under the cursor, without file I/O. Returns false if the record is a seal and the next
    /// segment is not mapped yet. The manager then maps that segment and wakes the loop.
    pub fn try_advance(&mut self) -> bool {
        if self.advance_in_segment() {
            return true;
        }
        let Some(next) = self.segment().and_then(|sealed| self.cache.try_next(sealed)) else { return false };
        self.jump_to(next, SEGMENT_HEADER_LEN);
        true
    }

    /// Returns false, and does not move, at a seal.
    fn advance_in_segment(&mut self) -> bool {
        match self.segment().and_then(|segment| segment.entry(self.position.offset())) {
            Some((Entry { record: Record::Seal, .. }, _)) => return false,
            Some((_, size)) => self.move_to(self.position.offset() + size),
            None => {}
        }
        true
    }

    pub(super) fn jump_to(&mut self, segment: Arc<Segment>, offset: usize) {
        if self.mapped_segment().is_some_and(|own| Arc::ptr_eq(own, &segment)) {
            self.move_to(offset);
        } else {
            self.release();
            self.position = Position::new(segment.number(), offset);
            self.segment = Some(segment).into();
        }
    }

    fn move_to(&mut self, offset: usize) {
        if offset / RELEASE_STRIDE != self.position.offset() / RELEASE_STRIDE
            && let Some(segment) = self.mapped_segment()
        {
            self.cache.mark_used(segment);
        }
        self.position = Position::new(self.position.segment(), offset);
    }

    /// Moves to the next record that is `wanted`, and subtracts one from `budget` for each record that it reads.
    /// Returns false if the budget or the journal ends first. It may open and map files.
    pub fn seek(&mut self, budget: &mut usize, wanted: impl Fn(&Entry<'_>) -> bool) -> bool {
        self.seek_by(budget, wanted, |cursor| {
            cursor.advance();
            true
        })
    }

    /// Like [`seek`](Self::seek), but without file I/O. It also returns false where
    /// [`try_advance`](Self::try_advance) does.
    pub fn try_seek(&mut self, budget: &mut usize, wanted: impl Fn(&Entry<'_>) -> bool) -> bool {
        self.seek_by(budget, wanted, Self::try_advance)
    }

    pub(crate) fn seek_in_segment(&mut self, mut budget: usize, wanted: impl Fn(&Entry<'_>) -> bool) -> bool {
        self.seek_by(&mut budget, wanted, Self::advance_in_segment)
    }

    fn seek_by(
        &mut self,
        budget: &mut usize,
        wanted: impl Fn(&Entry<'_>) -> bool,
        advance: impl Fn(&mut Self) -> bool,
    ) -> bool {
        while *budget > 0 {
            let Some(entry) = self.entry() else { break };
            *budget -= 1;
            if wanted(&entry) {
                return true;
            }
            if !advance(self) {
                break;
            }
        }
        false
    }
}

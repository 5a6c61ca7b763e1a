//! Places in a journal, and reading from them.

use std::sync::{Arc, OnceLock};

use crate::cache::SegmentCache;
use crate::segment::{HEADER_LEN, Segment};
use crate::{Entry, Record};

/// A reader has its pages given back each time that it has passed this many bytes.
const SWEEP_STRIDE: usize = 2 << 20;

/// A place in a journal. Later places compare greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(pub(crate) u64);

impl Position {
    /// The least position after this one. Once that is synced, so is a record that starts here.
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    #[inline]
    pub(crate) fn new(segment: u64, offset: usize) -> Self {
        Self(segment << 32 | offset as u64)
    }

    #[inline]
    pub(crate) fn segment(self) -> u64 {
        self.0 >> 32
    }

    #[inline]
    pub(crate) fn offset(self) -> usize {
        self.0 as u32 as usize
    }
}

/// Reads records in order, while the journal grows. It keeps its segment mapped and all from there on on the disk,
/// and has the keeper give back the pages that it has passed.
///
/// At a seal, the next segment may not be mapped. [`advance`](Self::advance) and [`seek`](Self::seek) then map it on
/// the calling thread. The loop uses [`try_advance`](Self::try_advance) and [`try_seek`](Self::try_seek), which stay
/// at the seal until the keeper has.
#[derive(Clone)]
pub struct Cursor {
    cache: Arc<SegmentCache>,
    position: Position,
    /// Empty until it is read, if the keeper did not provide it, and `None` if the file could not be mapped.
    segment: OnceLock<Option<Arc<Segment>>>,
}

impl Cursor {
    pub(crate) fn new(cache: &Arc<SegmentCache>, segment: Arc<Segment>, offset: usize) -> Self {
        let position = Position::new(segment.number, offset);
        Self { cache: Arc::clone(cache), position, segment: Some(segment).into() }
    }

    /// One that maps its segment when it is first read.
    pub(crate) fn unmapped(cache: &Arc<SegmentCache>, position: Position) -> Self {
        Self { cache: Arc::clone(cache), position, segment: OnceLock::new() }
    }

    /// Gives it its segment, which has been mapped elsewhere.
    pub(crate) fn provide(&mut self, segment: Arc<Segment>) {
        self.segment = Some(segment).into();
    }

    /// Lets go of the segment, and keeps the position.
    pub(crate) fn release(&mut self) {
        self.segment.take().flatten().into_iter().for_each(|segment| self.cache.release(segment));
    }

    pub(crate) fn mapped_segment(&self) -> Option<&Arc<Segment>> {
        self.segment.get()?.as_ref()
    }

    fn segment(&self) -> Option<&Arc<Segment>> {
        let map = || self.cache.map_unverified(self.position.segment());
        self.segment.get_or_init(|| map().inspect_err(|error| self.cache.report(error)).ok()).as_ref()
    }

    /// Where the cursor stands.
    pub fn position(&self) -> Position {
        self.position
    }

    /// The record under the cursor; `None` at the end.
    pub fn entry(&self) -> Option<Entry<'_>> {
        self.segment()?.entry(self.position.offset()).map(|(entry, _)| entry)
    }

    /// Moves past the record under the cursor. It may open and map a file. If that fails, the cursor shows no
    /// more records, and the journal has a [read failure](crate::Journal::take_read_failure).
    pub fn advance(&mut self) {
        if self.advance_in_segment() {
            return;
        }
        let next = self.segment().and_then(|sealed| sealed.next());
        let position = Position::new(self.position.segment() + 1, HEADER_LEN);
        self.release();
        self.position = position;
        next.into_iter().for_each(|next| self.provide(next));
    }

    /// Moves past the record under the cursor, without touching a file. False if that is a seal, and the keeper has
    /// yet to map the next segment: it wakes the owner when it has.
    pub fn try_advance(&mut self) -> bool {
        if self.advance_in_segment() {
            return true;
        }
        let next = self.segment().and_then(|sealed| self.cache.try_next(sealed));
        next.map(|next| self.jump_to(next, HEADER_LEN)).is_some()
    }

    /// False at a seal.
    fn advance_in_segment(&mut self) -> bool {
        match self.segment().and_then(|segment| segment.entry(self.position.offset())) {
            Some((Entry { record: Record::Seal, .. }, _)) => return false,
            Some((_, size)) => self.move_to(self.position.offset() + size),
            None => {}
        }
        true
    }

    pub(crate) fn jump_to(&mut self, segment: Arc<Segment>, offset: usize) {
        if self.mapped_segment().is_some_and(|own| Arc::ptr_eq(own, &segment)) {
            self.move_to(offset);
        } else {
            self.release();
            self.position = Position::new(segment.number, offset);
            self.segment = Some(segment).into();
        }
    }

    fn move_to(&mut self, offset: usize) {
        if offset / SWEEP_STRIDE != self.position.offset() / SWEEP_STRIDE {
            self.mapped_segment().into_iter().for_each(|segment| self.cache.note_use(segment));
        }
        self.position = Position::new(self.position.segment(), offset);
    }

    /// Moves to the next record that is `wanted`, spending one of `budget` on each that it looks at.
    /// False if the budget or the journal ends first. It may open and map files.
    pub fn seek(&mut self, budget: &mut usize, wanted: impl Fn(&Entry<'_>) -> bool) -> bool {
        self.seek_by(budget, wanted, |cursor| {
            cursor.advance();
            true
        })
    }

    /// Like [`seek`](Self::seek), but it touches no file, and is also false where
    /// [`try_advance`](Self::try_advance) is.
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

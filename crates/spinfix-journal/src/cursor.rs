//! Places in a journal, and reading from them.

use std::sync::Arc;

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

/// Reads records in order, while the journal grows. It keeps its segment and all later ones mapped and on the
/// disk, and has the keeper give back the pages that it has passed.
#[derive(Clone)]
pub struct Cursor {
    pub(crate) segment: Arc<Segment>,
    pub(crate) offset: usize,
}

impl Cursor {
    pub(crate) fn at_start(segment: &Arc<Segment>) -> Self {
        Self { segment: Arc::clone(segment), offset: HEADER_LEN }
    }

    /// Where the cursor stands.
    pub fn position(&self) -> Position {
        Position::new(self.segment.number, self.offset)
    }

    /// The record under the cursor; `None` at the end.
    pub fn entry(&self) -> Option<Entry<'_>> {
        self.segment.entry(self.offset).map(|(entry, _)| entry)
    }

    /// Moves past the record under the cursor.
    pub fn advance(&mut self) {
        match (self.segment.entry(self.offset), self.segment.next.get()) {
            (Some((Entry { record: Record::Seal, .. }, _)), Some(next)) => self.jump_to(Self::at_start(next)),
            (Some((_, size)), _) => self.move_to(self.offset + size),
            (None, _) => {}
        }
    }

    pub(crate) fn jump_to(&mut self, other: Self) {
        if self.segment.number == other.segment.number {
            self.move_to(other.offset);
        } else {
            self.segment.note_use();
            *self = other;
        }
    }

    fn move_to(&mut self, offset: usize) {
        if offset / SWEEP_STRIDE != self.offset / SWEEP_STRIDE {
            self.segment.note_use();
        }
        self.offset = offset;
    }

    /// Moves to the next record that is `wanted`, spending one of `budget` on each that it looks at.
    /// False if the budget or the journal ends first.
    pub fn seek(&mut self, budget: &mut usize, wanted: impl Fn(&Entry<'_>) -> bool) -> bool {
        while *budget > 0 {
            let Some(entry) = self.entry() else { break };
            *budget -= 1;
            if wanted(&entry) {
                return true;
            }
            self.advance();
        }
        false
    }
}

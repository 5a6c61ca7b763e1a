//! A position in a journal.

/// A segment number and an offset in that segment. Later positions compare greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(u64);

impl Position {
    /// The smallest position after this one. Once the journal is synced up to the result, a record that starts at
    /// `self` is on the disk.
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

    #[inline]
    pub(crate) fn from_word(word: u64) -> Self {
        Self(word)
    }

    #[inline]
    pub(crate) fn to_word(self) -> u64 {
        self.0
    }
}

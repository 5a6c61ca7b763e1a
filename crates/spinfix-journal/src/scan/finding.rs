//! What a scan reports.

use std::path::PathBuf;

use crate::format::{Entry, Epoch, Position};

/// What [`scan`](crate::scan()) reports.
#[derive(Debug)]
pub enum Finding<'a> {
    /// A valid record.
    Record {
        /// The number of its segment.
        segment: u64,
        /// Its offset in the segment.
        offset: usize,
        /// The record.
        entry: Entry<'a>,
    },
    /// Bytes that are wrong or missing.
    Damage(Damage),
    /// An unfinished write with no valid record after it. A running gateway may still be writing it.
    TornTail {
        /// The segment.
        path: PathBuf,
        /// Where the valid records end.
        offset: usize,
        /// An upper bound on the bytes of records that are lost.
        len: usize,
    },
}

/// A part of a journal that cannot be read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage {
    /// The segment.
    pub path: PathBuf,
    /// Where the unreadable part starts.
    pub offset: usize,
    /// An upper bound on the bytes of records that are lost, if one is known.
    pub len: Option<usize>,
    /// What is wrong.
    pub cause: &'static str,
}

/// A [`Finding`] with the details that recovery and repair need.
pub(crate) enum ScanItem<'a> {
    Record { at: Position, epoch: Epoch, entry: Entry<'a> },
    Lost { damage: Damage, is_torn: bool },
}

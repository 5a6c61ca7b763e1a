//! Choosing the segments that opening replays. A replay can start at any segment that has a valid checkpoint.

use std::path::Path;

use crate::error::OpenError;
use crate::format::State;
use crate::options::MIN_SEGMENT_LEN;
use crate::storage::SegmentStart;

/// The sealed segments before the newest are replayed too, up to this total length.
const RECENT_LEN: usize = 512 * 1024;
/// A segment that was sealed this long before the newest segment began is not replayed: the kernel has certainly
/// written it to the disk.
const RECENT_NS: u64 = 600 * 1_000_000_000;

/// Reads the headers and checkpoints of a journal whose segments are numbered from `first` on, without a gap.
pub(super) struct ReplayRange<'a> {
    folder: &'a Path,
    first: u64,
}

impl<'a> ReplayRange<'a> {
    pub(super) fn new(folder: &'a Path, first: u64) -> Self {
        Self { folder, first }
    }

    /// The last segment up to `last` that has a checkpoint, and so is not an unused spare.
    pub(super) fn newest(&self, last: u64) -> Result<u64, OpenError> {
        self.last_where(last, |start| start.checkpoint.is_some())
    }

    /// The first of the recent segments, which are always replayed.
    pub(super) fn first_recent(&self, newest: u64) -> Result<u64, OpenError> {
        if newest == self.first {
            return Ok(newest);
        }
        let began_ns = SegmentStart::read(self.folder, newest)?.checkpoint.map_or(0, |at| at.time_ns);
        let mut from = newest;
        let mut total_len = 0usize;
        for number in (self.first..newest).rev() {
            let start = SegmentStart::read(self.folder, number)?;
            total_len = total_len.saturating_add(start.header.map_or(MIN_SEGMENT_LEN, |header| header.len));
            if total_len > RECENT_LEN {
                break;
            }
            if start.checkpoint.is_some() || number == self.first {
                from = number;
            }
            if start.checkpoint.is_some_and(|at| began_ns.saturating_sub(at.time_ns) > RECENT_NS) {
                break;
            }
        }
        Ok(from)
    }

    /// The first segment that may not be completely on the disk. It is at most `last`.
    pub(super) fn first_unsynced(&self, last: u64) -> Result<u64, OpenError> {
        self.last_where(last, |start| start.is_synced() && start.checkpoint.is_some())
    }

    /// The first segment that may hold a message or a queued send that is unfinished in `state`. It is at most `last`.
    pub(super) fn first_unfinished(&self, last: u64, state: &State) -> Result<u64, OpenError> {
        self.last_where(last, |start| {
            start.checkpoint.is_some_and(|at| state.has_finished_work_of(&at.state))
        })
    }

    /// The last segment up to `last` that `is_wanted`, or the journal's first segment if there is none.
    fn last_where(&self, last: u64, is_wanted: impl Fn(&SegmentStart) -> bool) -> Result<u64, OpenError> {
        for number in (self.first + 1..=last).rev() {
            if is_wanted(&SegmentStart::read(self.folder, number)?) {
                return Ok(number);
            }
        }
        Ok(self.first)
    }
}

//! Choosing the segments that opening replays. Each starts with a checkpoint, so it needs none before it.

use std::path::Path;

use crate::head::Head;
use crate::{OpenError, State};

/// Sealed segments before the newest are replayed too, for as long as their lengths add up to no more than this.
const RECENT_LEN: usize = 512 * 1024;
/// The kernel has long written back what was sealed this much earlier than the newest segment began.
const RECENT_NS: u64 = 600 * 1_000_000_000;

/// A journal's files, which are numbered from `first` on without a gap.
pub(super) struct Files<'a> {
    pub(super) folder: &'a Path,
    pub(super) first: u64,
}

impl Files<'_> {
    /// The last segment up to `last` that has been begun.
    pub(super) fn newest(&self, last: u64) -> Result<u64, OpenError> {
        self.last_where(last, |head| head.checkpoint.is_some())
    }

    /// The first segment to replay in any case.
    pub(super) fn recent(&self, newest: u64) -> Result<u64, OpenError> {
        if newest == self.first {
            return Ok(newest);
        }
        let began_ns = Head::read(self.folder, newest)?.checkpoint.map_or(0, |at| at.time_ns);
        let (mut from, mut len) = (newest, 0usize);
        for number in (self.first..newest).rev() {
            let head = Head::read(self.folder, number)?;
            len = len.saturating_add(head.header.map_or(crate::keeper::MIN_SEGMENT_LEN, |header| header.len));
            if len > RECENT_LEN {
                break;
            }
            if head.checkpoint.is_some() || number == self.first {
                from = number;
            }
            if head.checkpoint.is_some_and(|at| began_ns.saturating_sub(at.time_ns) > RECENT_NS) {
                break;
            }
        }
        Ok(from)
    }

    /// The last segment up to `last` before which all is known to be on the disk.
    pub(super) fn synced_before(&self, last: u64) -> Result<u64, OpenError> {
        self.last_where(last, |head| head.shows_sync() && head.checkpoint.is_some())
    }

    /// The last segment up to `last` before which `state` leaves no message unacknowledged and no send waiting.
    pub(super) fn finished_before(&self, last: u64, state: &State) -> Result<u64, OpenError> {
        self.last_where(last, |head| head.checkpoint.is_some_and(|at| state.has_finished_work_of(&at.state)))
    }

    /// The first segment if none is `wanted`.
    fn last_where(&self, last: u64, wanted: impl Fn(&Head) -> bool) -> Result<u64, OpenError> {
        for number in (self.first + 1..=last).rev() {
            if wanted(&Head::read(self.folder, number)?) {
                return Ok(number);
            }
        }
        Ok(self.first)
    }
}

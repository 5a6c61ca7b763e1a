//! Watching the free space of a copy-on-write file system.

use std::time::Duration;

use crate::options::RESERVE;
use crate::storage::{CopyOnWrite, Folder, MIN_FREE_SPACE, Segment, Space, free_bytes, unshare};

const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// With this much free space, one check a second is enough.
const HIGH_FREE_SPACE: u64 = 8 << 30;
const SLOW_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// Unsharing delays the writer's page faults, so it is done only if the disk could soon be full.
const UNSHARE_BELOW: u64 = 1 << 30;

/// Returns what the free space allows the writer to do, and the time until the next check. The writer is at `offset`
/// in `current`.
pub(super) fn check(
    folder: &Folder,
    current: &Segment,
    offset: usize,
    spare: Option<&Segment>,
) -> (Space, Duration) {
    // If this fails, the next file operation reports the file system's error.
    let free = free_bytes(folder.path()).unwrap_or(u64::MAX);
    if free < UNSHARE_BELOW && folder.copy_on_write() == Some(CopyOnWrite::Xfs) {
        let unshare_from = |segment: &Segment, offset| {
            // If this fails for lack of space, the free space is or will soon be below the minimum.
            let _ = folder.open_segment(segment.number()).and_then(|file| unshare(&file, offset));
        };
        unshare_from(current, offset);
        if let Some(spare) = spare {
            unshare_from(spare, 0);
        }
    }
    let space = if free >= MIN_FREE_SPACE {
        Space::Enough
    } else if current.prefault(offset..offset + RESERVE).is_ok() {
        Space::Low
    } else {
        Space::Exhausted
    };
    (space, if free >= HIGH_FREE_SPACE { SLOW_CHECK_INTERVAL } else { CHECK_INTERVAL })
}

//! Watching the free space of a file system that copies on write.

use std::time::Duration;

use super::link::Space;
use crate::file_system::{CopyOnWrite, FREE_SPACE_FLOOR, free_bytes, unshare};
use crate::folder::Folder;
use crate::journal::RESERVE;
use crate::segment::Segment;

const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// With this much free, a check each second is enough.
const AMPLE: u64 = 8 << 30;
const AMPLE_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// Unsharing holds up the writer's page faults, so it is done only where the disk could soon be full.
const UNSHARE_BELOW: u64 = 1 << 30;

/// What the writer, which stands at `offset` of `current`, may still do, and when to look again.
pub(super) fn check(
    folder: &Folder,
    current: &Segment,
    offset: usize,
    spare: Option<&Segment>,
) -> (Space, Duration) {
    // A file system that does not answer gives its error to the next write of a file.
    let free = free_bytes(folder.path()).unwrap_or(u64::MAX);
    if free < UNSHARE_BELOW && folder.copy_on_write() == Some(CopyOnWrite::Xfs) {
        for (segment, offset) in [(current, offset)].into_iter().chain(spare.map(|spare| (spare, 0))) {
            // If it fails for want of space, the floor has been reached, or is about to be.
            let _ = folder.open_segment(segment.number).and_then(|file| unshare(&file, offset));
        }
    }
    let space = if free >= FREE_SPACE_FLOOR {
        Space::Enough
    } else if current.touch(offset..offset + RESERVE).is_ok() {
        Space::Low
    } else {
        Space::Exhausted
    };
    (space, if free >= AMPLE { AMPLE_CHECK_INTERVAL } else { CHECK_INTERVAL })
}

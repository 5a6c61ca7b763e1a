//! Finding where the current sequence began, if that is before the replayed segments.

use std::ops::Range;

use super::replay::Replay;
use crate::error::OpenError;
use crate::format::{Epoch, Position, SEGMENT_HEADER_LEN};
use crate::storage::{Folder, SequenceRange, verify_sealed};

/// Searches the segments `numbers` backwards for the last reset. `epoch` and `next_out` are the values at the
/// checkpoint that follows those segments. Returns `None` if the sequence began before them.
///
/// The epoch wraps, so equal epochs in two checkpoints do not prove that no reset lies between them. The search
/// therefore reads every record back to the reset, or back to the range that `hint` covers.
pub(super) fn find_sequence_start(
    folder: &Folder,
    numbers: Range<u64>,
    epoch: Epoch,
    mut next_out: u64,
    hint: Option<SequenceRange>,
) -> Result<Option<Position>, OpenError> {
    for number in numbers.rev() {
        if let Some(hint) = hint.filter(|hint| (hint.start.segment()..hint.until).contains(&number)) {
            return Ok(Some(hint.start));
        }
        let mut replay = Replay::default();
        let segment = verify_sealed(folder.path(), folder.is_durable(), number, |at, epoch, entry| {
            replay.apply(at, epoch, entry)
        })?;
        if segment.hole() == Some(SEGMENT_HEADER_LEN) {
            continue;
        }
        // A reset was lost, either after a hole in this segment, or in a later segment that is lost completely.
        if replay.epoch() != epoch || replay.state().next_out > next_out {
            return Ok(Some(Position::new(number, segment.hole().unwrap_or(segment.len()))));
        }
        if let Some(start) = replay.sequence_start() {
            return Ok(Some(start));
        }
        next_out = segment.index().next_out_before().unwrap_or(next_out);
    }
    Ok(None)
}

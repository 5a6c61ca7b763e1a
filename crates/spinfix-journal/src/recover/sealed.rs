//! Checking a sealed segment that opening did not have to replay.
//!
//! The session may have traded for long since it was written, so nothing found here takes later records back.

use std::path::Path;

use super::found::Found;
use super::remainder::was_never_written;
use super::replay::Replay;
use crate::hint::Span;
use crate::record::Epoch;
use crate::segment::{HEADER_LEN, Segment};
use crate::{OpenError, Position};

/// A segment with its index. It is readable up to its seal, or up to a hole that power loss left.
pub(crate) struct Verified {
    pub(crate) segment: Segment,
    replay: Replay,
}

/// Fails on damage.
pub(crate) fn verify_sealed(folder: &Path, is_durable: bool, number: u64) -> Result<Verified, OpenError> {
    let (mut found, mut replay) = (Found::open(folder, is_durable, number)?, Replay::default());
    if let Some(offset) = replay.segment(&mut found)? {
        if is_durable || found.synced() > offset || !was_never_written(&mut found, offset) {
            let cause = "no record can be read, and later files go on";
            return Err(OpenError::Damaged { path: found.path, offset, cause });
        }
        tracing::warn!(
            "{} has a hole at byte {offset}, as after a loss of power; the session gap-fills what it sent from \
             there to the end of that file",
            found.path.display()
        );
        found.segment.end_at_hole(offset);
    }
    found.segment.set_read_ahead(true);
    Ok(Verified { segment: found.segment, replay })
}

/// Where the sequence began that is current at the checkpoint of segment `later`, which has this epoch and next
/// outbound number. `None` if that is before segment `first`.
///
/// Epochs wrap, so checkpoints alone cannot show that no reset lies between them: it reads every record back to the
/// reset, or to where `hint` takes over.
pub(super) fn find_sequence_start(
    (folder, is_durable): (&Path, bool),
    (first, later): (u64, u64),
    (epoch, mut next_out): (Epoch, u64),
    hint: Option<Span>,
) -> Result<Option<Position>, OpenError> {
    for number in (first..later).rev() {
        if let Some(hint) = hint.filter(|hint| (hint.start.segment()..hint.until).contains(&number)) {
            return Ok(Some(hint.start));
        }
        let Verified { segment, replay } = verify_sealed(folder, is_durable, number)?;
        if segment.hole() == Some(HEADER_LEN) {
            continue;
        }
        // A reset was lost, in this segment's hole or with all of a later one.
        if replay.epoch != epoch || replay.state.next_out > next_out {
            return Ok(Some(Position::new(number, segment.hole().unwrap_or(segment.len()))));
        }
        if replay.sequence_start.is_some() {
            return Ok(replay.sequence_start);
        }
        next_out = segment.index().next_out_before().unwrap_or(next_out);
    }
    Ok(None)
}

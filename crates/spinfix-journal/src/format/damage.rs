//! The rule that tells what a crash can leave from damage. Opening, loading an old segment and scanning all use it.
//!
//! A crash can end the valid records of a segment in two ways:
//!
//! - A *torn tail* is an unfinished write with no valid record after it.
//! - A *hole* is a sector that never reached the disk, while later records did. Only a power loss causes this.
//!
//! Anything else is *damage*.

use super::header::{SECTOR, SEGMENT_HEADER_LEN};
use super::record::declared_len;
use super::segment_bytes::SegmentBytes;
use super::words::{is_zero, split_words};

const UNKNOWN_KIND: &str = "the record has an unknown kind";
const WAS_SYNCED: &str = "the bytes had been synced to the disk";
pub(crate) const RECORDS_FOLLOW: &str = "no valid record starts there, but the journal continues after it";
pub(crate) const NO_ROOM_FOR_SEAL: &str = "the records leave no room for a seal";

/// Whether a reader accepts a hole, or counts it as damage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holes {
    Accept,
    Reject,
}

/// What a reader knows about the segments after the one that it checks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LaterSegments {
    /// A sync has reached one of them, so it has also covered all earlier segments.
    pub(crate) is_synced: bool,
    /// One of them holds a valid record.
    pub(crate) has_record: bool,
}

impl LaterSegments {
    /// Adds what one more segment shows.
    pub(crate) fn include(&mut self, segment: SegmentBytes<'_>) {
        self.is_synced |= segment.synced() > SEGMENT_HEADER_LEN;
        self.has_record |= segment.find_record(SEGMENT_HEADER_LEN).is_some();
    }

    /// Whether the writer has reached one of them.
    pub(crate) fn is_used(self) -> bool {
        self.is_synced || self.has_record
    }
}

/// The valid records of `segment` stop at `offset`, without a seal. Returns the cause if that is damage, and `None`
/// if it is the normal end of the journal, a torn tail or an accepted hole.
pub(crate) fn find_damage(
    segment: SegmentBytes<'_>,
    offset: usize,
    later: LaterSegments,
    holes: Holes,
) -> Option<&'static str> {
    if segment.has_valid_checksum(offset) {
        return Some(UNKNOWN_KIND);
    }
    if segment.synced() > offset || later.is_synced {
        return Some(WAS_SYNCED);
    }
    // The normal end of a journal is an empty sector too, so opening does not have to search the rest of the file.
    let records_may_follow = holes == Holes::Accept && reaches_unwritten_sector(segment, offset);
    if !records_may_follow && (later.has_record || segment.find_record(offset).is_some()) {
        return Some(RECORDS_FOLLOW);
    }
    if segment.header().is_some_and(|header| !header.has_room_for_seal(offset)) {
        return Some(NO_ROOM_FOR_SEAL);
    }
    None
}

/// Whether the invalid record at `offset` reaches into an empty sector, or past the end of a truncated file.
fn reaches_unwritten_sector(segment: SegmentBytes<'_>, offset: usize) -> bool {
    if segment.header().is_none() {
        return true;
    }
    let bytes = segment.as_slice();
    let Some(([first_word], _)) = bytes.get(offset..).and_then(split_words) else { return true };
    let declared_end = offset + declared_len(first_word).max(8);
    if declared_end > bytes.len() && segment.is_truncated() {
        return true;
    }
    // The length itself may be damaged, so the record ends no later than the next valid record.
    let end = declared_end.min(bytes.len());
    let end = segment.find_record_before(offset + 8, end).unwrap_or(end);
    // A sector that reached the disk before the record was written is empty only from the record's start on.
    let sector_starts = (offset.next_multiple_of(SECTOR)..end).step_by(SECTOR);
    std::iter::once(offset)
        .chain(sector_starts)
        .any(|from| is_zero(&bytes[from..bytes.len().min((from + 1).next_multiple_of(SECTOR))]))
}

//! Format 1 as bytes, with no I/O. `docs/journal.md` has the layout.

mod crc;
mod damage;
mod header;
mod position;
mod record;
mod segment_bytes;
mod state;
mod words;

pub(crate) use self::damage::{Holes, LaterSegments, NO_ROOM_FOR_SEAL, RECORDS_FOLLOW, find_damage};
pub(crate) use self::header::{
    FORMAT_VERSION, HEADER_IS_MISSING, HeaderError, OVERHEAD, SECTOR, SEGMENT_HEADER_LEN, SYNCED_WORD_AT,
    SegmentHeader, synced_word,
};
pub use self::position::Position;
pub(crate) use self::record::{
    ANNOTATION_PREFIX, Epoch, MIN_NUMBERED_LEN, RECORD_HEADER_LEN, declared_len, has_valid_checksum, padded,
};
pub use self::record::{Entry, MAX_NUMBER, Record, ResetKind, ResetOrigin, Sent};
pub(crate) use self::segment_bytes::SegmentBytes;
pub use self::state::State;
pub(crate) use self::words::{is_zero, len_without_trailing_zeros, split_words};

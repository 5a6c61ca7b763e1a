//! The header at the start of each segment.

use super::record::RECORD_HEADER_LEN;
use super::state::State;
use super::words::{is_zero, split_words};

pub(crate) const FORMAT_VERSION: u32 = 1;
/// The first record of a segment starts at this offset.
pub(crate) const SEGMENT_HEADER_LEN: usize = 64;
/// The bytes that every segment needs for its header, checkpoint and seal.
pub(crate) const OVERHEAD: usize = SEGMENT_HEADER_LEN + 2 * RECORD_HEADER_LEN + 8 * State::WORDS;
/// Where the header holds its [`synced_word`].
pub(crate) const SYNCED_WORD_AT: usize = 32;
/// The smallest unit that a disk writes, and so the smallest that a power loss can leave unwritten.
pub(crate) const SECTOR: usize = 512;
/// The cause to report where an [unwritten](Header::is_unwritten) header counts as damage.
pub(crate) const HEADER_IS_MISSING: &str = "its header is missing or incomplete";
const MAGIC: [u8; 8] = *b"spinfixj";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SegmentHeader {
    version: u32,
    pub(crate) number: u64,
    /// The length with which the file was created.
    pub(crate) len: usize,
    /// The bytes before this offset are known to be on the disk.
    pub(crate) synced: usize,
}

/// Why a segment file has no usable header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HeaderError {
    /// The header is valid, but has this unknown format.
    Version(u32),
    /// The header is damaged. The text says how.
    Invalid(&'static str),
}

impl SegmentHeader {
    pub(crate) fn encode(number: u64, len: usize, synced: usize) -> [u8; SEGMENT_HEADER_LEN] {
        let mut bytes = [0; SEGMENT_HEADER_LEN];
        bytes[..8].copy_from_slice(&MAGIC);
        bytes[8..16].copy_from_slice(&number.to_le_bytes());
        bytes[16..24].copy_from_slice(&(len as u64).to_le_bytes());
        bytes[24..28].copy_from_slice(&FORMAT_VERSION.to_le_bytes());
        let checksum = crc32c::crc32c(&bytes[..28]);
        bytes[28..32].copy_from_slice(&checksum.to_le_bytes());
        bytes[SYNCED_WORD_AT..][..8].copy_from_slice(&synced_word(synced).to_le_bytes());
        bytes
    }

    /// The header that `bytes` start with, if its magic and checksum are right.
    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let ([magic, number, len, version_and_checksum, stored_synced], _) = split_words(bytes)?;
        let is_valid = magic.to_le_bytes() == MAGIC
            && crc32c::crc32c(&bytes[..28]) == (version_and_checksum >> 32) as u32;
        let offset = stored_synced as u32 as usize;
        let synced = if synced_word(offset) == stored_synced { offset } else { 0 };
        is_valid.then_some(Self { version: version_and_checksum as u32, number, len: len as usize, synced })
    }

    /// Whether `file` is shorter than a header, or starts with an empty sector. A power loss can cause this if syncing
    /// is off.
    pub(crate) fn is_unwritten(file: &[u8]) -> bool {
        file.len() < SEGMENT_HEADER_LEN || is_zero(&file[..file.len().min(SECTOR)])
    }

    /// Decodes the header of segment `number`, and checks it against the length of `file`.
    pub(crate) fn of_file(file: &[u8], number: u64) -> Result<Self, HeaderError> {
        let header = Self::decode(file).ok_or(HeaderError::Invalid("its header is not valid"))?;
        if header.version != FORMAT_VERSION {
            Err(HeaderError::Version(header.version))
        } else if header.number != number {
            Err(HeaderError::Invalid("its header has the number of another segment"))
        } else if !header.allows_len(file.len()) {
            Err(HeaderError::Invalid("its header has a wrong length"))
        } else {
            Ok(header)
        }
    }

    /// Whether a segment can have the header's length, and a file of `file_len` bytes does not exceed that length.
    fn allows_len(&self, file_len: usize) -> bool {
        (file_len.max(OVERHEAD)..=u32::MAX as usize).contains(&self.len)
    }

    /// Whether a seal fits after records that end at `end`. The writer relies on this.
    pub(super) fn has_room_for_seal(&self, end: usize) -> bool {
        end + RECORD_HEADER_LEN <= self.len
    }
}

/// The stored form of [`SegmentHeader::synced`]. It has its own checksum, because it changes after the header is written.
pub(crate) fn synced_word(offset: usize) -> u64 {
    let offset = offset as u32;
    u64::from(crc32c::crc32c(&offset.to_le_bytes())) << 32 | u64::from(offset)
}

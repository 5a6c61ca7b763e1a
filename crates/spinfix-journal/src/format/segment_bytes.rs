//! A view of a segment file that may be torn or damaged.

use super::header::SegmentHeader;
use super::position::Position;
use super::record::{Entry, has_valid_checksum};
use super::words::len_without_trailing_zeros;

/// The bytes of one segment file, mapped or copied. Each method reads only the bytes that it needs.
#[derive(Clone, Copy)]
pub(crate) struct SegmentBytes<'a> {
    number: u64,
    header: Option<SegmentHeader>,
    bytes: &'a [u8],
    data_len: usize,
}

impl<'a> SegmentBytes<'a> {
    /// `header` is `None` if the file has no usable header. All bytes from `data_len` on are known to be zero.
    pub(crate) fn new(number: u64, header: Option<SegmentHeader>, bytes: &'a [u8], data_len: usize) -> Self {
        Self { number, header, bytes, data_len: data_len.min(bytes.len()) }
    }

    pub(crate) fn header(&self) -> Option<SegmentHeader> {
        self.header
    }

    pub(crate) fn as_slice(&self) -> &'a [u8] {
        self.bytes
    }

    /// The bytes before this offset are known to be on the disk.
    pub(crate) fn synced(&self) -> usize {
        self.header.map_or(0, |header| header.synced)
    }

    /// Whether the file is shorter than its header says.
    pub(crate) fn is_truncated(&self) -> bool {
        self.header.is_some_and(|header| self.bytes.len() < header.len)
    }

    /// The file's length without the zeros at its end.
    pub(crate) fn written_len(&self) -> usize {
        len_without_trailing_zeros(&self.bytes[..self.data_len])
    }

    /// Whether a record with a valid checksum starts at `offset`. Its kind may be unknown.
    pub(crate) fn has_valid_checksum(&self, offset: usize) -> bool {
        let at = Position::new(self.number, offset);
        self.bytes.get(offset..).is_some_and(|rest| has_valid_checksum(at, rest))
    }

    /// The valid record at `offset`, and its size.
    pub(crate) fn entry(&self, offset: usize) -> Option<(Entry<'a>, usize)> {
        // Decoding comes first because it rejects most garbage without computing a checksum.
        Entry::decode(self.bytes.get(offset..)?).filter(|_| self.has_valid_checksum(offset))
    }

    /// The offset of the first valid record at or after `from`.
    pub(crate) fn find_record(&self, from: usize) -> Option<usize> {
        self.find_record_before(from, self.written_len())
    }

    pub(super) fn find_record_before(&self, from: usize, end: usize) -> Option<usize> {
        (from..end).step_by(8).find(|offset| self.entry(*offset).is_some())
    }
}

//! Scanning a copy of one segment.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::finding::{Damage, ScanItem};
use crate::error::OpenError;
use crate::format::{
    Epoch, HEADER_IS_MISSING, HeaderError, Holes, LaterSegments, MIN_NUMBERED_LEN, Position, Record,
    SEGMENT_HEADER_LEN, SegmentBytes, SegmentHeader, declared_len, find_damage, has_valid_checksum,
    len_without_trailing_zeros, padded,
};
use crate::storage::segment_path;

/// Longer than any valid segment. The rest of a longer file is not read.
const MAX_READ_LEN: u64 = 1 << 32;

/// How a segment's records end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// With a seal.
    Sealed,
    /// Without a seal, although later segments were written.
    Broken,
    /// With the journal's last record.
    Last,
    /// At an offset where a gateway has written since the snapshot was taken.
    Growing,
}

/// A copy of one segment. Unlike a mapping, it does not change while it is read, and a bad disk cannot raise SIGBUS.
pub(super) struct Snapshot {
    path: PathBuf,
    file: File,
    number: u64,
    contents: Vec<u8>,
    /// The length of `contents` without the zeros at the end.
    written_len: usize,
    /// The header, or what is wrong with it.
    header: Result<SegmentHeader, &'static str>,
}

impl Snapshot {
    /// Returns `None` if the file does not exist.
    pub(super) fn take(folder: &Path, number: u64) -> Result<Option<Self>, OpenError> {
        let path = segment_path(folder, number);
        let io_error = OpenError::io(&path);
        let file = match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened.map_err(&io_error)?,
        };
        let mut contents = Vec::new();
        let len = file.metadata().map_err(&io_error)?.len().min(MAX_READ_LEN);
        contents.try_reserve_exact(len as usize).map_err(|_| io_error(io::ErrorKind::OutOfMemory.into()))?;
        (&file).take(MAX_READ_LEN).read_to_end(&mut contents).map_err(&io_error)?;
        let header = match SegmentHeader::of_file(&contents, number) {
            Ok(header) => Ok(header),
            Err(HeaderError::Invalid(cause)) => Err(cause),
            Err(HeaderError::Version(version)) => return Err(OpenError::Version { path, version }),
        };
        let written_len = len_without_trailing_zeros(&contents);
        Ok(Some(Self { path, file, number, contents, written_len, header }))
    }

    pub(super) fn has_record(&self) -> bool {
        self.bytes().find_record(SEGMENT_HEADER_LEN).is_some()
    }

    /// Calls `visit` for each record and each unreadable part. `previous` says how the previous segment ended, and
    /// `later_numbers` lists the later segments of `folder`.
    pub(super) fn scan<E: From<OpenError>>(
        &self,
        previous: Ending,
        folder: &Path,
        later_numbers: &[u64],
        visit: &mut impl FnMut(ScanItem<'_>) -> Result<(), E>,
    ) -> Result<Ending, E> {
        let header_damage = if SegmentHeader::is_unwritten(&self.contents) {
            Some(HEADER_IS_MISSING)
        } else {
            self.header.err()
        };
        if let Some(cause) = header_damage {
            // Lost records are reported below. Their length is unknown only if nothing in this file can be read.
            let len = (previous == Ending::Last || self.header.is_ok() || self.has_record()).then_some(0);
            visit(self.lost(0, len, cause, false))?;
        }
        let bytes = self.bytes();
        let mut offset = SEGMENT_HEADER_LEN;
        loop {
            while let Some((entry, size)) = bytes.entry(offset) {
                let at = Position::new(self.number, offset);
                visit(ScanItem::Record { at, epoch: Epoch::of(&self.contents[offset..]), entry })?;
                if entry.record == Record::Seal {
                    return Ok(Ending::Sealed);
                }
                offset += size;
            }

            let next_record = bytes.find_record(offset);
            let later = match next_record {
                Some(_) => LaterSegments::default(),
                None => read_later(folder, later_numbers)?,
            };
            // This check must come after the later records were seen: a running gateway finishes the record at
            // `offset` before it writes any of them.
            if self.has_grown_at(offset) {
                return Ok(Ending::Growing);
            }
            let len = next_record.map(|next| next - offset).or_else(|| self.lost_len_at_end(offset, later));
            if let Some(cause) = find_damage(bytes, offset, later, Holes::Reject) {
                visit(self.lost(offset, len, cause, false))?;
            } else if self.written_len > offset || bytes.is_truncated() {
                visit(self.lost(offset, len, "the last record is incomplete", true))?;
            }
            match next_record {
                Some(next) => offset = next,
                None if later.is_used() => return Ok(Ending::Broken),
                None => return Ok(Ending::Last),
            }
        }
    }

    fn bytes(&self) -> SegmentBytes<'_> {
        SegmentBytes::new(self.number, self.header.ok(), &self.contents, self.written_len)
    }

    /// An upper bound on the bytes of records that are lost from `offset` on, where no valid record follows in this
    /// segment.
    fn lost_len_at_end(&self, offset: usize, later: LaterSegments) -> Option<usize> {
        let bytes = self.bytes();
        if later.is_used() || bytes.is_truncated() {
            return self.header.ok().map(|header| header.len.saturating_sub(offset));
        }
        // A record may end in zeros. Rounding up counts the last one as a record that used a MsgSeqNum.
        Some(self.written_len.max(bytes.synced()).saturating_sub(offset).next_multiple_of(MIN_NUMBERED_LEN))
    }

    fn lost(
        &self,
        offset: usize,
        len: Option<usize>,
        cause: &'static str,
        is_torn: bool,
    ) -> ScanItem<'static> {
        ScanItem::Lost { damage: Damage { path: self.path.clone(), offset, len, cause }, is_torn }
    }

    /// Whether the file now has a valid record where the snapshot has none.
    fn has_grown_at(&self, offset: usize) -> bool {
        let mut first_word = [0; 8];
        if self.bytes().has_valid_checksum(offset)
            || self.file.read_exact_at(&mut first_word, offset as u64).is_err()
        {
            return false;
        }
        let size = padded(declared_len(u64::from_le_bytes(first_word)));
        let mut record = vec![0; size.min(self.contents.len())];
        self.file.read_exact_at(&mut record, offset as u64).is_ok()
            && has_valid_checksum(Position::new(self.number, offset), &record)
    }
}

/// Reads the segments `numbers`, up to the first one that the writer has reached.
fn read_later(folder: &Path, numbers: &[u64]) -> Result<LaterSegments, OpenError> {
    let mut later = LaterSegments::default();
    for number in numbers {
        if let Some(snapshot) = Snapshot::take(folder, *number)? {
            later.include(snapshot.bytes());
        }
        if later.is_used() {
            break;
        }
    }
    Ok(later)
}

//! Everything after the point where the replay of a journal stopped: checking it, saving it and removing it.

use std::fs;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::error::OpenError;
use crate::format::{Holes, LaterSegments, Position, SECTOR, SEGMENT_HEADER_LEN, find_damage, is_zero};
use crate::storage::{
    CopyOnWrite, Folder, SegmentFile, SegmentWriter, allocate, is_overwritten_in_place, unshare, write_zeros,
};

/// A `.torn` file, with bytes that a crash left after the last valid record and that recovery removed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TornFile {
    /// The file in which the bytes were saved.
    pub saved_as: PathBuf,
    /// The number of bytes.
    pub len: usize,
}

/// The rest of the first segment that has no seal, and all later segments. After a clean stop it is all zeros.
pub(super) struct UnreadTail {
    /// The first segment without a seal. It becomes the journal's last segment.
    last: SegmentFile,
    /// Where the valid records of `last` end.
    end: usize,
    later: LaterSegments,
    /// The later segments are not kept mapped, because there may be too many.
    later_files: Vec<LaterFile>,
}

struct LaterFile {
    number: u64,
    /// The number of bytes after the header, without the zeros at the end.
    records_len: usize,
}

impl UnreadTail {
    /// Fails unless a crash can explain why the valid records of `last` stop at `end`.
    pub(super) fn check(
        folder: &Folder,
        mut last: SegmentFile,
        end: usize,
        later_numbers: Range<u64>,
    ) -> Result<Self, OpenError> {
        let mut later = LaterSegments::default();
        let mut later_files = Vec::new();
        for number in later_numbers {
            let mut file = SegmentFile::open(folder.path(), folder.is_durable(), number)?;
            let records_len = file.written_len().saturating_sub(SEGMENT_HEADER_LEN);
            later_files.push(LaterFile { number, records_len });
            later.include(file.bytes());
        }
        match find_damage(last.bytes(), end, later, Holes::Accept) {
            Some(cause) => Err(last.damaged_at(end, cause)),
            None => Ok(Self { last, end, later, later_files }),
        }
    }

    /// Where the replay stopped.
    pub(super) fn start(&self) -> Position {
        Position::new(self.last.number(), self.end)
    }

    /// The path of the segment in which the replay stopped.
    pub(super) fn path(&self) -> &Path {
        self.last.path()
    }

    /// The synced offset of that segment.
    pub(super) fn synced(&self) -> usize {
        self.last.header().map_or(0, |header| header.synced)
    }

    /// The bytes of the records that were replayed from that segment.
    pub(super) fn replayed_records(&mut self) -> &[u8] {
        self.last.bytes().as_slice().get(SEGMENT_HEADER_LEN..self.end).unwrap_or_default()
    }

    pub(super) fn damaged(&self, cause: &'static str) -> OpenError {
        self.last.damaged_at(self.end, cause)
    }

    /// Whether the writer got further than one unfinished record. Only a power loss can leave such a tail.
    pub(super) fn has_hole(&mut self) -> bool {
        let later_sectors = self.end.next_multiple_of(SECTOR)..self.last.written_len();
        self.last.bytes().as_slice().get(later_sectors).unwrap_or_default().chunks(SECTOR).any(is_zero)
            || self.has_record()
            || self.later_files.iter().any(|file| file.records_len > 0)
    }

    pub(super) fn has_record(&mut self) -> bool {
        self.later.has_record || self.last.bytes().find_record(self.end).is_some()
    }

    /// Copies the unread bytes of the last segment to a `.torn` file, unless they are all zero.
    pub(super) fn save_rest_of_last(&mut self, folder: &Folder) -> io::Result<Option<TornFile>> {
        if self.last.header().is_none() {
            let path = self.last.path().display();
            tracing::warn!("{path} has no header, probably because of a power loss; its records are lost");
        }
        let number = self.last.number();
        let rest = self.end..self.last.written_len();
        match self.last.bytes().as_slice().get(rest) {
            None | Some([]) => Ok(None),
            Some(torn) => {
                let saved_as = folder.save_torn_bytes(number, self.end, torn)?;
                Ok(Some(TornFile { saved_as, len: torn.len() }))
            }
        }
    }

    /// Deletes the later segments that are empty, and renames the others to `.torn` files. The newest goes first, so
    /// that a crash leaves no gap between segments.
    pub(super) fn remove_later(&mut self, folder: &Folder, torn_files: &mut Vec<TornFile>) -> io::Result<()> {
        while let Some(LaterFile { number, records_len }) = self.later_files.pop() {
            match records_len {
                0 => fs::remove_file(folder.segment_path(number))?,
                len => torn_files.push(TornFile { saved_as: folder.rename_to_torn(number)?, len }),
            }
        }
        self.later = LaterSegments::default();
        Ok(())
    }

    /// Prepares the last segment for more records. Afterwards it is zero after the valid records, has its full
    /// length, shares no disk blocks, and is prefaulted.
    pub(super) fn into_writer(self, folder: &Folder, first_len: usize) -> io::Result<SegmentWriter> {
        let Self { mut last, end, .. } = self;
        let number = last.number();
        let Some(header) = last.header() else {
            let segment = folder.create_segment(number, first_len, first_len)?;
            return Ok(SegmentWriter::new(segment, SEGMENT_HEADER_LEN));
        };
        let mut file = folder.open_segment(number)?;
        write_zeros(&file, end, last.written_len())?;
        match folder.copy_on_write() {
            Some(CopyOnWrite::Xfs) => unshare(&file, 0)?,
            // btrfs can turn copy-on-write off only for an empty file, so the file is written again.
            Some(CopyOnWrite::Btrfs) if !is_overwritten_in_place(&file) => {
                folder.replace_segment(number, &last.bytes().as_slice()[..end])?;
                file = folder.open_segment(number)?;
            }
            _ => {}
        }
        allocate(&file, header.len)?;
        folder.sync_entries_if_durable()?;
        let mut segment = last.into_segment().remap(&file)?;
        segment.prefault_first(end, first_len)?;
        Ok(SegmentWriter::new(segment, end))
    }
}

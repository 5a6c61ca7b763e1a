//! Opening an existing segment file, and verifying and indexing its records.

use std::fs::File;
use std::path::{Path, PathBuf};

use rustix::fs::{SeekFrom, seek};
use rustix::io::Errno;

use super::file_system::private_file;
use super::folder::segment_path;
use super::segment::Segment;
use crate::error::OpenError;
use crate::format::{
    Entry, Epoch, HEADER_IS_MISSING, HeaderError, Holes, LaterSegments, NO_ROOM_FOR_SEAL, Position, Record,
    SECTOR, SEGMENT_HEADER_LEN, SegmentBytes, SegmentHeader, State, find_damage, has_valid_checksum,
};

/// How many bytes of a segment are in memory at once while its records are verified.
const READ_WINDOW: usize = 4 << 20;

/// A mapped segment that is not shared yet, and that may be torn or damaged.
pub(crate) struct SegmentFile {
    path: PathBuf,
    segment: Segment,
    /// `None` if power was lost before the header reached the disk.
    header: Option<SegmentHeader>,
    /// The file is zero from this offset on.
    data_len: usize,
}

impl SegmentFile {
    /// Maps the file and checks its header.
    pub(crate) fn open(folder: &Path, is_durable: bool, number: u64) -> Result<Self, OpenError> {
        let path = segment_path(folder, number);
        let io_error = OpenError::io(&path);
        let file = private_file().open(&path).map_err(&io_error)?;
        let mut segment = Segment::map(&file, number).map_err(&io_error)?;
        // This must come before any read, because a page in the page cache counts as data.
        let data_len = data_len(&file).min(segment.len());
        // Read-ahead would fill the page cache with the zeros of the unused part.
        segment.set_read_ahead(false);
        segment.load(0, SECTOR).map_err(&io_error)?;
        let is_unwritten = SegmentHeader::is_unwritten(segment.contents());
        let cause = match SegmentHeader::of_file(segment.contents(), number) {
            // With syncing on, a segment gets its name only after its header is on the disk.
            _ if is_unwritten && is_durable => HEADER_IS_MISSING,
            _ if is_unwritten => return Ok(Self { path, segment, header: None, data_len }),
            Ok(header) => return Ok(Self { path, segment, header: Some(header), data_len }),
            Err(HeaderError::Version(version)) => return Err(OpenError::Version { path, version }),
            Err(HeaderError::Invalid(cause)) => cause,
        };
        Err(OpenError::Damaged { path, offset: 0, cause })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn number(&self) -> u64 {
        self.segment.number()
    }

    pub(crate) fn header(&self) -> Option<SegmentHeader> {
        self.header
    }

    pub(crate) fn bytes(&mut self) -> SegmentBytes<'_> {
        SegmentBytes::new(self.segment.number(), self.header, self.segment.contents(), self.data_len)
    }

    /// The file's length without the zeros at its end. After the first call, those zeros are not read again.
    pub(crate) fn written_len(&mut self) -> usize {
        self.data_len = self.bytes().written_len();
        self.data_len
    }

    /// Verifies and indexes the records up to the first invalid one, and calls `visit` for each. `state` is the state
    /// before this segment. Returns the offset at which the valid records end, or `None` if they end with a seal.
    pub(crate) fn read_records(
        &mut self,
        mut state: State,
        mut visit: impl FnMut(Position, Epoch, &Entry<'_>),
    ) -> Result<Option<usize>, OpenError> {
        let segment = &mut self.segment;
        let mut offset = SEGMENT_HEADER_LEN;
        let mut next_point_at = 0;
        let mut window_end = 0;
        while self.header.is_some() && offset < segment.len() {
            if offset >= window_end {
                segment.release_pages();
                let len = READ_WINDOW.min(self.data_len.saturating_sub(offset));
                segment.load(offset, len).map_err(OpenError::io(&self.path))?;
                window_end = offset + READ_WINDOW;
            }
            let at = Position::new(segment.number(), offset);
            let bytes = &segment.contents()[offset..];
            if !has_valid_checksum(at, bytes) {
                break;
            }
            let epoch = Epoch::of(bytes);
            let Some((entry, size)) = segment.entry(offset) else { break };
            if offset >= next_point_at {
                let before = if let Record::Checkpoint(stored) = &entry.record { stored } else { &state };
                next_point_at = segment.index().add_point(offset, before.next_out);
            }
            entry.apply_to(&mut state);
            visit(at, epoch, &entry);
            if matches!(entry.record, Record::Seal) {
                return Ok(None);
            }
            offset += size;
        }
        Ok(Some(offset))
    }

    pub(crate) fn damaged_at(&self, offset: usize, cause: &'static str) -> OpenError {
        OpenError::Damaged { path: self.path.clone(), offset, cause }
    }

    pub(crate) fn into_segment(self) -> Segment {
        self.segment
    }
}

/// Verifies and indexes a sealed segment that opening did not replay, and calls `visit` for each record. Fails on
/// damage. The result is readable up to its seal, or up to a hole that a power loss left.
///
/// The session may have traded for a long time since the segment was written, so a hole here does not discard the
/// later segments.
pub(crate) fn verify_sealed(
    folder: &Path,
    is_durable: bool,
    number: u64,
    visit: impl FnMut(Position, Epoch, &Entry<'_>),
) -> Result<Segment, OpenError> {
    let mut file = SegmentFile::open(folder, is_durable, number)?;
    if let Some(offset) = file.read_records(State::default(), visit)? {
        let later = LaterSegments { has_record: true, is_synced: false };
        let holes = if is_durable { Holes::Reject } else { Holes::Accept };
        match find_damage(file.bytes(), offset, later, holes) {
            // Nothing will be appended to this segment, so it needs no room for a seal.
            None | Some(NO_ROOM_FOR_SEAL) => {}
            Some(cause) => return Err(file.damaged_at(offset, cause)),
        }
        tracing::warn!(
            "{} has a hole at byte {offset}, probably from a power loss; a resend will gap-fill the messages from \
             there to the end of the file",
            file.path.display()
        );
        file.segment.end_at_hole(offset);
    }
    file.segment.set_read_ahead(true);
    Ok(file.segment)
}

/// The end of the file's last extent that has ever been written, or `usize::MAX` if the file system does not say.
fn data_len(file: &File) -> usize {
    let mut end = 0;
    loop {
        match seek(file, SeekFrom::Data(end)).and_then(|start| seek(file, SeekFrom::Hole(start))) {
            Ok(hole) if hole > end => end = hole,
            Err(Errno::NXIO) => return end as usize,
            _ => return usize::MAX,
        }
    }
}

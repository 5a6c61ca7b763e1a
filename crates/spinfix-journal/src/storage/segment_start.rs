//! Reading a segment's header and checkpoint, or one reset, without mapping the file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::fs::{Advice, fadvise};

use super::folder::segment_path;
use crate::error::OpenError;
use crate::format::{
    Entry, Epoch, Position, Record, SEGMENT_HEADER_LEN, SegmentHeader, State, has_valid_checksum, split_words,
};

/// Enough for a header and a checkpoint, or for a reset.
const READ_LEN: usize = 256;

/// The header and first record of a segment. Each is `None` unless it is valid.
pub(crate) struct SegmentStart {
    pub(crate) header: Option<SegmentHeader>,
    pub(crate) checkpoint: Option<Checkpoint>,
}

#[derive(Clone, Copy)]
pub(crate) struct Checkpoint {
    pub(crate) time_ns: u64,
    pub(crate) state: State,
}

/// The first two words of a record, which identify it: length and checksum, id and epoch.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Fingerprint(pub(super) [u64; 2]);

impl SegmentStart {
    pub(crate) fn read(folder: &Path, number: u64) -> Result<Self, OpenError> {
        let bytes = read_at(folder, Position::new(number, 0))?;
        let header = SegmentHeader::decode(&bytes).filter(|header| header.number == number);
        let checkpoint =
            match valid_entry(Position::new(number, SEGMENT_HEADER_LEN), &bytes[SEGMENT_HEADER_LEN..]) {
                Some(Entry { time_ns, record: Record::Checkpoint(state), .. }) if header.is_some() => {
                    Some(Checkpoint { time_ns, state })
                }
                _ => None,
            };
        Ok(Self { header, checkpoint })
    }

    /// Whether a sync has reached this segment, and so has covered all earlier segments.
    pub(crate) fn is_synced(&self) -> bool {
        self.header.is_some_and(|header| header.synced > SEGMENT_HEADER_LEN)
    }
}

impl Fingerprint {
    /// The fingerprint of the record at `at`, if that is a valid checkpoint or reset.
    pub(super) fn read(folder: &Path, at: Position) -> Option<Self> {
        let bytes = read_at(folder, at).ok()?;
        let is_boundary =
            matches!(valid_entry(at, &bytes)?.record, Record::Checkpoint(_) | Record::Reset { .. });
        split_words(&bytes).filter(|_| is_boundary).map(|(words, _)| Self(words))
    }

    pub(super) fn epoch(self) -> Epoch {
        Epoch::of(self.0.map(u64::to_le_bytes).as_flattened())
    }
}

fn valid_entry(at: Position, bytes: &[u8]) -> Option<Entry<'_>> {
    Entry::decode(bytes).filter(|_| has_valid_checksum(at, bytes)).map(|(entry, _)| entry)
}

/// Bytes past the end of the file read as zero.
fn read_at(folder: &Path, at: Position) -> Result<[u8; READ_LEN], OpenError> {
    let path = segment_path(folder, at.segment());
    let read = || {
        let file = File::open(&path)?;
        // Turns read-ahead off. A failure only costs time.
        let _ = fadvise(&file, 0, None, Advice::Random);
        let mut bytes = [0; READ_LEN];
        let mut len = 0;
        while len < READ_LEN {
            match file.read_at(&mut bytes[len..], (at.offset() + len) as u64) {
                Ok(0) => break,
                Ok(count) => len += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(bytes)
    };
    read().map_err(OpenError::io(&path))
}

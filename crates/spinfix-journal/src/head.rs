//! Reading a few bytes of a segment file without mapping it.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::fs::{Advice, fadvise};

use crate::folder::segment_path;
use crate::record::{self, Epoch};
use crate::segment::{HEADER_LEN, Header};
use crate::{Entry, OpenError, Position, Record, State};

/// It holds a header and a checkpoint, or a reset.
const READ_LEN: usize = 256;

/// The start of a segment. Each part is `None` unless it is whole.
pub(crate) struct Head {
    pub(crate) header: Option<Header>,
    pub(crate) checkpoint: Option<Checkpoint>,
}

#[derive(Clone, Copy)]
pub(crate) struct Checkpoint {
    pub(crate) time_ns: u64,
    pub(crate) state: State,
}

/// Tells one record from any other: its length and checksum, and its id and epoch.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Fingerprint(pub(crate) [u64; 2]);

impl Head {
    pub(crate) fn read(folder: &Path, number: u64) -> Result<Self, OpenError> {
        let bytes = read_at(folder, Position::new(number, 0))?;
        let header = Header::decode(&bytes).filter(|header| header.number == number);
        let checkpoint = match whole_entry(Position::new(number, HEADER_LEN), &bytes[HEADER_LEN..]) {
            Some(Entry { time_ns, record: Record::Checkpoint(state), .. }) if header.is_some() => {
                Some(Checkpoint { time_ns, state })
            }
            _ => None,
        };
        Ok(Self { header, checkpoint })
    }

    /// Whether a sync has reached this segment, and so has covered all before it.
    pub(crate) fn shows_sync(&self) -> bool {
        self.header.is_some_and(|header| header.synced > HEADER_LEN)
    }
}

impl Fingerprint {
    /// That of the checkpoint or reset at `at`, if a whole one is there.
    pub(crate) fn read(folder: &Path, at: Position) -> Option<Self> {
        let bytes = read_at(folder, at).ok()?;
        let is_boundary =
            matches!(whole_entry(at, &bytes)?.record, Record::Checkpoint(_) | Record::Reset { .. });
        record::split_words(&bytes).filter(|_| is_boundary).map(|(words, _)| Self(words))
    }

    pub(crate) fn epoch(self) -> Epoch {
        Epoch::of(self.0.map(u64::to_le_bytes).as_flattened())
    }
}

fn whole_entry(at: Position, bytes: &[u8]) -> Option<Entry<'_>> {
    Entry::decode(bytes).filter(|_| record::is_intact(at, bytes)).map(|(entry, _)| entry)
}

/// What lies past the end of the file reads as zero.
fn read_at(folder: &Path, at: Position) -> Result<[u8; READ_LEN], OpenError> {
    let path = segment_path(folder, at.segment());
    let read = || {
        let (file, mut bytes, mut len) = (File::open(&path)?, [0; READ_LEN], 0);
        // Without it the kernel reads ahead. A refusal costs only that.
        let _ = fadvise(&file, 0, None, Advice::Random);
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

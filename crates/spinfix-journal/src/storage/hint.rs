//! A small file that says where the current sequence began, so that opening does not have to search for it.
//!
//! The file is only a cache. It holds the fingerprints of two records, and its range is ignored unless both match.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::file_system::{check_file_size, private_file};
use super::folder::HINT_NAME;
use super::segment_start::Fingerprint;
use crate::format::{Position, SEGMENT_HEADER_LEN, split_words};
use crate::options::SyncMode;

const WORDS: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Hint {
    /// Whether the run that wrote the hint synced before each send.
    pub(crate) synced_each_send: bool,
    /// `None` if the sequence began in the newest segment, or if the journal no longer matches the hint.
    pub(crate) range: Option<SequenceRange>,
}

/// A sequence begins at `start`, and has no further reset before the checkpoint of segment `until`.
#[derive(Clone, Copy)]
pub(crate) struct SequenceRange {
    pub(crate) start: Position,
    pub(crate) until: u64,
}

impl Hint {
    pub(crate) fn read(folder: &Path) -> Option<Self> {
        let mut bytes = [0; 8 * WORDS];
        File::open(folder.join(HINT_NAME)).ok()?.read_exact_at(&mut bytes, 0).ok()?;
        let ([checksum, synced_each_send, start, until], rest) = split_words(&bytes)?;
        let (first, rest) = split_words(rest)?;
        let (last, _) = split_words(rest)?;
        if checksum != u64::from(crc32c::crc32c(&bytes[8..])) {
            return None;
        }
        let expected = [Fingerprint(first), Fingerprint(last)];
        let range = Some(SequenceRange { start: Position::from_word(start), until })
            .filter(|range| until != 0 && range.fingerprints(folder) == Some(expected));
        Some(Self { synced_each_send: synced_each_send != 0, range })
    }

    /// Stores that the sequence began at `start`, and that the writer has reached segment `current`.
    pub(crate) fn write(folder: &Path, sync: SyncMode, start: Position, current: u64) -> io::Result<()> {
        let range = SequenceRange { start, until: current };
        let fingerprints = if start.segment() < current { range.fingerprints(folder) } else { None };
        // 0 means that the hint has no range.
        let until = if fingerprints.is_some() { current } else { 0 };
        let [Fingerprint(first), Fingerprint(last)] = fingerprints.unwrap_or_default();
        let synced_each_send = u64::from(sync == SyncMode::Always);
        let mut words = [0, synced_each_send, start.to_word(), until, first[0], first[1], last[0], last[1]]
            .map(u64::to_le_bytes);
        words[0] = u64::from(crc32c::crc32c(words[1..].as_flattened())).to_le_bytes();
        check_file_size(8 * WORDS)?;
        private_file().create(true).open(folder.join(HINT_NAME))?.write_all_at(words.as_flattened(), 0)
    }
}

impl SequenceRange {
    fn fingerprints(&self, folder: &Path) -> Option<[Fingerprint; 2]> {
        let first = Fingerprint::read(folder, self.start)?;
        let last = Fingerprint::read(folder, Position::new(self.until, SEGMENT_HEADER_LEN))?;
        (first.epoch() == last.epoch()).then_some([first, last])
    }
}

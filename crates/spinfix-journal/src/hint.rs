//! A small file that says where the current sequence began, so that opening need not read back to there.
//!
//! It is only a cache. It names the records that it depends on, and counts for nothing unless they are as it says.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::file_system::check_file_size;
use crate::folder::private_file;
use crate::head::Fingerprint;
use crate::segment::HEADER_LEN;
use crate::{Position, SyncMode, record};

pub(crate) const HINT_NAME: &str = "sequence-start";
const WORDS: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Hint {
    /// Whether the run that wrote it synced before each send.
    pub(crate) synced_each_send: bool,
    /// `None` if the sequence began in the newest segment, or the journal no longer matches.
    pub(crate) span: Option<Span>,
}

/// No reset lies between `start` and the checkpoint of segment `until`.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) start: Position,
    pub(crate) until: u64,
}

impl Hint {
    pub(crate) fn read(folder: &Path) -> Option<Self> {
        let mut bytes = [0; 8 * WORDS];
        File::open(folder.join(HINT_NAME)).ok()?.read_exact_at(&mut bytes, 0).ok()?;
        let ([checksum, synced_each_send, start, until, a, b, c, d], _) = record::split_words(&bytes)?;
        if checksum != u64::from(crc32c::crc32c(&bytes[8..])) {
            return None;
        }
        let expected = [Fingerprint([a, b]), Fingerprint([c, d])];
        let span = Some(Span { start: Position(start), until })
            .filter(|span| until != 0 && span.fingerprints(folder) == Some(expected));
        Some(Self { synced_each_send: synced_each_send != 0, span })
    }

    /// Notes that the sequence began at `start`, and that the writer has reached segment `current`.
    pub(crate) fn write(folder: &Path, sync: SyncMode, start: Position, current: u64) -> io::Result<()> {
        let span = Some(Span { start, until: current }).filter(|_| start.segment() < current);
        let (until, [Fingerprint([a, b]), Fingerprint([c, d])]) =
            span.and_then(|span| Some((current, span.fingerprints(folder)?))).unwrap_or_default();
        let mut words =
            [0, u64::from(sync == SyncMode::Always), start.0, until, a, b, c, d].map(u64::to_le_bytes);
        words[0] = u64::from(crc32c::crc32c(words[1..].as_flattened())).to_le_bytes();
        check_file_size(8 * WORDS)?;
        private_file().create(true).open(folder.join(HINT_NAME))?.write_all_at(words.as_flattened(), 0)
    }
}

impl Span {
    fn fingerprints(&self, folder: &Path) -> Option<[Fingerprint; 2]> {
        let first = Fingerprint::read(folder, self.start)?;
        let last = Fingerprint::read(folder, Position::new(self.until, HEADER_LEN))?;
        (first.epoch() == last.epoch()).then_some([first, last])
    }
}

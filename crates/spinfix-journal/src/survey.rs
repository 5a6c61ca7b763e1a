//! Reading a journal without opening it: no lock, no mapping, and no byte changed.
//!
//! It is stricter than recovery, so a journal in which it finds no damage opens under any setting.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::beginning::Beginning;
use crate::folder::{segment_numbers, segment_path};
use crate::record::Epoch;
use crate::segment::{FORMAT_VERSION, HEADER_LEN, Header, written_len};
use crate::{Entry, OpenError, Position, Record, State, record};

/// What [`survey`] comes across.
#[derive(Debug)]
pub enum Finding<'a> {
    /// A whole record.
    Record {
        /// The number of its segment.
        segment: u64,
        /// Where it starts there.
        offset: usize,
        /// The record.
        entry: Entry<'a>,
    },
    /// Bytes that are wrong or gone.
    Damage(Damage),
    /// An unfinished write with nothing whole behind it. A running gateway may be in the middle of it.
    TornTail {
        /// The segment.
        path: PathBuf,
        /// Where the whole records end.
        offset: usize,
        /// The most bytes of records that stood there.
        len: usize,
    },
}

/// A stretch of a journal that cannot be read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage {
    /// The segment.
    pub path: PathBuf,
    /// Where the stretch starts.
    pub offset: usize,
    /// The most bytes of records that it held, if anything tells.
    pub len: Option<usize>,
    /// What is wrong.
    pub cause: &'static str,
}

/// The sessions' folders at `path`, which is one of them or a store. What a repair set aside is left out.
pub fn session_folders(path: &Path) -> Result<Vec<PathBuf>, OpenError> {
    let is_session =
        |path: &Path| segment_numbers(path).map(|numbers| !numbers.is_empty()).map_err(OpenError::io(path));
    if is_session(path)? {
        return Ok(vec![path.to_owned()]);
    }
    let mut folders = Vec::new();
    for entry in fs::read_dir(path).map_err(OpenError::io(path))? {
        let entry = entry.map_err(OpenError::io(path))?;
        let (name, folder) = (entry.file_name(), entry.path());
        let is_foreign = name.as_encoded_bytes().contains(&b'@') || name == "lost+found";
        // One that cannot be read is kept, to fail by itself and not for all.
        if !is_foreign && folder.is_dir() && is_session(&folder).unwrap_or(true) {
            folders.push(folder);
        }
    }
    folders.sort();
    Ok(folders)
}

/// Shows `visit` all that a session's folder holds, in order, and reads on behind damage. Only the end tells whether
/// the journal needs files before its first, so their loss comes last.
/// Beside a running gateway it ends where it catches up with the writer.
pub fn survey<E: From<OpenError>>(
    folder: &Path,
    mut visit: impl FnMut(Finding<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let (mut beginning, mut state) = (Beginning::default(), State::default());
    let first = scan(folder, 0, |piece| {
        visit(match piece {
            Piece::Whole { at, entry, .. } => {
                beginning.note(&entry.record);
                state.apply(entry.id, &entry.record);
                Finding::Record { segment: at.segment(), offset: at.offset(), entry }
            }
            Piece::Lost { damage, is_torn: false } => Finding::Damage(damage),
            Piece::Lost { damage: Damage { path, offset, len, .. }, is_torn: true } => {
                Finding::TornTail { path, offset, len: len.unwrap_or(0) }
            }
        })
    })?;
    beginning.damage(folder, first, &state).map_or(Ok(()), |damage| visit(Finding::Damage(damage)))
}

/// What [`scan`] comes across.
pub(crate) enum Piece<'a> {
    Whole { at: Position, epoch: Epoch, entry: Entry<'a> },
    Lost { damage: Damage, is_torn: bool },
}

/// Shows `visit` the segments that are numbered `from` or higher. Returns the number of the first, or 0.
pub(crate) fn scan<E: From<OpenError>>(
    folder: &Path,
    from: u64,
    mut visit: impl FnMut(Piece<'_>) -> Result<(), E>,
) -> Result<u64, E> {
    let list = || segment_numbers(folder).map_err(OpenError::io(folder));
    let (mut numbers, mut first) = (list()?, None);
    let (mut next, mut before) = (numbers.iter().copied().find(|number| *number >= from), Ending::Sealed);
    while let Some(number) = next {
        let copy = Snapshot::take(folder, number)?;
        if copy.is_none() {
            numbers = list()?;
        }
        let later = &numbers[numbers.partition_point(|listed| *listed <= number)..];
        next = later.first().copied();
        let Some(copy) = copy else {
            // A gateway deletes its oldest files, and when it starts, the empty one behind its last.
            let is_expected =
                if next.is_some() { later.len() == numbers.len() } else { before == Ending::Last };
            if !is_expected {
                let (path, len) = (segment_path(folder, number), (before == Ending::Last).then_some(0));
                let damage = Damage { path, offset: 0, len, cause: "the file is missing" };
                visit(Piece::Lost { damage, is_torn: false })?;
            }
            continue;
        };
        first.get_or_insert(number);
        if before == Ending::Last && copy.next_record(HEADER_LEN).is_some() {
            // It was empty a moment ago.
            break;
        }
        before = copy.walk(before, || any_is_used(folder, later), &mut visit)?;
        next = match before {
            Ending::Growing => None,
            // The file behind a seal may be newer than the listing.
            Ending::Sealed => Some(number + 1),
            Ending::Broken | Ending::Last => next.map(|_| number + 1),
        };
    }
    Ok(first.unwrap_or(0))
}

/// How a segment's records end.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Sealed,
    /// Without a seal, though later segments were written.
    Broken,
    /// With the journal's last record.
    Last,
    /// Where a gateway has written since the snapshot.
    Growing,
}

fn any_is_used(folder: &Path, numbers: &[u64]) -> Result<bool, OpenError> {
    for number in numbers {
        let is_used = |copy: Snapshot| copy.synced() > HEADER_LEN || copy.next_record(HEADER_LEN).is_some();
        if Snapshot::take(folder, *number)?.is_some_and(is_used) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A copy of one segment. Unlike a mapping, it neither changes under the reader nor faults on a bad disk.
struct Snapshot {
    path: PathBuf,
    file: File,
    number: u64,
    bytes: Vec<u8>,
    written: usize,
    /// `None` unless it fits this file.
    header: Option<Header>,
}

impl Snapshot {
    fn take(folder: &Path, number: u64) -> Result<Option<Self>, OpenError> {
        let path = segment_path(folder, number);
        let failed = OpenError::io(&path);
        let file = match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened.map_err(&failed)?,
        };
        let mut bytes = Vec::new();
        let len = file.metadata().map_err(&failed)?.len().min(1 << 32);
        bytes.try_reserve_exact(len as usize).map_err(|_| failed(io::ErrorKind::OutOfMemory.into()))?;
        (&file).take(1 << 32).read_to_end(&mut bytes).map_err(&failed)?;
        let header = Header::decode(&bytes);
        if let Some(Header { version, .. }) = header.filter(|header| header.version != FORMAT_VERSION) {
            return Err(OpenError::Version { path, version });
        }
        let header = header.filter(|header| header.number == number && header.allows_len(bytes.len()));
        Ok(Some(Self { path, file, number, written: written_len(&bytes), bytes, header }))
    }

    fn walk<E: From<OpenError>>(
        &self,
        before: Ending,
        later_is_used: impl FnOnce() -> Result<bool, OpenError>,
        visit: &mut impl FnMut(Piece<'_>) -> Result<(), E>,
    ) -> Result<Ending, E> {
        if self.header.is_none() {
            // Without its header, nothing says how much of the file is gone.
            let len = (before == Ending::Last || self.next_record(HEADER_LEN).is_some()).then_some(0);
            visit(self.damage(0, len, "its header is wrong or gone"))?;
        }
        let mut offset = HEADER_LEN;
        loop {
            if let Some((entry, size)) = self.record(offset) {
                let (at, epoch) = (Position::new(self.number, offset), Epoch::of(&self.bytes[offset..]));
                visit(Piece::Whole { at, epoch, entry })?;
                if entry.record == Record::Seal {
                    return Ok(Ending::Sealed);
                }
                offset += size;
            } else if let Some(next) = self.next_record(offset + 8) {
                if self.has_grown_at(offset) {
                    return Ok(Ending::Growing);
                }
                visit(self.damage(
                    offset,
                    Some(next - offset),
                    "no record can be read, and whole ones follow",
                ))?;
                offset = next;
            } else {
                break;
            }
        }

        // In this order: a writer finishes this record before any that follows it.
        let goes_on = later_is_used()?;
        if self.has_grown_at(offset) {
            return Ok(Ending::Growing);
        }
        let full_len = self.header.map(|header| header.len);
        let is_cut = full_len.is_some_and(|len| self.bytes.len() < len);
        let rest = full_len.map(|len| len.saturating_sub(offset));
        if goes_on {
            visit(self.damage(offset, rest, "the records end without a seal, and later files go on"))?;
            return Ok(Ending::Broken);
        }
        // A record may end in zeros, so the last one counts as at least one that takes a number.
        let seen =
            self.written.max(self.synced()).saturating_sub(offset).next_multiple_of(record::LEAST_NUMBERED);
        let len = if is_cut { rest } else { Some(seen) };
        if self.synced() > offset {
            visit(self.damage(offset, len, "the bytes had been synced to the disk"))?;
        } else if self.is_intact(offset) {
            visit(self.damage(offset, len, "the record is of no known kind"))?;
        } else if self.header.is_some_and(|header| !header.has_room_to_seal(offset)) {
            visit(self.damage(offset, len, "the records leave no room for a seal"))?;
        } else if self.written > offset || is_cut {
            let (path, cause) = (self.path.clone(), "the last record is not whole");
            visit(Piece::Lost { damage: Damage { path, offset, len, cause }, is_torn: true })?;
        }
        Ok(Ending::Last)
    }

    fn damage(&self, offset: usize, len: Option<usize>, cause: &'static str) -> Piece<'static> {
        Piece::Lost { damage: Damage { path: self.path.clone(), offset, len, cause }, is_torn: false }
    }

    fn synced(&self) -> usize {
        self.header.map_or(0, |header| header.synced)
    }

    fn is_intact(&self, offset: usize) -> bool {
        self.bytes
            .get(offset..)
            .is_some_and(|rest| record::is_intact(Position::new(self.number, offset), rest))
    }

    fn record(&self, offset: usize) -> Option<(Entry<'_>, usize)> {
        Entry::verified(&self.bytes, self.number, offset)
    }

    fn next_record(&self, from: usize) -> Option<usize> {
        (from..self.written).step_by(8).find(|offset| self.record(*offset).is_some())
    }

    /// Whether the file now has a whole record where the snapshot has none.
    fn has_grown_at(&self, offset: usize) -> bool {
        let mut first_word = [0; 8];
        if self.is_intact(offset) || self.file.read_exact_at(&mut first_word, offset as u64).is_err() {
            return false;
        }
        let size = record::padded(record::declared_len(u64::from_le_bytes(first_word)));
        let mut bytes = vec![0; size.min(self.bytes.len())];
        self.file.read_exact_at(&mut bytes, offset as u64).is_ok()
            && record::is_intact(Position::new(self.number, offset), &bytes)
    }
}

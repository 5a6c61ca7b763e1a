//! Opening a journal: replaying its records, and telling a torn tail from damage.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use crate::folder::{self, Folder};
use crate::keeper::Link;
use crate::segment::{FORMAT_VERSION, HEADER_LEN, Header, Segment, Tail};
use crate::{Cursor, Entry, Journal, Position, Record, State, record};

/// The least that a disk writes at once, and so the least that power loss can leave unwritten.
const SECTOR: usize = 512;

/// Why a journal cannot be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The operating system refused.
    #[error("{}: {cause}", path.display())]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// The refusal.
        cause: io::Error,
    },
    /// Another gateway has the journal open.
    #[error("{} is in use by another gateway; stop that one, or choose another store", path.display())]
    Locked {
        /// The folder.
        path: PathBuf,
    },
    /// A segment was written in a format that this release does not know.
    #[error("{} has format {version}, and this release reads format {FORMAT_VERSION}", path.display())]
    Version {
        /// The segment.
        path: PathBuf,
        /// Its format.
        version: u32,
    },
    /// Bytes are wrong in a way that no crash explains. Nothing was changed.
    #[error(
        "{} is damaged at byte {offset}: {cause}; `spinfix journal repair {}` saves what is whole",
        path.display(),
        path.parent().unwrap_or(path).display()
    )]
    Damaged {
        /// The segment.
        path: PathBuf,
        /// Where the first bad record starts.
        offset: usize,
        /// Why this is not a torn tail.
        cause: &'static str,
    },
}

impl OpenError {
    pub(crate) fn io(path: &Path) -> impl Fn(io::Error) -> Self + use<> {
        let path = path.to_owned();
        move |cause| Self::Io { path: path.clone(), cause }
    }
}

/// Bytes behind the last whole record, which a crash left and recovery removed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tear {
    /// The file in which they were saved.
    pub saved_as: PathBuf,
    /// How many there were.
    pub len: usize,
}

/// An opened journal, with the work that it still holds.
pub struct Recovered {
    /// The journal.
    pub journal: Journal,
    /// The highest id of its records.
    pub last_id: u64,
    /// The latest time of its records, in nanoseconds since 1970, or 0.
    pub last_time_ns: u64,
    /// At the first message that the strategy has not acknowledged.
    pub unacknowledged: Option<Cursor>,
    /// At the first send that still waits.
    pub queued: Option<Cursor>,
    /// What was removed from the tail.
    pub tears: Vec<Tear>,
}

impl Recovered {
    /// A journal that holds nothing and never has room, to stand in for one that is closed.
    pub fn blank() -> io::Result<Self> {
        let tail = Tail::new(Segment::blank()?, HEADER_LEN);
        let start = Cursor::at_start(tail.segment());
        let (state, last_found, link) = (State::default(), start.clone(), Link::dead());
        let journal = Journal { tail, state, next_mark_at: 0, last_found, sequence_start: start, link };
        Ok(Self {
            journal,
            last_id: 0,
            last_time_ns: 0,
            unacknowledged: None,
            queued: None,
            tears: Vec::new(),
        })
    }
}

/// A segment file as it was found.
struct Found {
    path: PathBuf,
    segment: Segment,
    /// `None` if power was lost before it was written.
    header: Option<Header>,
}

/// What the records say so far.
#[derive(Default)]
struct Replay {
    state: State,
    last_id: u64,
    last_time_ns: u64,
    sequence_start: Option<Position>,
    /// The state at the end of each segment.
    ends: Vec<State>,
}

/// Returns the journal, and its segments from the oldest on.
pub(crate) fn recover(
    folder: &Folder,
    first_len: usize,
    link: Link,
) -> Result<(Recovered, Vec<Arc<Segment>>), OpenError> {
    let mut found = find_segments(folder)?;
    let (mut replay, mut sealed, mut unsealed) = (Replay::default(), Vec::new(), None);
    while unsealed.is_none() && !found.is_empty() {
        let mut current = found.remove(0);
        match replay.segment(&mut current)? {
            None => sealed.push(current.segment),
            Some(end) => unsealed = Some((current, end)),
        }
    }

    let mut tears = Vec::new();
    let failed = OpenError::io(folder.path());
    let tail = match unsealed {
        Some((mut last, end)) => {
            check_is_tail(&mut last, end, &mut found)?;
            for later in found.iter_mut().rev() {
                tears.extend(save_remainder(folder, later, HEADER_LEN).map_err(&failed)?);
                fs::remove_file(&later.path).map_err(&failed)?;
            }
            tears.extend(save_remainder(folder, &mut last, end).map_err(&failed)?);
            reuse(folder, last, end, first_len).map_err(&failed)?
        }
        None => {
            let number = sealed.last().map_or(1, |segment| segment.number + 1);
            let path = folder.segment_path(number);
            match (sealed.is_empty(), folder.is_durable()) {
                (true, _) => {}
                (false, true) => {
                    return Err(OpenError::Damaged {
                        path,
                        offset: 0,
                        cause: "the file is missing, and the one before leads to it",
                    });
                }
                (false, false) => tracing::warn!(
                    "{} is missing, as after a loss of power; what it held is lost",
                    path.display()
                ),
            }
            Tail::new(folder.create_segment(number, first_len).map_err(&failed)?, HEADER_LEN)
        }
    };

    let segments: Vec<_> = sealed.into_iter().map(Arc::new).chain([Arc::clone(tail.segment())]).collect();
    for pair in segments.windows(2) {
        pair[0].next.get_or_init(|| Arc::clone(&pair[1]));
    }
    Ok((replay.into_recovered(tail, &segments, link, tears), segments))
}

fn find_segments(folder: &Folder) -> Result<Vec<Found>, OpenError> {
    let numbers = folder::segment_numbers(folder.path()).map_err(OpenError::io(folder.path()))?;
    if let Some(pair) = numbers.windows(2).find(|pair| pair[0] + 1 != pair[1]) {
        let path = folder.segment_path(pair[0] + 1);
        return Err(OpenError::Damaged { path, offset: 0, cause: "the file is missing between two others" });
    }
    let find = |number| {
        let path = folder.segment_path(number);
        let mapped = folder.open_segment(number).and_then(|file| Segment::map(&file, number));
        let mut segment = mapped.map_err(OpenError::io(&path))?;
        let bytes = segment.contents();
        let is_unwritten = bytes.len() < HEADER_LEN || is_zero(&bytes[..bytes.len().min(SECTOR)]);
        let cause = match Header::decode(bytes) {
            // With syncing on, a segment gets its name only once its header is on the disk.
            _ if is_unwritten && folder.is_durable() => "its header is gone",
            _ if is_unwritten => {
                tracing::warn!(
                    "{} has no header, as after a loss of power; what it held is lost",
                    path.display()
                );
                return Ok(Found { path, segment, header: None });
            }
            Some(Header { version, .. }) if version != FORMAT_VERSION => {
                return Err(OpenError::Version { path, version });
            }
            Some(header) if header.number != number => "its header names another segment",
            Some(header) if !header.allows_len(bytes.len()) => "its length is wrong",
            Some(header) => return Ok(Found { path, segment, header: Some(header) }),
            None => "its header is not that of a journal",
        };
        Err(OpenError::Damaged { path, offset: 0, cause })
    };
    numbers.into_iter().map(find).collect()
}

impl Replay {
    /// Applies a segment's records. Returns where they end, unless they end with a seal.
    fn segment(&mut self, found: &mut Found) -> Result<Option<usize>, OpenError> {
        let (number, mut offset, mut next_mark_at) = (found.segment.number, HEADER_LEN, 0);
        loop {
            let at = Position::new(number, offset);
            let bytes = found.segment.contents().get(offset..).unwrap_or_default();
            if found.header.is_none() || !record::is_intact(at, bytes) {
                return Ok(Some(offset));
            }
            let Some((entry, size)) = found.segment.entry(offset) else {
                return Err(OpenError::Damaged {
                    path: found.path.clone(),
                    offset,
                    cause: "the record is of no known kind",
                });
            };
            if offset >= next_mark_at {
                let next_out = if let Record::Checkpoint(state) = entry.record {
                    state.next_out
                } else {
                    self.state.next_out
                };
                next_mark_at = found.segment.mark(offset, next_out);
            }
            self.state.apply(entry.id, &entry.record);
            self.last_id = self.last_id.max(entry.id);
            self.last_time_ns = self.last_time_ns.max(entry.time_ns);
            match entry.record {
                Record::Reset { .. } => self.sequence_start = Some(at),
                Record::Seal => {
                    self.ends.push(self.state);
                    found.segment.release_pages();
                    return Ok(None);
                }
                _ => {}
            }
            offset += size;
        }
    }

    fn into_recovered(
        mut self,
        tail: Tail,
        segments: &[Arc<Segment>],
        link: Link,
        tears: Vec<Tear>,
    ) -> Recovered {
        let state = self.state;
        self.ends.push(state);
        let first_in = |holds_one: &dyn Fn(&State) -> bool, wanted: &dyn Fn(&Entry<'_>) -> bool| {
            let mut cursor = Cursor::at_start(&segments[self.ends.iter().position(holds_one)?]);
            cursor.seek(&mut { usize::MAX }, wanted).then_some(cursor)
        };
        let unacknowledged = first_in(&|end| end.last_received > state.acknowledged, &|entry| {
            matches!(entry.record, Record::Received { .. }) && entry.id > state.acknowledged
        });
        let queued = first_in(&|end| end.last_queued > state.dequeued, &|entry| {
            matches!(entry.record, Record::Queued { .. }) && entry.id > state.dequeued
        });
        let sequence_start = match self.sequence_start {
            Some(at) => Cursor {
                segment: Arc::clone(&segments[(at.segment() - segments[0].number) as usize]),
                offset: at.offset(),
            },
            None => Cursor::at_start(&segments[0]),
        };

        let is_empty = tail.position().offset() == HEADER_LEN;
        let next_mark_at = tail.segment().next_mark_at();
        let mut journal =
            Journal { tail, state, next_mark_at, last_found: sequence_start.clone(), sequence_start, link };
        if is_empty {
            journal.write(&Entry { id: self.last_id, time_ns: 0, record: Record::Checkpoint(state) });
        }
        Recovered {
            journal,
            last_id: self.last_id,
            last_time_ns: self.last_time_ns,
            unacknowledged,
            queued,
            tears,
        }
    }
}

/// Fails unless a crash explains why the records end at `end`.
fn check_is_tail(last: &mut Found, end: usize, later: &mut [Found]) -> Result<(), OpenError> {
    let synced = |found: &Found| found.header.map_or(0, |header| header.synced);
    let cause = if synced(last) > end || later.iter().any(|found| synced(found) > HEADER_LEN) {
        "the bytes had been synced to the disk"
    } else if !was_never_written(last, end)
        && (has_record_from(last, end + 8)
            || later.iter_mut().any(|found| has_record_from(found, HEADER_LEN)))
    {
        "the record fails its checksum, and whole records follow it"
    } else if last.header.is_some_and(|header| !header.has_room_to_seal(end)) {
        "the records leave no room for a seal"
    } else {
        return Ok(());
    };
    Err(OpenError::Damaged { path: last.path.clone(), offset: end, cause })
}

/// Whether the bad record at `offset` runs into a sector that stayed empty, or off the end of a cut file.
fn was_never_written(found: &mut Found, offset: usize) -> bool {
    let Some(header) = found.header else { return true };
    let bytes = found.segment.contents();
    let Some(([first_word], _)) = bytes.get(offset..).and_then(record::split_words) else { return true };
    let mut end = offset + record::declared_len(first_word).max(8);
    if end > bytes.len() && bytes.len() < header.len {
        return true;
    }
    // The length may be what is damaged, so it counts only as far as the next whole record.
    let number = header.number;
    end = (offset + 8..end.min(bytes.len()))
        .step_by(8)
        .find(|at| record::is_intact(Position::new(number, *at), &bytes[*at..]))
        .unwrap_or(end.min(bytes.len()));
    // A sector that was written while the record was not yet there is empty from the record's start on.
    let sector_starts = (offset.next_multiple_of(SECTOR)..end).step_by(SECTOR);
    [offset]
        .into_iter()
        .chain(sector_starts)
        .any(|from| is_zero(&bytes[from..bytes.len().min((from + 1).next_multiple_of(SECTOR))]))
}

fn has_record_from(found: &mut Found, offset: usize) -> bool {
    let number = found.segment.number;
    let bytes = found.segment.contents();
    let written = written_len(bytes);
    (offset..written).step_by(8).any(|at| record::is_intact(Position::new(number, at), &bytes[at..]))
}

fn save_remainder(folder: &Folder, found: &mut Found, offset: usize) -> io::Result<Option<Tear>> {
    let number = found.segment.number;
    let bytes = found.segment.contents();
    match bytes.get(offset..written_len(bytes)) {
        None | Some([]) => Ok(None),
        Some(torn) => Ok(Some(Tear { saved_as: folder.set_aside(number, offset, torn)?, len: torn.len() })),
    }
}

/// Readies the last segment for more records: zero behind `end`, of its full length, and touched.
fn reuse(folder: &Folder, mut last: Found, end: usize, first_len: usize) -> io::Result<Tail> {
    let number = last.segment.number;
    let Some(header) = last.header else {
        return Ok(Tail::new(folder.create_segment(number, first_len)?, HEADER_LEN));
    };
    let file = folder.open_segment(number)?;
    folder::write_zeros(&file, end, written_len(last.segment.contents()))?;
    folder::allocate(&file, header.len)?;
    folder.sync_names()?;
    let mut segment = last.segment.remap(&file)?;
    segment.touch_from(end)?;
    Ok(Tail::new(segment, end))
}

/// The length without the zeros at the end.
pub(crate) fn written_len(bytes: &[u8]) -> usize {
    let blocks = bytes.chunks(4096).rposition(|block| !is_zero(block)).map_or(0, |last| last + 1);
    bytes[..bytes.len().min(blocks * 4096)].iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().fold(0, |seen, byte| seen | byte) == 0
}

//! Opening a journal: replaying its newest records and all unfinished work, and cleaning up after a crash.

mod replay;
mod replay_range;
mod resume;
mod sequence_start;
mod unread_tail;

use std::io;
use std::ops::Range;
use std::sync::Arc;

use self::replay::Replay;
use self::replay_range::ReplayRange;
use self::resume::resume;
use self::sequence_start::find_sequence_start;
pub use self::unread_tail::TornFile;
use self::unread_tail::UnreadTail;
use crate::error::OpenError;
use crate::format::{Epoch, Position, RECORDS_FOLLOW, SEGMENT_HEADER_LEN, State};
use crate::options::{Options, PAGE, SyncMode};
use crate::scan::Damage;
use crate::storage::{
    Cursor, Folder, Hint, ManagerHandle, Segment, SegmentFile, SegmentStart, SegmentWriter,
    allowed_segment_len, segment_numbers,
};
use crate::writer::Journal;

/// An opened journal, and the unfinished work in it.
pub struct Recovered {
    /// The journal.
    pub journal: Journal,
    /// The highest record id.
    pub last_id: u64,
    /// The time of the last appended record, in nanoseconds since 1970, or 0.
    pub last_time_ns: u64,
    /// The time of the last inbound message in the replayed segments, or 0.
    pub last_inbound_time_ns: u64,
    /// A cursor at the first message that the strategy has not acknowledged, or at that message's annotation.
    pub unacknowledged: Option<Cursor>,
    /// A cursor at the first send that is still queued.
    pub queued: Option<Cursor>,
    /// The files that hold what recovery removed from the end of the journal.
    pub torn_files: Vec<TornFile>,
}

impl Recovered {
    /// A placeholder for a journal that is not open. It is empty and never has room.
    pub fn blank() -> io::Result<Self> {
        let writer = SegmentWriter::new(Segment::blank()?, SEGMENT_HEADER_LEN);
        let manager = ManagerHandle::default();
        let sequence_start = Cursor::unmapped(manager.cache(), writer.position());
        Ok(Self {
            journal: Journal::new(writer, State::default(), Epoch::default(), sequence_start, manager),
            last_id: 0,
            last_time_ns: 0,
            last_inbound_time_ns: 0,
            unacknowledged: None,
            queued: None,
            torn_files: Vec::new(),
        })
    }

    fn new(
        replay: &Replay,
        writer: SegmentWriter,
        sequence_start: Position,
        manager: ManagerHandle,
        torn_files: Vec<TornFile>,
    ) -> Result<Self, OpenError> {
        let cache = Arc::clone(manager.cache());
        cache.add(writer.segment());
        let end = writer.position();
        let unacknowledged = replay.first_unacknowledged(&cache, end.segment())?;
        let queued = replay.first_queued(&cache, end.segment())?;

        // The caller reads the reset next. If the file were mapped only then, a failure would look like no reset.
        let first_segment = cache.map_unverified(sequence_start.segment())?;
        let sequence_start = Cursor::new(&cache, first_segment, sequence_start.offset());
        let mut journal = Journal::new(writer, *replay.state(), replay.epoch(), sequence_start, manager);
        if end.offset() == SEGMENT_HEADER_LEN {
            journal.write(&replay.checkpoint());
        }
        Ok(Self {
            journal,
            last_id: replay.last_id(),
            last_time_ns: replay.last_time_ns(),
            last_inbound_time_ns: replay.last_inbound_time_ns(),
            unacknowledged,
            queued,
            torn_files,
        })
    }
}

/// A journal that has been read, but not yet changed.
struct Replayed {
    /// The numbers of all its segments.
    numbers: Range<u64>,
    replay: Replay,
    /// `None` if the last segment is sealed, or if there is no segment.
    tail: Option<UnreadTail>,
}

/// Returns the journal, and the number of its oldest segment.
pub(crate) fn recover(
    folder: &Folder,
    options: &Options,
    manager: ManagerHandle,
) -> Result<(Recovered, u64), OpenError> {
    let io_error = OpenError::io(folder.path());
    let first_len = allowed_segment_len(options.first_segment_len).next_multiple_of(PAGE);
    let hint = Hint::read(folder.path());
    let mut replayed = read(folder, options.sync, hint)?;
    let mut torn_files = Vec::new();
    if let Some(tail) = &mut replayed.tail {
        if let Some(torn) = tail.save_rest_of_last(folder).map_err(&io_error)? {
            torn_files.push(torn);
        }
        let has_hole = tail.has_hole();
        if has_hole {
            resume(folder, &replayed.replay, tail, options.sync)?;
        }
        tail.remove_later(folder, &mut torn_files).map_err(&io_error)?;
        if has_hole {
            drop(replayed);
            replayed = read(folder, options.sync, hint)?;
        }
    }

    let Replayed { numbers, replay, tail } = replayed;
    let writer = match tail {
        Some(tail) => tail.into_writer(folder, first_len).map_err(&io_error)?,
        None => start_segment(folder, &numbers, first_len)?,
    };
    if folder.is_durable() {
        // A killed process, or a run with syncing off, may have left sealed segments unsynced.
        let current = writer.segment().number();
        let first = ReplayRange::new(folder.path(), numbers.start).first_unsynced(current)?;
        for number in first..current {
            folder.sync_sealed(number).map_err(&io_error)?;
        }
    }
    let sequence_start = replay.sequence_start().unwrap_or(Position::new(numbers.start, SEGMENT_HEADER_LEN));
    Ok((Recovered::new(&replay, writer, sequence_start, manager, torn_files)?, numbers.start))
}

/// Reads as much of the journal as opening needs. Fails on damage in that part.
fn read(folder: &Folder, sync: SyncMode, hint: Option<Hint>) -> Result<Replayed, OpenError> {
    let numbers = list_segments(folder)?;
    let range = ReplayRange::new(folder.path(), numbers.start);
    let last = numbers.end.saturating_sub(1);
    let newest = range.newest(last)?;
    let mut from = range.first_recent(newest)?;
    // If sends wait for the sync, nothing after a hole has been sent. The replay must then stop at the first hole.
    if sync == SyncMode::Always && hint.is_none_or(|hint| hint.synced_each_send) {
        from = from.min(range.first_unsynced(last)?);
    }
    let mut replayed = loop {
        let replayed = replay_from(folder, &numbers, from)?;
        let mut needed = range.first_unfinished(from, replayed.replay.state())?;
        // The journal will be cut at `end`, and the next start will replay the recent segments before `end`. They are
        // checked now, or that start could stop at a hole before records that the session has used by then.
        if let Some(end) = replayed.tail.as_ref().map(|tail| tail.start().segment())
            && end < newest
        {
            needed = needed.min(range.first_recent(range.newest(end)?)?);
        }
        if needed >= from {
            break replayed;
        }
        from = needed;
    };

    let replay = &mut replayed.replay;
    if replay.sequence_start().is_none()
        && let Some((epoch, next_out)) = replay.initial_sequence()
    {
        let hint = hint.and_then(|hint| hint.range);
        if let Some(start) = find_sequence_start(folder, numbers.start..from, epoch, next_out, hint)? {
            replay.set_sequence_start(start);
        }
    }
    let Some(Damage { path, offset, cause, .. }) =
        replay.prefix().damage(folder.path(), numbers.start, replay.state())
    else {
        return Ok(replayed);
    };
    // Before retention deletes a file, it syncs the records that allow the deletion. If the unread tail has records,
    // it may hold those. The hole before them is then not from a power loss, so the hole is the damage to report.
    if let Some(tail) = &mut replayed.tail
        && tail.has_record()
    {
        return Err(tail.damaged(RECORDS_FOLLOW));
    }
    Err(OpenError::Damaged { path, offset, cause })
}

/// The numbers of a folder's segments. Fails if they have a gap.
fn list_segments(folder: &Folder) -> Result<Range<u64>, OpenError> {
    let numbers = segment_numbers(folder.path()).map_err(OpenError::io(folder.path()))?;
    if let Some(pair) = numbers.windows(2).find(|pair| pair[0] + 1 != pair[1]) {
        let path = folder.segment_path(pair[0] + 1);
        let cause = "the file is missing, but earlier and later files exist";
        return Err(OpenError::Damaged { path, offset: 0, cause });
    }
    let first = numbers.first().copied().unwrap_or(1);
    Ok(first..first + numbers.len() as u64)
}

/// Replays the segments from number `from` on, and maps one at a time.
fn replay_from(folder: &Folder, numbers: &Range<u64>, from: u64) -> Result<Replayed, OpenError> {
    let checkpoint =
        if from > numbers.start { SegmentStart::read(folder.path(), from)?.checkpoint } else { None };
    let mut replay = Replay::starting_at(checkpoint.map_or(0, |at| at.time_ns));
    let mut tail = None;
    for number in from..numbers.end {
        let mut file = SegmentFile::open(folder.path(), folder.is_durable(), number)?;
        if let Some(end) = replay.apply_segment(&mut file)? {
            tail = Some(UnreadTail::check(folder, file, end, number + 1..numbers.end)?);
            break;
        }
    }
    Ok(Replayed { numbers: numbers.clone(), replay, tail })
}

/// Creates a journal's first segment, or the segment that is missing after the last seal.
fn start_segment(folder: &Folder, sealed: &Range<u64>, len: usize) -> Result<SegmentWriter, OpenError> {
    let path = folder.segment_path(sealed.end);
    if !sealed.is_empty() {
        if folder.is_durable() {
            let cause = "the file is missing, but the previous file ends with a seal";
            return Err(OpenError::Damaged { path, offset: 0, cause });
        }
        tracing::warn!(
            "{} is missing, probably because of a power loss; its records are lost",
            path.display()
        );
    }
    let segment = folder.create_segment(sealed.end, len, len).map_err(OpenError::io(folder.path()))?;
    Ok(SegmentWriter::new(segment, SEGMENT_HEADER_LEN))
}

//! Opening a journal: replaying its newest records and all unfinished work, and mending what a crash left after them.

mod extent;
mod found;
mod remainder;
mod replay;
mod resume;
mod sealed;

use std::io;
use std::ops::Range;
use std::path::PathBuf;

use self::extent::Files;
use self::found::{Found, list_segments};
use self::remainder::Remainder;
use self::replay::Replay;
use self::sealed::find_sequence_start;
pub(crate) use self::sealed::verify_sealed;
use crate::folder::Folder;
use crate::head::Head;
use crate::hint::Hint;
use crate::keeper::Link;
use crate::record::Epoch;
use crate::segment::{HEADER_LEN, Segment, Tail};
use crate::{Cursor, Damage, Journal, OpenError, Options, Position, State, SyncMode};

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
    /// The time of the last record that was appended, in nanoseconds since 1970, or 0.
    pub last_time_ns: u64,
    /// The same for the last inbound message in the segments that were read.
    pub last_inbound_time_ns: u64,
    /// At the first message that the strategy has not acknowledged, or at its annotation.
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
        let start = tail.position();
        let journal = Journal::new(tail, State::default(), Epoch::default(), start, Link::default());
        Ok(Self {
            journal,
            last_id: 0,
            last_time_ns: 0,
            last_inbound_time_ns: 0,
            unacknowledged: None,
            queued: None,
            tears: Vec::new(),
        })
    }
}

/// A journal that has been read, and not yet changed.
struct Reading {
    /// The numbers of all its files.
    numbers: Range<u64>,
    replay: Replay,
    /// `None` if the last file is sealed, or there is none.
    remainder: Option<Remainder>,
}

/// Returns the journal, and the number of its oldest segment.
pub(crate) fn recover(folder: &Folder, options: &Options, link: Link) -> Result<(Recovered, u64), OpenError> {
    let failed = OpenError::io(folder.path());
    let first_len = Folder::allowed_len(options.first_segment_len).next_multiple_of(4096);
    let hint = Hint::read(folder.path());
    let (mut reading, mut tears) = (read(folder, options.sync, hint)?, Vec::new());
    if let Some(remainder) = &mut reading.remainder {
        tears.extend(remainder.save_rest_of_last(folder).map_err(&failed)?);
        let goes_on = remainder.goes_on();
        if goes_on {
            resume::resume(folder, &reading.replay, remainder, options.sync)?;
        }
        remainder.clear_later(folder, &mut tears).map_err(&failed)?;
        if goes_on {
            drop(reading);
            reading = read(folder, options.sync, hint)?;
        }
    }

    let Reading { numbers, replay, remainder } = reading;
    let tail = match remainder {
        Some(remainder) => remainder.into_tail(folder, first_len).map_err(&failed)?,
        None => start_segment(folder, &numbers, first_len)?,
    };
    if folder.is_durable() {
        // A killed process, or one that did not sync, may have left any of them unsynced.
        let current = tail.segment().number;
        let first = Files { folder: folder.path(), first: numbers.start }.synced_before(current)?;
        (first..current).try_for_each(|number| folder.sync_sealed(number)).map_err(&failed)?;
    }
    let sequence_start = replay.sequence_start.unwrap_or(Position::new(numbers.start, HEADER_LEN));
    Ok((replay.into_recovered(tail, sequence_start, link, tears)?, numbers.start))
}

/// Fails on damage in what it reads.
fn read(folder: &Folder, sync: SyncMode, hint: Option<Hint>) -> Result<Reading, OpenError> {
    let numbers = list_segments(folder)?;
    let (files, last) =
        (Files { folder: folder.path(), first: numbers.start }, numbers.end.saturating_sub(1));
    let newest = files.newest(last)?;
    let mut from = files.recent(newest)?;
    // Where sends wait for the disk, nothing after a hole has left, so a hole must not be passed over.
    if sync == SyncMode::Always && hint.is_none_or(|hint| hint.synced_each_send) {
        from = from.min(files.synced_before(last)?);
    }
    let mut reading = loop {
        let reading = replay_from(folder, &numbers, from)?;
        let mut needed = files.finished_before(from, &reading.replay.state)?;
        // No later start may read further back than this one, or it could find a hole before records that were used.
        if let Some(end) = reading.remainder.as_ref().map(|remainder| remainder.last.segment.number)
            && end < newest
        {
            needed = needed.min(files.recent(files.newest(end)?)?);
        }
        if needed >= from {
            break reading;
        }
        from = needed;
    };

    let replay = &mut reading.replay;
    if let (None, Some(epoch), Some(state)) =
        (replay.sequence_start, replay.first_epoch, replay.beginning.inherited)
    {
        replay.sequence_start = find_sequence_start(
            (folder.path(), folder.is_durable()),
            (numbers.start, from),
            (epoch, state.next_out),
            hint.and_then(|hint| hint.span),
        )?;
        replay.beginning.has_reset = replay.sequence_start.is_some();
    }
    let Some(Damage { path, offset, cause, .. }) =
        replay.beginning.damage(folder.path(), numbers.start, &replay.state)
    else {
        return Ok(reading);
    };
    // What let the older files go was synced first, so it cannot lie behind a hole that power loss made.
    let hole = reading.remainder.and_then(|mut remainder| remainder.holds_record().then_some(remainder));
    Err(hole.map_or(OpenError::Damaged { path, offset, cause }, |hole| {
        hole.damaged("no record can be read, and whole ones follow")
    }))
}

/// Replays the segments from number `from` on, with one of them mapped at a time.
fn replay_from(folder: &Folder, numbers: &Range<u64>, from: u64) -> Result<Reading, OpenError> {
    let checkpoint = if from > numbers.start { Head::read(folder.path(), from)?.checkpoint } else { None };
    let (mut replay, mut remainder) = (Replay::after(checkpoint.map_or(0, |at| at.time_ns)), None);
    for number in from..numbers.end {
        let mut found = Found::open(folder.path(), folder.is_durable(), number)?;
        if let Some(end) = replay.segment(&mut found)? {
            remainder.insert(Remainder::new(folder, found, end, number + 1..numbers.end)?).check()?;
            break;
        }
    }
    Ok(Reading { numbers: numbers.clone(), replay, remainder })
}

/// Makes a journal's first segment, or the one that the last seal leads to.
fn start_segment(folder: &Folder, sealed: &Range<u64>, len: usize) -> Result<Tail, OpenError> {
    let path = folder.segment_path(sealed.end);
    if !sealed.is_empty() {
        if folder.is_durable() {
            let cause = "the file is missing, and the one before leads to it";
            return Err(OpenError::Damaged { path, offset: 0, cause });
        }
        tracing::warn!("{} is missing, as after a loss of power; what it held is lost", path.display());
    }
    let segment = folder.create_segment(sealed.end, len, len).map_err(OpenError::io(folder.path()))?;
    Ok(Tail::new(segment, HEADER_LEN))
}

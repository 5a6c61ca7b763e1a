//! Opening a journal: replaying its records, and mending what a crash left behind them.

mod found;
mod remainder;
mod replay;
mod resume;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use self::found::find_segments;
use self::remainder::Remainder;
use self::replay::Replay;
use crate::folder::Folder;
use crate::keeper::Link;
use crate::record::Epoch;
use crate::segment::{HEADER_LEN, Segment, Tail};
use crate::{Cursor, Damage, Journal, OpenError, Options, State};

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
        let start = Cursor::at_start(tail.segment());
        let journal = Journal::new(tail, State::default(), Epoch::default(), start, Link::default());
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

/// A journal that has been read, and not yet changed.
#[derive(Default)]
struct Reading {
    replay: Replay,
    sealed: Vec<Segment>,
    /// `None` if the last file is sealed, or there is none.
    remainder: Option<Remainder>,
}

/// Returns the journal, and its oldest segment.
pub(crate) fn recover(
    folder: &Folder,
    options: &Options,
    link: Link,
) -> Result<(Recovered, Arc<Segment>), OpenError> {
    let (failed, first_len) =
        (OpenError::io(folder.path()), options.first_segment_len.next_multiple_of(4096));
    let (mut reading, mut tears) = (read(folder)?, Vec::new());
    if let Some(remainder) = &mut reading.remainder {
        tears.extend(remainder.save_rest_of_last(folder).map_err(&failed)?);
        let goes_on = remainder.goes_on();
        if goes_on {
            resume::resume(folder, &reading.replay, remainder, options.sync)?;
        }
        remainder.clear_later(folder, &mut tears).map_err(&failed)?;
        if goes_on {
            drop(reading);
            reading = read(folder)?;
        }
    }

    let Reading { replay, sealed, remainder } = reading;
    let tail = match remainder {
        Some(remainder) => remainder.into_tail(folder, first_len).map_err(&failed)?,
        None => start_segment(folder, sealed.last(), first_len)?,
    };
    let segments: Vec<_> = sealed.into_iter().map(Arc::new).chain([Arc::clone(tail.segment())]).collect();
    for pair in segments.windows(2) {
        pair[0].next.get_or_init(|| Arc::clone(&pair[1]));
    }
    Ok((replay.into_recovered(tail, &segments, link, tears), Arc::clone(&segments[0])))
}

/// Fails on damage.
fn read(folder: &Folder) -> Result<Reading, OpenError> {
    let (found, mut reading) = (find_segments(folder)?, Reading::default());
    let (first, mut found) = (found.first().map_or(1, |found| found.segment.number), found.into_iter());
    while let Some(mut current) = found.next() {
        match reading.replay.segment(&mut current)? {
            None => reading.sealed.push(current.segment),
            Some(end) => reading
                .remainder
                .insert(Remainder { last: current, end, later: found.by_ref().collect() })
                .check()?,
        }
    }
    let Some(Damage { path, offset, cause, .. }) =
        reading.replay.beginning.damage(folder.path(), first, &reading.replay.state)
    else {
        return Ok(reading);
    };
    // What let the older files go was synced first, so it cannot lie behind a hole that power loss made.
    let hole = reading.remainder.and_then(|mut remainder| remainder.holds_record().then_some(remainder));
    Err(hole.map_or(OpenError::Damaged { path, offset, cause }, |hole| {
        hole.damaged("no record can be read, and whole ones follow")
    }))
}

/// Makes a journal's first segment, or the one that the seal of `last` leads to.
fn start_segment(folder: &Folder, last: Option<&Segment>, len: usize) -> Result<Tail, OpenError> {
    let number = last.map_or(1, |segment| segment.number + 1);
    let path = folder.segment_path(number);
    if last.is_some() {
        if folder.is_durable() {
            let cause = "the file is missing, and the one before leads to it";
            return Err(OpenError::Damaged { path, offset: 0, cause });
        }
        tracing::warn!("{} is missing, as after a loss of power; what it held is lost", path.display());
    }
    Ok(Tail::new(folder.create_segment(number, len).map_err(OpenError::io(folder.path()))?, HEADER_LEN))
}

//! Deleting the oldest segments, once they are old enough and nothing needs them.

use std::sync::Arc;
use std::time::Duration;

use super::worker::{IDLE_INTERVAL, RETRY_INTERVAL};
use crate::error::OpenError;
use crate::format::{Position, SEGMENT_HEADER_LEN, State};
use crate::options::SyncMode;
use crate::storage::{Checkpoint, Folder, ManagerHandle, SegmentCache, SegmentStart};

pub(super) struct Retention {
    folder: Arc<Folder>,
    handle: ManagerHandle,
    sync: SyncMode,
    keep_for: Duration,
    /// The number of the oldest segment.
    oldest: u64,
    /// The next segments to delete, once they have been looked up.
    candidate: Option<Candidate>,
    /// The later segment from which the candidate's age is taken, and the time of that segment's checkpoint.
    reference_segment: u64,
    reference_time_ns: u64,
    /// How far the records have been read.
    replayed: ReplayPoint,
    /// How far they are known to be on the disk. Only this may justify a deletion. Otherwise a power loss could leave
    /// a journal that needs the deleted file.
    on_disk: ReplayPoint,
    has_failed: bool,
}

/// The segments from the oldest up to `last`, which are deleted together. There are several only if checkpoints are
/// lost, because the oldest remaining segment must have a valid checkpoint.
#[derive(Clone, Copy)]
struct Candidate {
    last: u64,
    /// The checkpoint of the segment after `last`.
    end: Checkpoint,
}

/// A position, and the state that results from the records before it.
#[derive(Clone, Copy, Default)]
struct ReplayPoint {
    position: Position,
    state: State,
}

impl Retention {
    pub(super) fn new(
        folder: Arc<Folder>,
        handle: ManagerHandle,
        sync: SyncMode,
        keep_for: Duration,
        oldest: u64,
    ) -> Self {
        Self {
            folder,
            handle,
            sync,
            keep_for,
            oldest,
            candidate: None,
            reference_segment: 0,
            reference_time_ns: 0,
            replayed: ReplayPoint::default(),
            on_disk: ReplayPoint::default(),
            has_failed: false,
        }
    }

    /// Returns the longest time that may pass before the next call.
    pub(super) fn delete_due(&mut self, now_ns: u64) -> Duration {
        let result = self.delete_oldest(now_ns);
        if let Err(error) = &result
            && !self.has_failed
        {
            tracing::error!("cannot delete old journal files: {error}");
        }
        self.has_failed = result.is_err();
        // A deletion may be waiting for a sync, which a quiet session does not request by itself.
        let progress = self.handle.progress();
        let is_blocked = result.unwrap_or(false);
        let can_sync = self.sync == SyncMode::Always && progress.sync_failure().is_none();
        if is_blocked && can_sync && progress.synced() < progress.written() {
            self.handle.request_sync();
            return RETRY_INTERVAL;
        }
        IDLE_INTERVAL
    }

    /// Returns whether a segment remains that is old enough and before the current sequence, but is still needed.
    fn delete_oldest(&mut self, now_ns: u64) -> Result<bool, OpenError> {
        while let Some(candidate) = self.find_candidate()? {
            if self.age(&candidate, now_ns)?.is_none_or(|age| age < self.keep_for) {
                break;
            }
            let has_reader =
                self.handle.cache().oldest_mapped().is_some_and(|mapped| mapped <= candidate.last);
            if has_reader || !self.can_delete(&candidate)? {
                return Ok(true);
            }
            while self.oldest <= candidate.last {
                let io_error = OpenError::io(&self.folder.segment_path(self.oldest));
                self.folder.remove_segment(self.oldest).map_err(io_error)?;
                self.oldest += 1;
            }
            self.candidate = None;
        }
        Ok(false)
    }

    /// If the clock was wrong, a segment's time may be in the future. That segment is at least as old as the first
    /// later segment whose time is in the past.
    fn age(&mut self, candidate: &Candidate, now_ns: u64) -> Result<Option<Duration>, OpenError> {
        if self.reference_segment <= candidate.last {
            self.reference_segment = candidate.last + 1;
            self.reference_time_ns = candidate.end.time_ns;
        }
        while self.reference_time_ns > now_ns
            && self.reference_segment < self.handle.progress().written().segment()
        {
            let checkpoint = SegmentStart::read(self.folder.path(), self.reference_segment + 1)?.checkpoint;
            self.reference_segment += 1;
            self.reference_time_ns = checkpoint.map_or(u64::MAX, |at| at.time_ns);
        }
        Ok(now_ns.checked_sub(self.reference_time_ns.min(candidate.end.time_ns)).map(Duration::from_nanos))
    }

    fn find_candidate(&mut self) -> Result<Option<Candidate>, OpenError> {
        let mut numbers = self.oldest..self.handle.progress().sequence_start().segment();
        while self.candidate.is_none()
            && let Some(last) = numbers.next()
        {
            self.candidate = SegmentStart::read(self.folder.path(), last + 1)?
                .checkpoint
                .map(|end| Candidate { last, end });
        }
        Ok(self.candidate)
    }

    fn can_delete(&mut self, candidate: &Candidate) -> Result<bool, OpenError> {
        let start = self.handle.progress().sequence_start();
        if self.on_disk.allows_deleting(candidate, start) {
            return Ok(true);
        }
        let progress = self.handle.progress();
        // With syncing off, no other thread syncs this journal.
        let syncs_here = self.sync == SyncMode::None;
        self.replayed
            .advance_to(self.handle.cache(), if syncs_here { progress.written() } else { progress.synced() });
        if !self.replayed.allows_deleting(candidate, start) {
            return Ok(false);
        }
        if syncs_here {
            let first = self.on_disk.position.segment().max(candidate.last + 1);
            let io_error = OpenError::io(self.folder.path());
            self.folder.sync_segments(first..=self.replayed.position.segment()).map_err(io_error)?;
        }
        self.on_disk = self.replayed;
        Ok(true)
    }
}

impl ReplayPoint {
    /// Whether the records up to here show that `candidate` holds nothing to resend, deliver or send.
    fn allows_deleting(&self, candidate: &Candidate, sequence_start: Position) -> bool {
        candidate.last < sequence_start.segment()
            && sequence_start < self.position
            && self.state.has_finished_work_of(&candidate.end.state)
    }

    /// Advances to `end`. Only the segment of `end` is read, because its checkpoint covers all earlier records.
    fn advance_to(&mut self, cache: &SegmentCache, end: Position) {
        let Some(segment) = cache.mapped(end.segment()) else { return };
        let mut at = self.position.max(Position::new(segment.number(), SEGMENT_HEADER_LEN));
        while at < end
            && let Some((entry, size)) = segment.entry(at.offset())
        {
            entry.apply_to(&mut self.state);
            at = Position::new(segment.number(), at.offset() + size);
            self.position = at;
        }
        segment.release_pages_before(end.offset());
    }
}

//! Deleting the oldest segments, once they are old enough and nothing needs them.

use std::sync::Arc;
use std::time::Duration;

use super::{IDLE_INTERVAL, Link, RETRY_INTERVAL, Shared, SyncMode};
use crate::folder::Folder;
use crate::head::{Checkpoint, Head};
use crate::segment::HEADER_LEN;
use crate::{OpenError, Position, State};

pub(super) struct Retention {
    folder: Arc<Folder>,
    link: Link,
    sync: SyncMode,
    keep_for: Duration,
    /// The number of the oldest segment.
    oldest: u64,
    /// The next to go, once it has been looked up.
    candidate: Option<Candidate>,
    /// A segment after the candidate, and the time of its checkpoint.
    dated: (u64, u64),
    /// As far as the records have been followed.
    seen: Standing,
    /// Only this may justify a deletion, or power loss could leave a journal that needs the file.
    on_disk: Standing,
    has_failed: bool,
}

/// The oldest segment. If no journal can start at the one after it, that goes with it, and so on up to `last`.
#[derive(Clone, Copy)]
struct Candidate {
    last: u64,
    /// That of the segment after `last`.
    end: Checkpoint,
}

/// What the records before a position add up to.
#[derive(Clone, Copy, Default)]
struct Standing {
    position: Position,
    state: State,
}

impl Retention {
    pub(super) fn new(
        folder: Arc<Folder>,
        link: Link,
        sync: SyncMode,
        keep_for: Duration,
        oldest: u64,
    ) -> Self {
        let (dated, seen, on_disk) = Default::default();
        Self {
            folder,
            link,
            sync,
            keep_for,
            oldest,
            candidate: None,
            dated,
            seen,
            on_disk,
            has_failed: false,
        }
    }

    /// Returns how long it can be left alone.
    pub(super) fn delete_due(&mut self, now_ns: u64) -> Duration {
        let outcome = self.delete_oldest(now_ns);
        if let (Err(error), false) = (&outcome, self.has_failed) {
            tracing::error!("cannot delete old journal files: {error}");
        }
        self.has_failed = outcome.is_err();
        // A session that is quiet asks for no sync by itself.
        let shared = &self.link.shared;
        let is_held_back = outcome.unwrap_or(false);
        let can_sync = self.sync == SyncMode::Always && Shared::failure(&shared.sync_errno).is_none();
        if is_held_back && can_sync && shared.synced() < shared.written() {
            self.link.ask_for_sync();
            return RETRY_INTERVAL;
        }
        IDLE_INTERVAL
    }

    /// Returns whether one is left that is old enough, and before the current sequence.
    fn delete_oldest(&mut self, now_ns: u64) -> Result<bool, OpenError> {
        while let Some(candidate) = self.find_candidate()? {
            if self.age(&candidate, now_ns)?.is_none_or(|age| age < self.keep_for) {
                break;
            }
            let is_read = self.link.cache.oldest_mapped().is_some_and(|mapped| mapped <= candidate.last);
            if is_read || !self.is_needless(&candidate)? {
                return Ok(true);
            }
            while self.oldest <= candidate.last {
                let failed = OpenError::io(&self.folder.segment_path(self.oldest));
                self.folder.remove_segment(self.oldest).map_err(failed)?;
                self.oldest += 1;
            }
            self.candidate = None;
        }
        Ok(false)
    }

    /// A segment that was sealed under a clock far ahead is at least as old as the first later one that was not.
    fn age(&mut self, candidate: &Candidate, now_ns: u64) -> Result<Option<Duration>, OpenError> {
        if self.dated.0 <= candidate.last {
            self.dated = (candidate.last + 1, candidate.end.time_ns);
        }
        while self.dated.1 > now_ns && self.dated.0 < self.link.shared.written().segment() {
            let checkpoint = Head::read(self.folder.path(), self.dated.0 + 1)?.checkpoint;
            self.dated = (self.dated.0 + 1, checkpoint.map_or(u64::MAX, |at| at.time_ns));
        }
        Ok(now_ns.checked_sub(self.dated.1.min(candidate.end.time_ns)).map(Duration::from_nanos))
    }

    fn find_candidate(&mut self) -> Result<Option<Candidate>, OpenError> {
        let mut numbers = self.oldest..self.link.shared.sequence_start().segment();
        while self.candidate.is_none()
            && let Some(last) = numbers.next()
        {
            self.candidate =
                Head::read(self.folder.path(), last + 1)?.checkpoint.map(|end| Candidate { last, end });
        }
        Ok(self.candidate)
    }

    fn is_needless(&mut self, candidate: &Candidate) -> Result<bool, OpenError> {
        let start = self.link.shared.sequence_start();
        if self.on_disk.frees(candidate, start) {
            return Ok(true);
        }
        let (shared, syncs_here) = (&self.link.shared, self.sync == SyncMode::None);
        self.seen.follow(&self.link, if syncs_here { shared.written() } else { shared.synced() });
        if !self.seen.frees(candidate, start) {
            return Ok(false);
        }
        if syncs_here {
            let first = self.on_disk.position.segment().max(candidate.last + 1);
            let failed = OpenError::io(self.folder.path());
            self.folder.sync_segments(first..=self.seen.position.segment()).map_err(failed)?;
        }
        self.on_disk = self.seen;
        Ok(true)
    }
}

impl Standing {
    /// Whether the records so far leave nothing in `candidate` to resend, deliver or send.
    fn frees(&self, candidate: &Candidate, sequence_start: Position) -> bool {
        candidate.last < sequence_start.segment()
            && sequence_start < self.position
            && self.state.has_finished_work_of(&candidate.end.state)
    }

    /// Reads on to `end`. Its segment's checkpoint stands for all that came before.
    fn follow(&mut self, link: &Link, end: Position) {
        let Some(segment) = link.cache.mapped(end.segment()) else { return };
        let mut at = self.position.max(Position::new(segment.number, HEADER_LEN));
        while at < end
            && let Some((entry, size)) = segment.entry(at.offset())
        {
            self.state.apply(entry.id, &entry.record);
            at = Position::new(segment.number, at.offset() + size);
            self.position = at;
        }
        segment.release_pages_before(end.offset());
    }
}

//! Deleting the oldest segments, once they are old enough and nothing needs them.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::{IDLE_INTERVAL, Link, RETRY_INTERVAL, Shared, SyncMode};
use crate::folder::Folder;
use crate::record::now_ns;
use crate::segment::{HEADER_LEN, Segment};
use crate::{Cursor, Entry, Position, Record, State};

pub(super) struct Retention {
    folder: Arc<Folder>,
    link: Link,
    sync: SyncMode,
    keep_for: Duration,
    /// The segments that are unmapped, and so have no reader, from the oldest on.
    retired: VecDeque<Retired>,
    /// As far as the records have been followed.
    seen: Standing,
    /// Only this may justify a deletion, or power loss could leave a journal that needs the file.
    on_disk: Standing,
    has_failed: bool,
}

#[derive(Clone, Copy)]
struct Retired {
    number: u64,
    sealed_ns: u64,
    /// The state at its seal.
    end: State,
}

/// What the records before a position add up to.
#[derive(Clone, Copy, Default)]
struct Standing {
    position: Position,
    state: State,
}

impl Retention {
    pub(super) fn new(folder: Arc<Folder>, link: Link, sync: SyncMode, keep_for: Duration) -> Self {
        let (seen, on_disk, retired) = Default::default();
        Self { folder, link, sync, keep_for, retired, seen, on_disk, has_failed: false }
    }

    /// Notes that the segment before `next` has no reader left.
    pub(super) fn retire_before(&mut self, next: &Segment) {
        let (sealed_ns, end) = match next.entry(HEADER_LEN) {
            Some((Entry { time_ns, record: Record::Checkpoint(state), .. }, _)) => (time_ns, state),
            // No journal can start at `next`, so this one is never old enough.
            _ => (u64::MAX, State::default()),
        };
        self.retired.push_back(Retired { number: next.number - 1, sealed_ns, end });
    }

    /// Returns how long it can be left alone.
    pub(super) fn delete_due(&mut self, mapped: &VecDeque<Arc<Segment>>) -> Duration {
        let outcome = self.delete_oldest(mapped);
        if let (Err(error), false) = (&outcome, self.has_failed) {
            tracing::error!("cannot delete old journal files in {}: {error}", self.folder.path().display());
        }
        self.has_failed = outcome.is_err();
        // A session that is quiet asks for no sync by itself.
        let (shared, start) = (&self.link.shared, self.sequence_start());
        let is_held_back = self.oldest_if_aged().is_some_and(|oldest| oldest.number < start.segment())
            || (mapped[0].number < start.segment() && shared.synced() <= start);
        let can_sync = self.sync == SyncMode::Always && Shared::failure(&shared.sync_errno).is_none();
        if is_held_back && can_sync && shared.synced() < shared.written() {
            self.link.ask_for_sync();
            return RETRY_INTERVAL;
        }
        IDLE_INTERVAL
    }

    fn delete_oldest(&mut self, mapped: &VecDeque<Arc<Segment>>) -> io::Result<()> {
        while let Some(oldest) = self.oldest_if_aged()
            && self.is_needless(&oldest, mapped)?
        {
            self.folder.remove_segment(oldest.number)?;
            self.retired.pop_front();
        }
        Ok(())
    }

    fn oldest_if_aged(&self) -> Option<Retired> {
        let age = |oldest: &Retired| now_ns().checked_sub(oldest.sealed_ns).map(Duration::from_nanos);
        self.retired.front().copied().filter(|oldest| age(oldest).is_some_and(|age| age >= self.keep_for))
    }

    fn sequence_start(&self) -> Position {
        Position(self.link.shared.sequence_start.load(Ordering::Acquire))
    }

    fn is_needless(&mut self, oldest: &Retired, mapped: &VecDeque<Arc<Segment>>) -> io::Result<bool> {
        let start = self.sequence_start();
        if self.on_disk.frees(oldest, start) {
            return Ok(true);
        }
        let (shared, syncs_here) = (&self.link.shared, self.sync == SyncMode::None);
        self.seen.follow(mapped, if syncs_here { shared.written() } else { shared.synced() });
        if !self.seen.frees(oldest, start) {
            return Ok(false);
        }
        if syncs_here {
            let first = self.on_disk.position.segment().max(oldest.number + 1);
            self.folder.sync_segments(first..=self.seen.position.segment())?;
        }
        self.on_disk = self.seen;
        Ok(true)
    }
}

impl Standing {
    /// Whether the records so far leave nothing in `segment` to resend, deliver or send.
    fn frees(&self, segment: &Retired, sequence_start: Position) -> bool {
        segment.number < sequence_start.segment()
            && sequence_start < self.position
            && self.state.has_finished_work_of(&segment.end)
    }

    /// Reads on to `end`. Its segment's checkpoint stands for all that came before.
    fn follow(&mut self, mapped: &VecDeque<Arc<Segment>>, end: Position) {
        let Some(segment) = mapped.iter().rfind(|segment| segment.number == end.segment()) else { return };
        self.position = self.position.max(Position::new(segment.number, HEADER_LEN));
        let mut cursor = Cursor { segment: Arc::clone(segment), offset: self.position.offset() };
        while self.position < end
            && let Some(entry) = cursor.entry()
        {
            self.state.apply(entry.id, &entry.record);
            cursor.advance();
            self.position = cursor.position().min(end);
        }
    }
}

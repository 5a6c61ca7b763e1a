//! Syncing a journal to the disk. Each sync covers everything written so far, as a group commit.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::worker::{IDLE_INTERVAL, Task, TaskTime};
use crate::format::Position;
use crate::options::SyncMode;
use crate::storage::{Progress, Segment, SegmentCache};

pub(super) struct Syncer {
    progress: Arc<Progress>,
    cache: Arc<SegmentCache>,
    mode: SyncMode,
    /// The next sync starts in this segment, at `offset`.
    segment: Arc<Segment>,
    offset: usize,
    last_sync: Instant,
}

impl Task for Syncer {
    fn progress(&self) -> &Arc<Progress> {
        &self.progress
    }

    fn run(&mut self, _: TaskTime, wake: &dyn Fn()) -> Duration {
        let SyncMode::Interval(interval) = self.mode else {
            if self.progress.take_sync_request() {
                self.sync();
                wake();
            }
            return IDLE_INTERVAL;
        };
        if self.last_sync.elapsed() >= interval {
            self.last_sync = Instant::now();
            self.sync();
        }
        interval.saturating_sub(self.last_sync.elapsed())
    }

    fn finish(&mut self) {
        self.sync();
    }
}

impl Syncer {
    /// All segments before `current` must be on the disk. The others stay mapped until they are synced.
    pub(super) fn new(
        progress: Arc<Progress>,
        cache: Arc<SegmentCache>,
        mode: SyncMode,
        current: Arc<Segment>,
    ) -> Self {
        progress.set_synced(Position::new(current.number(), 0));
        Self { progress, cache, mode, segment: current, offset: 0, last_sync: Instant::now() }
    }

    /// Does nothing once a sync has failed, because the kernel may have dropped the pages.
    fn sync(&mut self) {
        if self.progress.sync_failure().is_none()
            && let Err(error) = self.sync_written()
        {
            tracing::error!("cannot sync a journal: {error}");
            self.progress.set_sync_failure(&error);
        }
    }

    fn sync_written(&mut self) -> io::Result<()> {
        let written = self.progress.written();
        while self.segment.number() < written.segment()
            && let Some(next) = self.segment.next()
        {
            self.segment.sync(self.offset, self.segment.len())?;
            self.offset = 0;
            self.progress.set_synced(Position::new(next.number(), 0));
            self.cache.release(std::mem::replace(&mut self.segment, next));
        }
        if self.offset < written.offset() {
            self.segment.sync(self.offset, written.offset())?;
            self.offset = written.offset();
        }
        self.progress.set_synced(written);
        Ok(())
    }
}

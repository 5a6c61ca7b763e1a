//! Forcing a journal to the disk. All that was written by then goes in one group.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::link::{Shared, errno_of};
use super::roster::Chore;
use super::{IDLE_INTERVAL, Now, SyncMode};
use crate::Position;
use crate::cache::SegmentCache;
use crate::segment::Segment;

pub(super) struct Syncing {
    shared: Arc<Shared>,
    cache: Arc<SegmentCache>,
    mode: SyncMode,
    segment: Arc<Segment>,
    offset: usize,
    last_sync: Instant,
}

impl Chore for Syncing {
    fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    fn run_once(&mut self, _: Now, wake: &dyn Fn()) -> Duration {
        let SyncMode::Interval(interval) = self.mode else {
            if self.shared.wants_sync.swap(false, Ordering::AcqRel) {
                self.finish();
                wake();
            }
            return IDLE_INTERVAL;
        };
        if self.last_sync.elapsed() >= interval {
            self.last_sync = Instant::now();
            self.finish();
        }
        interval.saturating_sub(self.last_sync.elapsed())
    }

    fn finish(&mut self) {
        if Shared::failure(&self.shared.sync_errno).is_none()
            && let Err(error) = self.catch_up()
        {
            tracing::error!("cannot sync a journal: {error}");
            self.shared.sync_errno.store(errno_of(&error), Ordering::Release);
        }
    }
}

impl Syncing {
    /// All segments before `tail` are on the disk. Those from there on stay mapped until they are synced.
    pub(super) fn new(
        shared: Arc<Shared>,
        cache: Arc<SegmentCache>,
        mode: SyncMode,
        tail: Arc<Segment>,
    ) -> Self {
        shared.synced.store(Position::new(tail.number, 0).0, Ordering::Release);
        Self { shared, cache, mode, segment: tail, offset: 0, last_sync: Instant::now() }
    }

    fn catch_up(&mut self) -> io::Result<()> {
        let written = self.shared.written();
        while self.segment.number < written.segment()
            && let Some(next) = self.segment.next()
        {
            self.segment.sync(self.offset, self.segment.len())?;
            self.offset = 0;
            self.shared.synced.store(Position::new(next.number, 0).0, Ordering::Release);
            self.cache.release(std::mem::replace(&mut self.segment, next));
        }
        if self.offset < written.offset() {
            self.segment.sync(self.offset, written.offset())?;
            self.offset = written.offset();
        }
        self.shared.synced.store(written.0, Ordering::Release);
        Ok(())
    }
}

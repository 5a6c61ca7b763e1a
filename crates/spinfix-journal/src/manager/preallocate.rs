//! Preparing room ahead of a journal's writer: prefaulted pages, and a spare segment.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::free_space;
use super::sizing::Sizing;
use super::worker::{IDLE_INTERVAL, RETRY_INTERVAL, Task, TaskTime};
use crate::error::is_out_of_descriptors;
use crate::options::{MIN_SEGMENT_LEN, Options, PAGE};
use crate::storage::{
    FdReserve, Folder, Notifier, Progress, Segment, SegmentCache, Space, allowed_segment_len,
};

/// A journal with a minimum-size segment is one of many. It gets a spare only after it has used this many bytes.
const SPARE_THRESHOLD: usize = 8 * 1024;
/// A lack of descriptors counts as a failure only after this long, because the loop frees descriptors by closing
/// pending connections.
const FD_SHORTAGE_TIMEOUT: Duration = Duration::from_secs(2);
const FD_RETRY_INTERVAL: Duration = Duration::from_millis(10);

pub(super) struct Preallocator {
    folder: Arc<Folder>,
    progress: Arc<Progress>,
    cache: Arc<SegmentCache>,
    sizing: Sizing,
    /// The writer's segment.
    current: Arc<Segment>,
    /// The segment after `current`.
    spare: Option<Arc<Segment>>,
    /// Roughly how many bytes are in the segments that the writer has sealed in this run.
    sealed_len: u64,
    /// Notified from here, so that a change of segment costs the loop only one notification.
    reclaimer: Notifier,
    fd_reserve: Arc<FdReserve>,
    /// When the current lack of descriptors began.
    fd_shortage_since: Option<Duration>,
}

impl Task for Preallocator {
    fn progress(&self) -> &Arc<Progress> {
        &self.progress
    }

    fn run(&mut self, now: TaskTime, wake: &dyn Fn()) -> Duration {
        let written = self.progress.written();
        let entered = self.spare.take_if(|spare| spare.number() <= written.segment());
        let has_moved = entered.is_some();
        if let Some(entered) = entered {
            self.sealed_len += self.current.index().last_offset().unwrap_or(0) as u64;
            self.current = entered;
        }
        let (space, mut pause) = match self.folder.copy_on_write() {
            None => (Space::Enough, IDLE_INTERVAL),
            Some(_) => {
                free_space::check(&self.folder, &self.current, written.offset(), self.spare.as_deref())
            }
        };
        self.publish_space(space, wake);
        if space == Space::Enough {
            pause = pause.min(self.prepare(written.offset(), now.monotonic, wake));
        }
        if has_moved {
            self.reclaimer.notify();
        }
        pause
    }
}

impl Preallocator {
    pub(super) fn new(
        folder: Arc<Folder>,
        options: &Options,
        progress: Arc<Progress>,
        cache: Arc<SegmentCache>,
        current: Arc<Segment>,
        reclaimer: Notifier,
        fd_reserve: Arc<FdReserve>,
    ) -> Self {
        let sizing = Sizing::new(options);
        Self {
            folder,
            progress,
            cache,
            sizing,
            current,
            spare: None,
            sealed_len: 0,
            reclaimer,
            fd_reserve,
            fd_shortage_since: None,
        }
    }

    fn publish_space(&self, space: Space, wake: &dyn Fn()) {
        let was_enough = self.progress.space() == Space::Enough;
        let is_enough = space == Space::Enough;
        if was_enough && !is_enough {
            tracing::error!(
                "the disk of {} is nearly full, so its session logs out",
                self.folder.path().display()
            );
        }
        if !(was_enough && is_enough) {
            self.progress.set_space(space);
        }
        if was_enough != is_enough {
            wake();
        }
    }

    fn prepare(&mut self, offset: usize, now: Duration, wake: &dyn Fn()) -> Duration {
        let wants_pages = self.current.is_prefault_due(offset);
        let wants_segment = self.wants_segment(offset);
        if wants_pages || wants_segment {
            self.sizing.measure(now, self.sealed_len + offset as u64);
        }
        if wants_pages {
            // If this fails, the writer has the page faults itself.
            let _ = self.current.prefault_ahead(offset, self.sizing.window());
        }
        if wants_segment { self.prepare_segment(now, wake) } else { IDLE_INTERVAL }
    }

    fn wants_segment(&self, offset: usize) -> bool {
        let is_unused = self.sealed_len == 0
            && self.current.len() <= MIN_SEGMENT_LEN
            && offset < SPARE_THRESHOLD
            && !self.progress.is_len_requested();
        self.spare.is_none() && !is_unused
    }

    fn prepare_segment(&mut self, now: Duration, wake: &dyn Fn()) -> Duration {
        let result = self.create_next();
        let is_fd_shortage = result.as_ref().is_err_and(is_out_of_descriptors);
        self.fd_shortage_since = is_fd_shortage.then(|| self.fd_shortage_since.unwrap_or(now));
        if self.fd_shortage_since.is_some_and(|since| now.saturating_sub(since) < FD_SHORTAGE_TIMEOUT) {
            return FD_RETRY_INTERVAL;
        }
        let has_changed = self.progress.set_space_failure(result.as_ref().err());
        match result {
            Ok(next) => {
                let next = self.spare.insert(Arc::new(next));
                self.cache.add(next);
                self.current.set_next(next);
                wake();
                IDLE_INTERVAL
            }
            Err(error) => {
                if has_changed {
                    let folder = self.folder.path().display();
                    tracing::error!("cannot prepare the next journal segment in {folder}: {error}");
                    wake();
                }
                RETRY_INTERVAL
            }
        }
    }

    fn create_next(&self) -> io::Result<Segment> {
        let age = self.current.number().saturating_sub(self.progress.sequence_start().segment());
        let requested_len = self.progress.take_requested_len();
        let create = |len: usize| {
            let len = allowed_segment_len(len).max(requested_len).next_multiple_of(PAGE);
            let window = self.sizing.window().max(requested_len);
            self.fd_reserve
                .run_with_retry(|| self.folder.create_segment(self.current.number() + 1, len, window))
        };
        // A disk that is nearly full may still have room for a small segment.
        create(self.sizing.next_len(self.current.len(), age)).or_else(|_| create(MIN_SEGMENT_LEN))
    }
}

//! Freeing the pages, mappings and files that a journal no longer needs, and updating its hint file.

use std::sync::Arc;
use std::time::Duration;

use super::retention::Retention;
use super::worker::{IDLE_INTERVAL, Task, TaskTime};
use crate::options::SyncMode;
use crate::storage::{Folder, Hint, Progress, SegmentCache};

pub(super) struct Reclaimer {
    progress: Arc<Progress>,
    cache: Arc<SegmentCache>,
    folder: Arc<Folder>,
    sync: SyncMode,
    /// The writer's segment when the hint was last written. A journal of one segment needs no hint.
    hinted_segment: u64,
    retention: Option<Retention>,
}

impl Reclaimer {
    pub(super) fn new(
        progress: Arc<Progress>,
        cache: Arc<SegmentCache>,
        folder: Arc<Folder>,
        sync: SyncMode,
        retention: Option<Retention>,
    ) -> Self {
        Self { progress, cache, folder, sync, hinted_segment: 1, retention }
    }

    fn write_hint(&mut self) {
        // `current` must be read first, so that `start` includes every reset before the checkpoint of `current`.
        let current = self.progress.written().segment();
        let start = self.progress.sequence_start();
        // A failure only makes the next start read more.
        if current != self.hinted_segment
            && Hint::write(self.folder.path(), self.sync, start, current).is_ok()
        {
            self.hinted_segment = current;
        }
    }
}

impl Task for Reclaimer {
    fn progress(&self) -> &Arc<Progress> {
        &self.progress
    }

    fn run(&mut self, now: TaskTime, _: &dyn Fn()) -> Duration {
        self.cache.unmap_unused();
        self.cache.release_used_pages();
        self.write_hint();
        self.retention.as_mut().map_or(IDLE_INTERVAL, |retention| retention.delete_due(now.unix_ns))
    }

    fn finish(&mut self) {
        self.write_hint();
    }
}

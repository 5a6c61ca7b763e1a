//! Giving back what a journal's writer has left: pages, mappings and files.

use std::sync::Arc;
use std::time::Duration;

use super::retention::Retention;
use super::roster::Chore;
use super::{IDLE_INTERVAL, Now, Shared, SyncMode};
use crate::cache::SegmentCache;
use crate::folder::Folder;
use crate::hint::Hint;

pub(super) struct Sweeper {
    shared: Arc<Shared>,
    cache: Arc<SegmentCache>,
    folder: Arc<Folder>,
    sync: SyncMode,
    /// The writer's segment when the hint was last written. A journal of one segment needs none.
    hinted: u64,
    retention: Option<Retention>,
}

impl Sweeper {
    pub(super) fn new(
        shared: Arc<Shared>,
        cache: Arc<SegmentCache>,
        folder: Arc<Folder>,
        sync: SyncMode,
        retention: Option<Retention>,
    ) -> Self {
        Self { shared, cache, folder, sync, hinted: 1, retention }
    }

    fn write_hint(&mut self) {
        // In this order, so that no reset before the checkpoint of `current` is missed.
        let current = self.shared.written().segment();
        let start = self.shared.sequence_start();
        // Without it the next start reads more, and nothing else follows.
        if current != self.hinted && Hint::write(self.folder.path(), self.sync, start, current).is_ok() {
            self.hinted = current;
        }
    }
}

impl Chore for Sweeper {
    fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    fn run_once(&mut self, now: Now, _: &dyn Fn()) -> Duration {
        self.cache.unmap_unused();
        self.cache.release_used_pages();
        self.write_hint();
        self.retention.as_mut().map_or(IDLE_INTERVAL, |retention| retention.delete_due(now.unix_ns))
    }

    fn finish(&mut self) {
        self.write_hint();
    }
}

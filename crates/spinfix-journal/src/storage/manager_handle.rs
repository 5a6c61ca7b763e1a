//! A journal's connection to its manager.

use std::sync::Arc;

use super::cache::SegmentCache;
use super::folder::Folder;
use super::notifier::Notifier;
use super::progress::Progress;

/// What a journal shares with the manager's threads, and how it wakes them. The default has no manager.
#[derive(Clone, Default)]
pub(crate) struct ManagerHandle {
    progress: Arc<Progress>,
    cache: Arc<SegmentCache>,
    preallocator: Notifier,
    syncer: Notifier,
    /// Keeps the folder locked for as long as the journal can write.
    _folder: Option<Arc<Folder>>,
}

impl ManagerHandle {
    pub(crate) fn new(
        folder: Arc<Folder>,
        progress: Arc<Progress>,
        cache: Arc<SegmentCache>,
        preallocator: Notifier,
        syncer: Notifier,
    ) -> Self {
        Self { progress, cache, preallocator, syncer, _folder: Some(folder) }
    }

    #[inline]
    pub(crate) fn progress(&self) -> &Arc<Progress> {
        &self.progress
    }

    #[inline]
    pub(crate) fn cache(&self) -> &Arc<SegmentCache> {
        &self.cache
    }

    /// Asks for more prefaulted pages or a spare segment, whichever is due.
    pub(crate) fn request_room(&self) {
        self.preallocator.notify();
    }

    pub(crate) fn request_sync(&self) {
        self.progress.request_sync();
        self.syncer.notify();
    }
}

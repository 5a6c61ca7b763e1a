//! How a journal and the keeper's threads reach each other.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, AtomicUsize, Ordering};

use super::roster::Bell;
use crate::Position;
use crate::folder::Folder;

/// What a journal and the keeper tell each other.
#[derive(Default)]
pub(crate) struct Shared {
    /// Rises with each journal that a keeper opens.
    pub(super) id: u64,
    pub(crate) written: AtomicU64,
    pub(crate) synced: AtomicU64,
    /// Stored before the record there is written.
    pub(crate) sequence_start: AtomicU64,
    pub(crate) wanted_len: AtomicUsize,
    pub(crate) space_errno: AtomicI32,
    pub(crate) sync_errno: AtomicI32,
    pub(super) wants_sync: AtomicBool,
}

impl Shared {
    pub(crate) fn failure(errno: &AtomicI32) -> Option<io::Error> {
        Some(errno.load(Ordering::Acquire)).filter(|errno| *errno != 0).map(io::Error::from_raw_os_error)
    }

    pub(super) fn written(&self) -> Position {
        Position(self.written.load(Ordering::Acquire))
    }

    #[inline]
    pub(crate) fn synced(&self) -> Position {
        Position(self.synced.load(Ordering::Acquire))
    }
}

pub(super) fn errno_of(error: &io::Error) -> i32 {
    error.raw_os_error().unwrap_or(rustix::io::Errno::IO.raw_os_error())
}

/// A journal's way to the keeper. No keeper answers the default.
#[derive(Clone, Default)]
pub(crate) struct Link {
    pub(crate) shared: Arc<Shared>,
    pub(super) supply: Bell,
    pub(super) sync: Bell,
    /// Holds the lock for as long as the journal can write.
    pub(super) _folder: Option<Arc<Folder>>,
}

impl Link {
    pub(crate) fn ask_for_segment(&self) {
        self.supply.ring();
    }

    pub(crate) fn ask_for_sync(&self) {
        self.shared.wants_sync.store(true, Ordering::Release);
        self.sync.ring();
    }
}

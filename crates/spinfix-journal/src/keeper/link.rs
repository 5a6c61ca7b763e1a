//! How a journal and the keeper's threads reach each other.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, AtomicUsize, Ordering};

use super::roster::Bell;
use crate::cache::SegmentCache;
use crate::folder::Folder;
use crate::journal::RESERVE;
use crate::{OpenError, Position};

/// What the free space of a file system that copies on write allows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Space {
    Enough,
    /// Only the session's last words may be written, into pages that have their blocks.
    Low,
    /// A write could be a SIGBUS.
    Exhausted,
}

/// What [`Shared::reserve`] adds for the two others. Each is more than any segment holds.
const LOW: usize = usize::MAX / 8;
const EXHAUSTED: usize = usize::MAX / 4;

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
    pub(super) read_errno: AtomicI32,
    /// It stands for a [`Space`], in a form that costs the writer no branch.
    pub(super) extra_reserve: AtomicUsize,
    pub(super) wants_sync: AtomicBool,
    pub(super) is_synced_at_all: bool,
}

impl Shared {
    pub(crate) fn failure(errno: &AtomicI32) -> Option<io::Error> {
        Some(errno.load(Ordering::Acquire)).filter(|errno| *errno != 0).map(io::Error::from_raw_os_error)
    }

    /// How much of its segment the writer must leave free, or else take the slow path.
    #[inline]
    pub(crate) fn reserve(&self) -> usize {
        RESERVE + self.extra_reserve.load(Ordering::Relaxed)
    }

    pub(crate) fn space(&self) -> Space {
        match self.extra_reserve.load(Ordering::Acquire) {
            0 => Space::Enough,
            LOW => Space::Low,
            _ => Space::Exhausted,
        }
    }

    pub(super) fn set_space(&self, space: Space) {
        let extra = match space {
            Space::Enough => 0,
            Space::Low => LOW,
            Space::Exhausted => EXHAUSTED,
        };
        self.extra_reserve.store(extra, Ordering::Release);
    }

    pub(crate) fn note_read_failure(&self, error: &OpenError) {
        let errno = match error {
            OpenError::Io { cause, .. } => errno_of(cause),
            _ => rustix::io::Errno::IO.raw_os_error(),
        };
        self.read_errno.store(errno, Ordering::Release);
    }

    pub(crate) fn take_read_failure(&self) -> Option<io::Error> {
        Self::failure(&self.read_errno).inspect(|_| self.read_errno.store(0, Ordering::Release))
    }

    /// From this segment on, the writer or a sync needs the mappings.
    pub(crate) fn first_needed_segment(&self) -> u64 {
        let will_sync = self.is_synced_at_all && Self::failure(&self.sync_errno).is_none();
        if will_sync { self.synced() } else { self.written() }.segment()
    }

    pub(crate) fn sequence_start(&self) -> Position {
        Position(self.sequence_start.load(Ordering::Acquire))
    }

    pub(crate) fn written(&self) -> Position {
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
    pub(crate) cache: Arc<SegmentCache>,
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

//! The positions, requests and failures that a journal's writer and the manager's threads share without a lock.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, AtomicUsize, Ordering};

use rustix::io::Errno;

use crate::error::OpenError;
use crate::format::Position;
use crate::options::{RESERVE, SyncMode};

/// What the free space allows, on a copy-on-write file system.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Space {
    Enough,
    /// The session may write only what it needs to log out, into pages that already have their disk blocks.
    Low,
    /// A write could raise SIGBUS.
    Exhausted,
}

/// What [`Progress::reserve`] adds for `Space::Low` and `Space::Exhausted`. Each is larger than any segment.
const LOW_RESERVE: usize = usize::MAX / 8;
const EXHAUSTED_RESERVE: usize = usize::MAX / 4;

/// How far one journal is written and synced, what its writer has requested, and what has failed.
#[derive(Default)]
pub(crate) struct Progress {
    journal_id: u64,
    written: AtomicU64,
    synced: AtomicU64,
    sequence_start: AtomicU64,
    /// The minimum length of the next segment, or 0 if the writer has not asked for one.
    requested_len: AtomicUsize,
    space_failure: AtomicErrno,
    sync_failure: AtomicErrno,
    read_failure: AtomicErrno,
    /// Encodes the [`Space`] in a form that costs the writer no branch.
    extra_reserve: AtomicUsize,
    is_sync_requested: AtomicBool,
    is_syncing_on: bool,
}

impl Progress {
    pub(crate) fn new(journal_id: u64, sync: SyncMode) -> Self {
        Self { journal_id, is_syncing_on: sync != SyncMode::None, ..Self::default() }
    }

    /// Unique among the journals that one manager has opened.
    pub(crate) fn journal_id(&self) -> u64 {
        self.journal_id
    }

    /// The end of the last record.
    pub(crate) fn written(&self) -> Position {
        Position::from_word(self.written.load(Ordering::Acquire))
    }

    #[inline(always)]
    pub(crate) fn set_written(&self, position: Position) {
        self.written.store(position.to_word(), Ordering::Release);
    }

    /// Everything before this position is on the disk.
    #[inline]
    pub(crate) fn synced(&self) -> Position {
        Position::from_word(self.synced.load(Ordering::Acquire))
    }

    pub(crate) fn set_synced(&self, position: Position) {
        self.synced.store(position.to_word(), Ordering::Release);
    }

    /// Where the current sequence begins. It is set before the `Reset` record at that position is written.
    pub(crate) fn sequence_start(&self) -> Position {
        Position::from_word(self.sequence_start.load(Ordering::Acquire))
    }

    pub(crate) fn set_sequence_start(&self, position: Position) {
        self.sequence_start.store(position.to_word(), Ordering::Release);
    }

    /// The first segment that must stay mapped, because the writer or a sync still needs it.
    pub(super) fn first_needed_segment(&self) -> u64 {
        let will_sync = self.is_syncing_on && self.sync_failure().is_none();
        if will_sync { self.synced() } else { self.written() }.segment()
    }

    /// How many bytes of its segment the writer must leave free to stay on the fast path.
    #[inline]
    pub(crate) fn reserve(&self) -> usize {
        RESERVE + self.extra_reserve.load(Ordering::Relaxed)
    }

    pub(crate) fn space(&self) -> Space {
        match self.extra_reserve.load(Ordering::Acquire) {
            0 => Space::Enough,
            LOW_RESERVE => Space::Low,
            _ => Space::Exhausted,
        }
    }

    /// Also sets or clears the space failure.
    pub(crate) fn set_space(&self, space: Space) {
        let extra = match space {
            Space::Enough => 0,
            Space::Low => LOW_RESERVE,
            Space::Exhausted => EXHAUSTED_RESERVE,
        };
        let failure = (space != Space::Enough).then(|| io::Error::from(Errno::NOSPC));
        self.space_failure.set(failure.as_ref());
        self.extra_reserve.store(extra, Ordering::Release);
    }

    /// Asks that the next segment has at least `len` bytes. Returns whether no such request was pending.
    pub(crate) fn request_len(&self, len: usize) -> bool {
        self.requested_len.fetch_max(len, Ordering::Relaxed) == 0
    }

    pub(crate) fn is_len_requested(&self) -> bool {
        self.requested_len.load(Ordering::Relaxed) != 0
    }

    /// Returns 0 if no length was requested.
    pub(crate) fn take_requested_len(&self) -> usize {
        self.requested_len.swap(0, Ordering::Relaxed)
    }

    pub(super) fn request_sync(&self) {
        self.is_sync_requested.store(true, Ordering::Release);
    }

    pub(crate) fn take_sync_request(&self) -> bool {
        self.is_sync_requested.swap(false, Ordering::AcqRel)
    }

    pub(crate) fn space_failure(&self) -> Option<io::Error> {
        self.space_failure.get()
    }

    /// `None` clears the failure. Returns whether the value has changed.
    pub(crate) fn set_space_failure(&self, error: Option<&io::Error>) -> bool {
        self.space_failure.set(error)
    }

    pub(crate) fn sync_failure(&self) -> Option<io::Error> {
        self.sync_failure.get()
    }

    pub(crate) fn set_sync_failure(&self, error: &io::Error) {
        self.sync_failure.set(Some(error));
    }

    pub(crate) fn take_read_failure(&self) -> Option<io::Error> {
        let failure = self.read_failure.get()?;
        self.read_failure.set(None);
        Some(failure)
    }

    pub(super) fn set_read_failure(&self, error: &OpenError) {
        match error {
            OpenError::Io { cause, .. } => self.read_failure.set(Some(cause)),
            _ => self.read_failure.set(Some(&Errno::IO.into())),
        };
    }
}

/// An errno, or 0 for no failure.
#[derive(Default)]
struct AtomicErrno(AtomicI32);

impl AtomicErrno {
    fn get(&self) -> Option<io::Error> {
        match self.0.load(Ordering::Acquire) {
            0 => None,
            errno => Some(io::Error::from_raw_os_error(errno)),
        }
    }

    /// Returns whether the value has changed.
    fn set(&self, error: Option<&io::Error>) -> bool {
        let errno = error.map_or(0, |error| error.raw_os_error().unwrap_or(Errno::IO.raw_os_error()));
        self.0.swap(errno, Ordering::AcqRel) != errno
    }
}

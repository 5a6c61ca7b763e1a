//! The file work, which is done off the loop. One thread prepares segments, one loads sealed segments for readers,
//! one frees pages and files, and one for each disk syncs.

mod free_space;
mod load;
mod preallocate;
mod reclaim;
mod retention;
mod sizing;
mod sync;
mod worker;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use self::load::Loader;
use self::preallocate::Preallocator;
use self::reclaim::Reclaimer;
use self::retention::Retention;
use self::sync::Syncer;
use self::worker::{Callbacks, TaskTime, Worker};
use crate::error::OpenError;
use crate::options::{Options, SyncMode};
use crate::recover::{Recovered, recover};
use crate::storage::{FdReserve, Folder, ManagerHandle, Notifier, Progress, SegmentCache};
use crate::writer::Journal;

/// Opens journals and does their file work. Dropping the manager stops its threads, and does a final sync of each
/// journal that has syncing on.
pub struct JournalManager {
    preallocators: Worker<Preallocator>,
    /// Keyed by device, so that a slow disk delays only its own journals.
    syncers: BTreeMap<u64, Worker<Syncer>>,
    loaders: Worker<Loader>,
    reclaimers: Worker<Reclaimer>,
    /// The devices for which the copy-on-write warning has been logged.
    warned_devices: BTreeSet<u64>,
    fd_reserve: Arc<FdReserve>,
    last_journal_id: u64,
    /// `None` if the manager has no threads.
    callbacks: Option<Callbacks>,
}

impl JournalManager {
    /// Starts a manager with threads. Each thread first calls `on_start`. It later calls `wake` whenever a journal has
    /// new room, has been synced, or has a segment mapped for a reader.
    pub fn start(
        on_start: impl Fn() + Send + Sync + 'static,
        wake: impl Fn() + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let callbacks = Callbacks { on_start: Arc::new(on_start), wake: Arc::new(wake) };
        Ok(Self {
            preallocators: Worker::spawn("spinfix-journal", &callbacks)?,
            syncers: BTreeMap::new(),
            loaders: Worker::spawn("spinfix-load", &callbacks)?,
            reclaimers: Worker::spawn("spinfix-sweep", &callbacks)?,
            warned_devices: BTreeSet::new(),
            fd_reserve: Arc::new(FdReserve::new()),
            last_journal_id: 0,
            callbacks: Some(callbacks),
        })
    }

    /// A manager without threads. It works only in [`run_once`](Self::run_once), so the caller decides when.
    pub fn manual() -> Self {
        Self {
            preallocators: Worker::manual(),
            syncers: BTreeMap::new(),
            loaders: Worker::manual(),
            reclaimers: Worker::manual(),
            warned_devices: BTreeSet::new(),
            fd_reserve: Arc::default(),
            last_journal_id: 0,
            callbacks: None,
        }
    }

    /// Does the work that is due, on the calling thread.
    pub fn run_once(&self) {
        self.run_all(TaskTime::now());
    }

    /// Like [`run_once`](Self::run_once), at a simulated time in nanoseconds since 1970.
    pub fn run_once_at(&self, unix_ns: u64) {
        self.run_all(TaskTime { monotonic: Duration::from_nanos(unix_ns), unix_ns });
    }

    fn run_all(&self, now: TaskTime) {
        self.preallocators.run_once(now);
        for syncers in self.syncers.values() {
            syncers.run_once(now);
        }
        self.loaders.run_once(now);
        self.reclaimers.run_once(now);
    }

    /// Opens the journal in the folder `path`, or creates one there.
    pub fn open(&mut self, path: &Path, options: Options) -> Result<Recovered, OpenError> {
        let options = options.clamped();
        let folder = Arc::new(Folder::lock(path, options.sync != SyncMode::None)?);
        folder.make_private();
        self.warn_of_copy_on_write(&folder);
        let syncers = match self.syncers.entry(folder.device()) {
            _ if options.sync == SyncMode::None => None,
            Entry::Occupied(known) => Some(known.into_mut()),
            Entry::Vacant(new) => Some(new.insert(match &self.callbacks {
                Some(callbacks) => Worker::spawn("spinfix-sync", callbacks).map_err(OpenError::io(path))?,
                None => Worker::manual(),
            })),
        };

        self.last_journal_id += 1;
        let progress = Arc::new(Progress::new(self.last_journal_id, options.sync));
        let reclaimer = self.reclaimers.notifier(&progress);
        let loader = self.loaders.notifier(&progress);
        let cache = Arc::new(SegmentCache::new(&folder, progress.clone(), loader, reclaimer.clone()));
        let handle = ManagerHandle::new(
            folder.clone(),
            progress.clone(),
            cache.clone(),
            self.preallocators.notifier(&progress),
            syncers.as_ref().map_or_else(Notifier::default, |syncers| syncers.notifier(&progress)),
        );
        let (recovered, oldest) = recover(&folder, &options, handle.clone())?;

        let current = recovered.journal.current_segment();
        if let Some(syncers) = syncers {
            syncers.add(Syncer::new(progress.clone(), cache.clone(), options.sync, current.clone()));
        }
        let retention = options
            .retention
            .map(|keep_for| Retention::new(folder.clone(), handle, options.sync, keep_for, oldest));
        self.reclaimers.add(Reclaimer::new(
            progress.clone(),
            cache.clone(),
            folder.clone(),
            options.sync,
            retention,
        ));
        self.loaders.add(Loader::new(progress.clone(), cache.clone(), self.fd_reserve.clone()));
        self.preallocators.add(Preallocator::new(
            folder,
            &options,
            progress,
            cache,
            current.clone(),
            reclaimer,
            self.fd_reserve.clone(),
        ));
        Ok(recovered)
    }

    /// Warns once for each device.
    fn warn_of_copy_on_write(&mut self, folder: &Folder) {
        if let Some(kind) = folder.copy_on_write()
            && self.warned_devices.insert(folder.device())
        {
            let store = folder.path().parent().unwrap_or(folder.path());
            tracing::warn!("{} is {}", store.display(), kind.risk());
        }
    }

    /// Does a final sync of the journal if it has syncing on, and unlocks its folder.
    pub fn close(&mut self, journal: Journal) {
        let progress = Arc::clone(journal.progress());
        drop(journal);
        for syncers in self.syncers.values() {
            syncers.remove(&progress);
        }
        self.preallocators.remove(&progress);
        self.loaders.remove(&progress);
        self.reclaimers.remove(&progress);
    }
}

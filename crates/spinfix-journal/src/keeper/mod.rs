//! The file work, away from the loop: one thread prepares segments, one maps sealed ones for readers, one clears up,
//! and one for each disk syncs.

mod link;
mod loader;
mod retention;
mod roster;
mod sizing;
mod space;
mod supply;
mod sweeper;
mod syncing;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

pub(crate) use link::{Link, Shared, Space};
pub(crate) use roster::Bell;

use self::loader::Loader;
use self::retention::Retention;
use self::roster::{Callbacks, Roster};
use self::supply::Supply;
use self::sweeper::Sweeper;
use self::syncing::Syncing;
use crate::cache::SegmentCache;
use crate::folder::Folder;
use crate::recover::recover;
use crate::spares::Spares;
use crate::{Journal, OpenError, Recovered};

pub(crate) const MIN_SEGMENT_LEN: usize = 64 * 1024;
const MAX_SEGMENT_LEN: usize = 1 << 30;
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
const IDLE_INTERVAL: Duration = Duration::from_secs(10);

/// The time of one piece of the keeper's work.
#[derive(Clone, Copy)]
struct Now {
    /// From any origin.
    steady: Duration,
    unix_ns: u64,
}

impl Now {
    fn read() -> Self {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        Self { steady: ORIGIN.elapsed(), unix_ns: crate::record::now_ns() }
    }
}

/// When a journal is forced to the disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SyncMode {
    /// Only before old segments are deleted. Otherwise the kernel writes it back in its own time.
    #[default]
    None,
    /// At this interval.
    Interval(Duration),
    /// Whenever the owner asks, which it does before each send.
    Always,
}

/// How one journal is kept.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// When it is forced to the disk.
    pub sync: SyncMode,
    /// The length of the first segment, and the least of any.
    pub first_segment_len: usize,
    /// The length to which segments grow. One large message may need more.
    pub max_segment_len: usize,
    /// How long after its last record a segment that is no longer needed is kept. `None` keeps it for ever.
    pub retention: Option<Duration>,
}

/// Opens journals and serves them. Dropping it syncs them a last time and ends its threads.
pub struct JournalManager {
    supplies: Roster<Supply>,
    /// By disk, so that a slow one holds up only the journals on it.
    syncs: BTreeMap<u64, Roster<Syncing>>,
    loaders: Roster<Loader>,
    sweepers: Roster<Sweeper>,
    /// The disks that copy on write, and have been warned of.
    warned_of: BTreeSet<u64>,
    spares: Arc<Spares>,
    opened_count: u64,
    /// `None` if the work is done by hand.
    callbacks: Option<Callbacks>,
}

impl JournalManager {
    /// A keeper with threads. Each first calls `on_start`, and later `wake` whenever a journal has new room, has
    /// been synced, or has a segment mapped for a reader.
    pub fn start(
        on_start: impl Fn() + Send + Sync + 'static,
        wake: impl Fn() + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let callbacks = Callbacks { on_start: Arc::new(on_start), wake: Arc::new(wake) };
        Ok(Self {
            supplies: Roster::new("spinfix-journal", Some(&callbacks))?,
            syncs: BTreeMap::new(),
            loaders: Roster::new("spinfix-load", Some(&callbacks))?,
            warned_of: BTreeSet::new(),
            sweepers: Roster::new("spinfix-sweep", Some(&callbacks))?,
            spares: Arc::new(Spares::new()),
            opened_count: 0,
            callbacks: Some(callbacks),
        })
    }

    /// A keeper that works only in [`run_once`](Self::run_once), so that a simulation decides when.
    pub fn manual() -> Self {
        Self {
            supplies: Roster::unmanned(),
            syncs: BTreeMap::new(),
            loaders: Roster::unmanned(),
            warned_of: BTreeSet::new(),
            sweepers: Roster::unmanned(),
            spares: Arc::default(),
            opened_count: 0,
            callbacks: None,
        }
    }

    /// Does the work that is due, on this thread.
    pub fn run_once(&self) {
        self.attend_to_all(Now::read());
    }

    /// Does so as if it were this many nanoseconds since 1970.
    pub fn run_once_at(&self, unix_ns: u64) {
        self.attend_to_all(Now { steady: Duration::from_nanos(unix_ns), unix_ns });
    }

    fn attend_to_all(&self, now: Now) {
        self.supplies.run_once(now);
        self.syncs.values().for_each(|syncs| syncs.run_once(now));
        self.loaders.run_once(now);
        self.sweepers.run_once(now);
    }

    /// Opens the journal in `path`, or starts one there.
    pub fn open(&mut self, path: &Path, mut options: Options) -> Result<Recovered, OpenError> {
        options.max_segment_len = options.max_segment_len.clamp(MIN_SEGMENT_LEN, MAX_SEGMENT_LEN);
        options.first_segment_len = options.first_segment_len.clamp(MIN_SEGMENT_LEN, options.max_segment_len);
        let folder = Arc::new(Folder::lock(path, options.sync != SyncMode::None)?);
        folder.make_private();
        if let Some(kind) = folder.copy_on_write().filter(|_| self.warned_of.insert(folder.device())) {
            let store = folder.path().parent().unwrap_or(folder.path());
            tracing::warn!("{} is {}", store.display(), kind.risk());
        }
        let syncs =
            match self.syncs.entry(folder.device()) {
                _ if options.sync == SyncMode::None => None,
                Entry::Occupied(known) => Some(known.into_mut()),
                Entry::Vacant(new) => Some(new.insert(
                    Roster::new("spinfix-sync", self.callbacks.as_ref()).map_err(OpenError::io(path))?,
                )),
            };
        self.opened_count += 1;
        let shared = Arc::new(Shared {
            id: self.opened_count,
            is_synced_at_all: syncs.is_some(),
            ..Shared::default()
        });
        let sweeper = self.sweepers.bell(&shared);
        let cache = Arc::new(SegmentCache::new(
            folder.path(),
            folder.is_durable(),
            Arc::clone(&shared),
            self.loaders.bell(&shared),
            sweeper.clone(),
        ));
        let link = Link {
            shared: Arc::clone(&shared),
            cache: Arc::clone(&cache),
            supply: self.supplies.bell(&shared),
            sync: syncs.as_ref().map(|syncs| syncs.bell(&shared)).unwrap_or_default(),
            _folder: Some(Arc::clone(&folder)),
        };
        let (recovered, oldest) = recover(&folder, &options, link.clone())?;

        let (tail, spares) = (recovered.journal.tail.segment(), &self.spares);
        if let Some(syncs) = syncs {
            syncs.add(Syncing::new(shared.clone(), cache.clone(), options.sync, tail.clone()));
        }
        let retention = options
            .retention
            .map(|keep_for| Retention::new(Arc::clone(&folder), link, options.sync, keep_for, oldest));
        self.sweepers.add(Sweeper::new(
            shared.clone(),
            cache.clone(),
            folder.clone(),
            options.sync,
            retention,
        ));
        self.loaders.add(Loader::new(shared.clone(), cache.clone(), spares.clone()));
        self.supplies.add(Supply::new(
            (folder, &options),
            shared,
            cache,
            tail.clone(),
            sweeper,
            spares.clone(),
        ));
        Ok(recovered)
    }

    /// Syncs a journal a last time, if it is synced at all, and unlocks its folder.
    pub fn close(&mut self, journal: Journal) {
        let shared = Arc::clone(&journal.link.shared);
        drop(journal);
        self.syncs.values().for_each(|syncs| syncs.remove(&shared));
        self.supplies.remove(&shared);
        self.loaders.remove(&shared);
        self.sweepers.remove(&shared);
    }
}

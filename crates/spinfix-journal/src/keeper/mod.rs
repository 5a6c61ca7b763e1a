//! The file work, away from the loop: one thread prepares segments, one clears up behind them, and one for each
//! disk syncs.

mod link;
mod retention;
mod roster;
mod supply;
mod sweeper;
mod syncing;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use link::{Link, Shared};
pub(crate) use roster::Bell;

use self::retention::Retention;
use self::roster::{Callbacks, Roster};
use self::supply::Supply;
use self::sweeper::Sweeper;
use self::syncing::Syncing;
use crate::folder::Folder;
use crate::recover::recover;
use crate::spares::Spares;
use crate::{Journal, OpenError, Recovered};

pub(crate) const MIN_SEGMENT_LEN: usize = 64 * 1024;
const MAX_SEGMENT_LEN: usize = 1 << 30;
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
const IDLE_INTERVAL: Duration = Duration::from_secs(10);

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
    /// The length to which segments grow under load. One large message may need more.
    pub max_segment_len: usize,
    /// How long after its last record a segment that is no longer needed is kept. `None` keeps it for ever.
    pub retention: Option<Duration>,
}

/// Opens journals and serves them. Dropping it syncs them a last time and ends its threads.
pub struct Keeper {
    supplies: Roster<Supply>,
    /// By disk, so that a slow one holds up only the journals on it.
    syncs: BTreeMap<u64, Roster<Syncing>>,
    sweepers: Roster<Sweeper>,
    spares: Arc<Spares>,
    opened_count: u64,
    /// `None` if the work is done by hand.
    callbacks: Option<Callbacks>,
}

impl Keeper {
    /// A keeper with threads. Each first calls `on_start`, and later `wake` whenever a journal has new room or
    /// has been synced.
    pub fn start(
        on_start: impl Fn() + Send + Sync + 'static,
        wake: impl Fn() + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let callbacks = Callbacks { on_start: Arc::new(on_start), wake: Arc::new(wake) };
        Ok(Self {
            supplies: Roster::new("spinfix-journal", Some(&callbacks))?,
            syncs: BTreeMap::new(),
            sweepers: Roster::new("spinfix-sweep", Some(&callbacks))?,
            spares: Arc::new(Spares::new()),
            opened_count: 0,
            callbacks: Some(callbacks),
        })
    }

    /// A keeper that works only in [`attend`](Self::attend), so that a simulation decides when.
    pub fn by_hand() -> Self {
        Self {
            supplies: Roster::unmanned(),
            syncs: BTreeMap::new(),
            sweepers: Roster::unmanned(),
            spares: Arc::default(),
            opened_count: 0,
            callbacks: None,
        }
    }

    /// Does the work that is due, on this thread.
    pub fn attend(&self) {
        self.supplies.attend();
        self.syncs.values().for_each(Roster::attend);
        self.sweepers.attend();
    }

    /// Opens the journal in `path`, or starts one there.
    pub fn open(&mut self, path: &Path, mut options: Options) -> Result<Recovered, OpenError> {
        options.max_segment_len = options.max_segment_len.clamp(MIN_SEGMENT_LEN, MAX_SEGMENT_LEN);
        options.first_segment_len = options.first_segment_len.clamp(MIN_SEGMENT_LEN, options.max_segment_len);
        let folder = Arc::new(Folder::lock(path, options.sync != SyncMode::None)?);
        folder.make_private();
        let syncs =
            match self.syncs.entry(folder.device()) {
                _ if options.sync == SyncMode::None => None,
                Entry::Occupied(known) => Some(known.into_mut()),
                Entry::Vacant(new) => Some(new.insert(
                    Roster::new("spinfix-sync", self.callbacks.as_ref()).map_err(OpenError::io(path))?,
                )),
            };
        self.opened_count += 1;
        let shared = Arc::new(Shared { id: self.opened_count, ..Shared::default() });
        let sweeper = self.sweepers.bell(&shared);
        let link = Link {
            shared: Arc::clone(&shared),
            supply: self.supplies.bell(&shared),
            sync: syncs.as_ref().map(|syncs| syncs.bell(&shared)).unwrap_or_default(),
            _folder: Some(Arc::clone(&folder)),
        };
        let (recovered, oldest) = recover(&folder, &options, link.clone())?;

        if let Some(syncs) = syncs {
            syncs.add(Syncing::new(Arc::clone(&shared), options.sync, Arc::clone(&oldest)));
        }
        let retention = options
            .retention
            .map(|keep_for| Retention::new(Arc::clone(&folder), link, options.sync, keep_for));
        self.sweepers.add(Sweeper::new(Arc::clone(&shared), sweeper.clone(), oldest, retention));
        let last = Arc::clone(recovered.journal.tail.segment());
        let spares = Arc::clone(&self.spares);
        self.supplies.add(Supply {
            folder,
            shared,
            options,
            last,
            last_made: None,
            sweeper,
            spares,
            short_since: None,
        });
        Ok(recovered)
    }

    /// Syncs a journal a last time, if it is synced at all, and unlocks its folder.
    pub fn close(&mut self, journal: Journal) {
        let shared = Arc::clone(&journal.link.shared);
        drop(journal);
        self.syncs.values().for_each(|syncs| syncs.remove(&shared));
        self.supplies.remove(&shared);
        self.sweepers.remove(&shared);
    }
}

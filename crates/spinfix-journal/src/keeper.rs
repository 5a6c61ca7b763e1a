//! The file work, away from the loop: one thread prepares segments, and one for each disk syncs.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::folder::Folder;
use crate::recover::recover;
use crate::segment::Segment;
use crate::spares::{Spares, is_out_of_descriptors};
use crate::{Journal, OpenError, Position, Recovered};

pub(crate) const MIN_SEGMENT_LEN: usize = 64 * 1024;
const MAX_SEGMENT_LEN: usize = 1 << 30;
/// A journal that starts small is one of many, and gets a second segment only once it has used this much.
const FIRST_USE: usize = 8 * 1024;
/// A segment that fills faster than this is followed by a larger one, and a slower one by a smaller.
const BRISK_FILL: Duration = Duration::from_secs(30);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// A want of descriptors is a failure only after this long, since the loop closes strangers to end it.
const SHORTAGE_PATIENCE: Duration = Duration::from_secs(2);
const SHORTAGE_RETRY_INTERVAL: Duration = Duration::from_millis(10);
const IDLE_INTERVAL: Duration = Duration::from_secs(10);

/// How many calls a thread's bell holds. Once it has been full, the thread visits every journal.
const BELL_LEN: usize = 1024;

/// When a journal is forced to the disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SyncMode {
    /// Never: the kernel writes it back in its own time.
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
    /// How long a segment that is no longer needed is kept. `None` keeps it for ever.
    pub retention: Option<Duration>,
}

/// What a journal and the keeper tell each other.
#[derive(Default)]
pub(crate) struct Shared {
    /// Rises with each journal that a keeper opens.
    id: u64,
    pub(crate) written: AtomicU64,
    pub(crate) synced: AtomicU64,
    pub(crate) wanted_len: AtomicUsize,
    pub(crate) space_errno: AtomicI32,
    pub(crate) sync_errno: AtomicI32,
    wants_sync: AtomicBool,
}

impl Shared {
    pub(crate) fn failure(errno: &AtomicI32) -> Option<io::Error> {
        Some(errno.load(Ordering::Acquire)).filter(|errno| *errno != 0).map(io::Error::from_raw_os_error)
    }
}

fn errno_of(error: &io::Error) -> i32 {
    error.raw_os_error().unwrap_or(rustix::io::Errno::IO.raw_os_error())
}

/// A journal's way to the keeper.
pub(crate) struct Link {
    pub(crate) shared: Arc<Shared>,
    bells: Bells,
    /// Holds the lock for as long as the journal can write.
    _folder: Option<Arc<Folder>>,
}

struct Bells {
    segment: Sender<u64>,
    sync: Sender<u64>,
}

// A bell that is full calls for every journal, so a failed send loses nothing.
impl Link {
    /// One that no keeper answers.
    pub(crate) fn dead() -> Self {
        Self {
            shared: Arc::default(),
            bells: Bells { segment: bounded(1).0, sync: bounded(1).0 },
            _folder: None,
        }
    }

    pub(crate) fn ask_for_segment(&self) {
        let _ = self.bells.segment.try_send(self.shared.id);
    }

    pub(crate) fn ask_for_sync(&self) {
        self.shared.wants_sync.store(true, Ordering::Release);
        let _ = self.bells.sync.try_send(self.shared.id);
    }
}

type Callback = Arc<dyn Fn() + Send + Sync>;

/// Opens journals and serves them. Dropping it syncs them a last time and ends its threads.
pub struct Keeper {
    supplies: Roster<Supply>,
    /// By disk, so that a slow one holds up only the journals on it.
    syncs: BTreeMap<u64, Roster<Syncing>>,
    spares: Arc<Spares>,
    opened_count: u64,
    /// What each thread calls first, and what it calls with news. `None` if the work is done by hand.
    callbacks: Option<(Callback, Callback)>,
}

impl Keeper {
    /// A keeper with threads. Each first calls `on_start`, and later `wake` whenever a journal has new room or
    /// has been synced.
    pub fn start(
        on_start: impl Fn() + Send + Sync + 'static,
        wake: impl Fn() + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let callbacks: Option<(Callback, Callback)> = Some((Arc::new(on_start), Arc::new(wake)));
        Ok(Self {
            supplies: Roster::new("spinfix-journal", &callbacks)?,
            syncs: BTreeMap::new(),
            spares: Arc::new(Spares::new()),
            opened_count: 0,
            callbacks,
        })
    }

    /// A keeper that works only in [`attend`](Self::attend), so that a simulation decides when.
    pub fn by_hand() -> Self {
        Self {
            supplies: Roster::unmanned().0,
            syncs: BTreeMap::new(),
            spares: Arc::default(),
            opened_count: 0,
            callbacks: None,
        }
    }

    /// Does the work that is due, on this thread.
    pub fn attend(&self) {
        attend(&self.supplies.chores, &|| {});
        self.syncs.values().for_each(|syncs| _ = attend(&syncs.chores, &|| {}));
    }

    /// Opens the journal in `path`, or starts one there.
    pub fn open(&mut self, path: &Path, mut options: Options) -> Result<Recovered, OpenError> {
        options.max_segment_len = options.max_segment_len.clamp(MIN_SEGMENT_LEN, MAX_SEGMENT_LEN);
        options.first_segment_len = options.first_segment_len.clamp(MIN_SEGMENT_LEN, options.max_segment_len);
        let folder = Arc::new(Folder::lock(path, options.sync != SyncMode::None)?);
        folder.make_private();
        self.opened_count += 1;
        let shared = Arc::new(Shared { id: self.opened_count, ..Shared::default() });
        let syncs = match self.syncs.entry(folder.device()) {
            _ if options.sync == SyncMode::None => None,
            Entry::Occupied(known) => Some(known.into_mut()),
            Entry::Vacant(new) => {
                Some(new.insert(Roster::new("spinfix-sync", &self.callbacks).map_err(OpenError::io(path))?))
            }
        };
        let sync = syncs.as_ref().map_or_else(|| bounded(1).0, |syncs| syncs.bell.clone());
        let bells = Bells { segment: self.supplies.bell.clone(), sync };
        let link = Link { shared: Arc::clone(&shared), bells, _folder: Some(Arc::clone(&folder)) };
        let (recovered, segments) = recover(&folder, options.first_segment_len.next_multiple_of(4096), link)?;
        shared.written.store(recovered.journal.position().0, Ordering::Release);
        if let Some(syncs) = syncs {
            let (segment, shared) = (Arc::clone(&segments[0]), Arc::clone(&shared));
            syncs.add(Syncing { shared, mode: options.sync, segment, offset: 0, last_sync: Instant::now() });
        }
        self.supplies.add(Supply {
            folder,
            shared,
            options,
            segments: segments.into(),
            last_made: None,
            spares: Arc::clone(&self.spares),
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
    }
}

impl Drop for Keeper {
    // The syncs hold segments, which the supplies must be the last to let go of.
    fn drop(&mut self) {
        self.syncs.clear();
    }
}

/// What one thread does for one journal.
trait Chore: Send + 'static {
    fn shared(&self) -> &Arc<Shared>;

    /// Does what is due, and returns how long it can be left alone.
    fn attend(&mut self, wake: &dyn Fn()) -> Duration;

    fn finish(&mut self);
}

/// One thread with its chores and its bell.
struct Roster<C: Chore> {
    /// In the order of their ids.
    chores: Arc<Mutex<Vec<C>>>,
    bell: Sender<u64>,
    /// Dropping the sender ends the thread.
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

fn lock<C>(chores: &Mutex<Vec<C>>) -> MutexGuard<'_, Vec<C>> {
    chores.lock().unwrap_or_else(PoisonError::into_inner)
}

fn attend(chores: &Mutex<Vec<impl Chore>>, wake: &dyn Fn()) -> Duration {
    lock(chores).iter_mut().map(|chore| chore.attend(wake)).min().unwrap_or(IDLE_INTERVAL)
}

/// Attends to the journal that has called, so that a call costs the same among any number of journals.
fn answer(chores: &Mutex<Vec<impl Chore>>, id: u64, rung: &Receiver<u64>, wake: &dyn Fn()) -> Duration {
    if rung.len() + 1 >= BELL_LEN {
        rung.try_iter().take(BELL_LEN).for_each(drop);
        return attend(chores, wake);
    }
    let mut chores = lock(chores);
    let place = chores.binary_search_by_key(&id, |chore| chore.shared().id);
    place.map_or(IDLE_INTERVAL, |place| chores[place].attend(wake))
}

impl<C: Chore> Roster<C> {
    fn unmanned() -> (Self, Receiver<u64>) {
        let (bell, rung) = bounded(BELL_LEN);
        (Self { chores: Arc::default(), bell, thread: None }, rung)
    }

    fn new(name: &str, callbacks: &Option<(Callback, Callback)>) -> io::Result<Self> {
        let (mut roster, rung) = Self::unmanned();
        let Some((on_start, wake)) = callbacks.clone() else { return Ok(roster) };
        let ((stop, stopped), chores) = (bounded::<()>(0), Arc::clone(&roster.chores));
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            on_start();
            let after = |pause: Duration| Instant::now() + pause.min(IDLE_INTERVAL);
            let mut next_round = Instant::now();
            loop {
                if next_round <= Instant::now() {
                    next_round = after(attend(&chores, &*wake));
                }
                crossbeam_channel::select! {
                    recv(stopped) -> _ => return,
                    recv(rung) -> id => {
                        let Ok(id) = id else { return };
                        next_round = next_round.min(after(answer(&chores, id, &rung, &*wake)));
                    }
                    default(next_round.saturating_duration_since(Instant::now())) => {}
                }
            }
        })?;
        roster.thread = Some((stop, thread));
        Ok(roster)
    }

    fn add(&self, chore: C) {
        let id = chore.shared().id;
        lock(&self.chores).push(chore);
        let _ = self.bell.try_send(id);
    }

    fn remove(&self, shared: &Arc<Shared>) {
        let mut chores = lock(&self.chores);
        chores
            .extract_if(.., |chore| Arc::ptr_eq(chore.shared(), shared))
            .for_each(|mut chore| chore.finish());
    }
}

impl<C: Chore> Drop for Roster<C> {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            // A panic there has been printed already, and a second one here would abort.
            let _ = thread.join();
        }
        lock(&self.chores).iter_mut().for_each(Chore::finish);
    }
}

/// Keeps one segment ready ahead of a journal, and unmaps those behind every reader.
struct Supply {
    folder: Arc<Folder>,
    shared: Arc<Shared>,
    options: Options,
    /// Never empty. Holding each segment makes sure that it is unmapped here and not on the loop.
    segments: VecDeque<Arc<Segment>>,
    last_made: Option<Instant>,
    spares: Arc<Spares>,
    /// Since when there has been no descriptor for the next segment.
    short_since: Option<Instant>,
}

impl Chore for Supply {
    fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    fn attend(&mut self, wake: &dyn Fn()) -> Duration {
        while self.segments.len() > 1 && Arc::strong_count(&self.segments[0]) == 1 {
            self.segments.pop_front();
        }
        let last = Arc::clone(&self.segments[self.segments.len() - 1]);
        let written = Position(self.shared.written.load(Ordering::Acquire));
        let is_unused = self.last_made.is_none()
            && last.len() <= MIN_SEGMENT_LEN
            && written.offset() < FIRST_USE
            && self.shared.wanted_len.load(Ordering::Relaxed) == 0;
        if written.segment() < last.number || is_unused {
            return IDLE_INTERVAL;
        }
        let outcome = self.create_after(&last);
        let is_short = outcome.as_ref().is_err_and(is_out_of_descriptors);
        self.short_since = is_short.then(|| self.short_since.unwrap_or_else(Instant::now));
        if self.short_since.is_some_and(|since| since.elapsed() < SHORTAGE_PATIENCE) {
            return SHORTAGE_RETRY_INTERVAL;
        }
        let errno = outcome.as_ref().err().map_or(0, errno_of);
        let previous_errno = self.shared.space_errno.swap(errno, Ordering::AcqRel);
        match outcome {
            Ok(next) => {
                self.segments.push_back(Arc::clone(last.next.get_or_init(|| Arc::new(next))));
                self.last_made = Some(Instant::now());
                wake();
                self.segments.iter().rev().skip(2).take(1).for_each(|sealed| sealed.release_pages());
                IDLE_INTERVAL
            }
            Err(error) => {
                if errno != previous_errno {
                    tracing::error!(
                        "cannot prepare the next journal segment in {}: {error}",
                        self.folder.path().display()
                    );
                    wake();
                }
                RETRY_INTERVAL
            }
        }
    }

    // From the oldest on, so that no drop has to follow the whole chain.
    fn finish(&mut self) {
        while self.segments.pop_front().is_some() {}
    }
}

impl Supply {
    fn create_after(&self, last: &Segment) -> io::Result<Segment> {
        let Options { first_segment_len, max_segment_len, .. } = self.options;
        let paced_len = match self.last_made {
            None => first_segment_len,
            Some(made) if made.elapsed() < BRISK_FILL => last.len() * 4,
            Some(_) => last.len() / 2,
        };
        let wanted_len = self.shared.wanted_len.swap(0, Ordering::Relaxed);
        let create = |len: usize| {
            let len = len.max(wanted_len).next_multiple_of(4096);
            self.spares.lend(|| self.folder.create_segment(last.number + 1, len))
        };
        // A disk that is nearly full may still have room for a small one.
        create(paced_len.clamp(first_segment_len, max_segment_len)).or_else(|_| create(MIN_SEGMENT_LEN))
    }
}

/// Forces one journal to the disk. All that was written by then goes in one group.
struct Syncing {
    shared: Arc<Shared>,
    mode: SyncMode,
    segment: Arc<Segment>,
    offset: usize,
    last_sync: Instant,
}

impl Chore for Syncing {
    fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    fn attend(&mut self, wake: &dyn Fn()) -> Duration {
        let SyncMode::Interval(interval) = self.mode else {
            if self.shared.wants_sync.swap(false, Ordering::AcqRel) {
                self.finish();
                wake();
            }
            return IDLE_INTERVAL;
        };
        if self.last_sync.elapsed() >= interval {
            self.last_sync = Instant::now();
            self.finish();
        }
        interval.saturating_sub(self.last_sync.elapsed())
    }

    fn finish(&mut self) {
        if Shared::failure(&self.shared.sync_errno).is_none()
            && let Err(error) = self.catch_up()
        {
            tracing::error!("cannot sync a journal: {error}");
            self.shared.sync_errno.store(errno_of(&error), Ordering::Release);
        }
    }
}

impl Syncing {
    fn catch_up(&mut self) -> io::Result<()> {
        let written = Position(self.shared.written.load(Ordering::Acquire));
        while self.segment.number < written.segment()
            && let Some(next) = self.segment.next.get().cloned()
        {
            self.segment.sync(self.offset, self.segment.len())?;
            (self.segment, self.offset) = (next, 0);
        }
        if self.offset < written.offset() {
            self.segment.sync(self.offset, written.offset())?;
            self.offset = written.offset();
        }
        self.shared.synced.store(written.0, Ordering::Release);
        Ok(())
    }
}

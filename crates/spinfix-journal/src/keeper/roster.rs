//! A thread that does one kind of chore for many journals.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::{IDLE_INTERVAL, Now, Shared};

/// What a keeper's threads call.
#[derive(Clone)]
pub(super) struct Callbacks {
    pub(super) on_start: Arc<dyn Fn() + Send + Sync>,
    pub(super) wake: Arc<dyn Fn() + Send + Sync>,
}

/// How many calls a thread's channel holds. Once it has been full, the thread visits every journal.
const MAX_CALLS: usize = 1024;

/// Calls a thread to the journal with this id. Nobody hears the default.
#[derive(Clone, Default)]
pub(crate) struct Bell(Option<(Sender<u64>, u64)>);

impl Bell {
    pub(crate) fn ring(&self) {
        // A channel that is full calls for every journal, so a failed send loses nothing.
        let _ = self.0.as_ref().map(|(calls, id)| calls.try_send(*id));
    }
}

/// What one thread does for one journal.
pub(super) trait Chore: Send + 'static {
    fn shared(&self) -> &Arc<Shared>;

    /// Does what is due, and returns how long it can be left alone.
    fn run_once(&mut self, now: Now, wake: &dyn Fn()) -> Duration;

    /// Called when the journal is closed, or the keeper ends.
    fn finish(&mut self) {}
}

/// By the ids of their journals.
type Chores<C> = Mutex<BTreeMap<u64, C>>;

/// One thread with its chores and its bell.
pub(super) struct Roster<C: Chore> {
    chores: Arc<Chores<C>>,
    calls: Option<Sender<u64>>,
    /// Dropping the sender ends the thread.
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

impl<C: Chore> Roster<C> {
    pub(super) fn unmanned() -> Self {
        Self { chores: Arc::default(), calls: None, thread: None }
    }

    /// Without callbacks it has no thread.
    pub(super) fn new(name: &str, callbacks: Option<&Callbacks>) -> io::Result<Self> {
        let Some(callbacks) = callbacks.cloned() else { return Ok(Self::unmanned()) };
        let ((calls, rung), (stop, stopped), chores) = (bounded(MAX_CALLS), bounded(0), Arc::default());
        let served = Arc::clone(&chores);
        let thread = thread::Builder::new()
            .name(name.into())
            .spawn(move || serve(&served, &callbacks, &rung, &stopped))?;
        Ok(Self { chores, calls: Some(calls), thread: Some((stop, thread)) })
    }

    /// Does what is due, on this thread.
    pub(super) fn run_once(&self, now: Now) {
        lock(&self.chores).values_mut().for_each(|chore| _ = chore.run_once(now, &|| {}));
    }

    pub(super) fn bell(&self, journal: &Shared) -> Bell {
        Bell(self.calls.clone().map(|calls| (calls, journal.id)))
    }

    pub(super) fn add(&self, chore: C) {
        let bell = self.bell(chore.shared());
        lock(&self.chores).insert(chore.shared().id, chore);
        bell.ring();
    }

    pub(super) fn remove(&self, shared: &Arc<Shared>) {
        let mut chores = lock(&self.chores);
        // A journal of another keeper may have the same id.
        if chores.get(&shared.id).is_some_and(|chore| Arc::ptr_eq(chore.shared(), shared)) {
            chores.remove(&shared.id).iter_mut().for_each(Chore::finish);
        }
    }
}

impl<C: Chore> Drop for Roster<C> {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            // A panic there has been printed already, and a second one here would abort.
            let _ = thread.join();
        }
        lock(&self.chores).values_mut().for_each(Chore::finish);
    }
}

fn serve(chores: &Chores<impl Chore>, callbacks: &Callbacks, rung: &Receiver<u64>, stopped: &Receiver<()>) {
    (callbacks.on_start)();
    let (wake, mut next_round) = (&*callbacks.wake, Instant::now());
    let after = |pause: Duration| Instant::now() + pause.min(IDLE_INTERVAL);
    loop {
        if next_round <= Instant::now() {
            next_round = after(attend(chores, wake));
        }
        crossbeam_channel::select! {
            recv(stopped) -> _ => return,
            recv(rung) -> id => {
                let Ok(id) = id else { return };
                next_round = next_round.min(after(answer(chores, id, rung, wake)));
            }
            default(next_round.saturating_duration_since(Instant::now())) => {}
        }
    }
}

/// Attends to the journal that has called, so that a call costs the same among any number of journals.
fn answer(chores: &Chores<impl Chore>, id: u64, rung: &Receiver<u64>, wake: &dyn Fn()) -> Duration {
    if rung.len() + 1 >= MAX_CALLS {
        rung.try_iter().take(MAX_CALLS).for_each(drop);
        return attend(chores, wake);
    }
    lock(chores).get_mut(&id).map_or(IDLE_INTERVAL, |chore| chore.run_once(Now::read(), wake))
}

fn lock<C>(chores: &Chores<C>) -> MutexGuard<'_, BTreeMap<u64, C>> {
    chores.lock().unwrap_or_else(PoisonError::into_inner)
}

fn attend(chores: &Chores<impl Chore>, wake: &dyn Fn()) -> Duration {
    lock(chores).values_mut().map(|chore| chore.run_once(Now::read(), wake)).min().unwrap_or(IDLE_INTERVAL)
}

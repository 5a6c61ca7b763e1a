//! A thread that runs one kind of task for many journals.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::storage::{Notifier, Progress, unix_ns};

/// Every task runs at least this often, even without a notification.
pub(super) const IDLE_INTERVAL: Duration = Duration::from_secs(10);
pub(super) const RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// The capacity of a thread's channel. If the channel has been full, the thread runs the tasks of all journals.
const MAX_NOTIFICATIONS: usize = 1024;

/// The time at which a task runs.
#[derive(Clone, Copy)]
pub(super) struct TaskTime {
    /// Measured from an arbitrary origin.
    pub(super) monotonic: Duration,
    pub(super) unix_ns: u64,
}

impl TaskTime {
    pub(super) fn now() -> Self {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        Self { monotonic: ORIGIN.elapsed(), unix_ns: unix_ns() }
    }
}

/// The functions that were passed to `JournalManager::start`.
#[derive(Clone)]
pub(super) struct Callbacks {
    pub(super) on_start: Arc<dyn Fn() + Send + Sync>,
    pub(super) wake: Arc<dyn Fn() + Send + Sync>,
}

/// The work of one thread for one journal.
pub(super) trait Task: Send + 'static {
    fn progress(&self) -> &Arc<Progress>;

    /// Does the work that is due. Returns the longest time that may pass before the next run.
    fn run(&mut self, now: TaskTime, wake: &dyn Fn()) -> Duration;

    /// Called when the journal is closed or the manager is dropped.
    fn finish(&mut self) {}
}

/// Keyed by journal id.
type Tasks<T> = Mutex<BTreeMap<u64, T>>;

/// One thread and its tasks.
pub(super) struct Worker<T: Task> {
    tasks: Arc<Tasks<T>>,
    notifications: Option<Sender<u64>>,
    /// Dropping the sender stops the thread.
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

impl<T: Task> Worker<T> {
    /// A worker without a thread. Its tasks run only in [`run_once`](Self::run_once).
    pub(super) fn manual() -> Self {
        Self { tasks: Arc::default(), notifications: None, thread: None }
    }

    pub(super) fn spawn(name: &str, callbacks: &Callbacks) -> io::Result<Self> {
        let (notifications, notified) = bounded(MAX_NOTIFICATIONS);
        let (stop, stopped) = bounded(0);
        let tasks = Arc::default();
        let thread = thread::Builder::new().name(name.into()).spawn({
            let tasks = Arc::clone(&tasks);
            let callbacks = callbacks.clone();
            move || serve(&tasks, &callbacks, &notified, &stopped)
        })?;
        Ok(Self { tasks, notifications: Some(notifications), thread: Some((stop, thread)) })
    }

    /// Runs every task on the calling thread.
    pub(super) fn run_once(&self, now: TaskTime) {
        for task in lock(&self.tasks).values_mut() {
            task.run(now, &|| {});
        }
    }

    pub(super) fn notifier(&self, progress: &Progress) -> Notifier {
        Notifier::new(self.notifications.clone(), progress.journal_id())
    }

    pub(super) fn add(&self, task: T) {
        let notifier = self.notifier(task.progress());
        lock(&self.tasks).insert(task.progress().journal_id(), task);
        notifier.notify();
    }

    pub(super) fn remove(&self, progress: &Arc<Progress>) {
        let id = progress.journal_id();
        let mut tasks = lock(&self.tasks);
        // A journal of another manager may have the same id.
        if tasks.get(&id).is_some_and(|task| Arc::ptr_eq(task.progress(), progress))
            && let Some(mut task) = tasks.remove(&id)
        {
            task.finish();
        }
    }
}

impl<T: Task> Drop for Worker<T> {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            // A panic in the thread has already been printed, and a second panic here could abort the process.
            let _ = thread.join();
        }
        lock(&self.tasks).values_mut().for_each(Task::finish);
    }
}

fn serve(tasks: &Tasks<impl Task>, callbacks: &Callbacks, notified: &Receiver<u64>, stopped: &Receiver<()>) {
    (callbacks.on_start)();
    let wake = &*callbacks.wake;
    let after = |pause: Duration| Instant::now() + pause.min(IDLE_INTERVAL);
    let mut next_round = Instant::now();
    loop {
        if next_round <= Instant::now() {
            next_round = after(run_all(tasks, wake));
        }
        crossbeam_channel::select! {
            recv(stopped) -> _ => return,
            recv(notified) -> id => {
                let Ok(id) = id else { return };
                next_round = next_round.min(after(run_notified(tasks, id, notified, wake)));
            }
            default(next_round.saturating_duration_since(Instant::now())) => {}
        }
    }
}

/// Runs only the task of journal `id`, so that the cost of a notification does not grow with the number of journals.
fn run_notified(tasks: &Tasks<impl Task>, id: u64, notified: &Receiver<u64>, wake: &dyn Fn()) -> Duration {
    // A full channel may have dropped notifications.
    if notified.len() + 1 >= MAX_NOTIFICATIONS {
        notified.try_iter().take(MAX_NOTIFICATIONS).for_each(drop);
        return run_all(tasks, wake);
    }
    lock(tasks).get_mut(&id).map_or(IDLE_INTERVAL, |task| task.run(TaskTime::now(), wake))
}

fn run_all(tasks: &Tasks<impl Task>, wake: &dyn Fn()) -> Duration {
    lock(tasks).values_mut().map(|task| task.run(TaskTime::now(), wake)).min().unwrap_or(IDLE_INTERVAL)
}

fn lock<T>(tasks: &Tasks<T>) -> MutexGuard<'_, BTreeMap<u64, T>> {
    tasks.lock().unwrap_or_else(PoisonError::into_inner)
}

//! Having the loop do something between two turns, and waiting for the outcome.
//!
//! The asker makes the job and drops it, and looks for the answer by itself, so the loop neither allocates nor
//! wakes anyone.

use std::any::Any;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use crate::Error;
use crate::engine::Steering;
use crate::strategy::LoopSignals;

const FIRST_PAUSE: Duration = Duration::from_micros(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(2);

trait Job: Any + Send {
    fn run(&mut self, engine: &mut dyn Steering);
}

struct Call<F, R> {
    work: Option<F>,
    outcome: Option<R>,
}

impl<F: FnOnce(&mut dyn Steering) -> R + Send + 'static, R: Send + 'static> Job for Call<F, R> {
    fn run(&mut self, engine: &mut dyn Steering) {
        self.outcome = self.work.take().map(|work| work(engine));
    }
}

#[derive(Default)]
pub(crate) struct Mailbox {
    is_waiting: AtomicBool,
    job: Mutex<Option<Box<dyn Job>>>,
    loop_thread: OnceLock<ThreadId>,
}

impl Mailbox {
    /// Call it on the loop's thread.
    pub(crate) fn claim(&self) {
        let _ = self.loop_thread.set(thread::current().id());
    }

    #[inline]
    pub(crate) fn is_waiting(&self) -> bool {
        self.is_waiting.load(Ordering::Acquire)
    }

    pub(crate) fn serve(&self, engine: &mut dyn Steering) {
        if let Ok(mut job) = self.job.try_lock()
            && self.is_waiting()
        {
            job.iter_mut().for_each(|job| job.run(engine));
            drop(job);
            self.is_waiting.store(false, Ordering::Release);
        }
    }

    /// Fails if the loop would have to wait for itself.
    pub(crate) fn check_thread(&self) -> Result<(), Error> {
        let is_loop = self.loop_thread.get() == Some(&thread::current().id());
        if is_loop {
            Err(Error::Refused("this call waits for the loop; make it from another thread".into()))
        } else {
            Ok(())
        }
    }

    /// After an error, `work` has not run and never will. What it owns and does not return is dropped on the loop.
    pub(crate) fn ask<F, R>(&self, signals: &LoopSignals, patience: Duration, work: F) -> Result<R, Error>
    where
        F: FnOnce(&mut dyn Steering) -> R + Send + 'static,
        R: Send + 'static,
    {
        self.check_thread()?;
        let (began, mut call) =
            (Instant::now(), Some(Box::new(Call { work: Some(work), outcome: None::<R> })));
        let is_in_vain = || began.elapsed() >= patience || signals.has_ended.load(Ordering::Acquire);
        wait(|| {
            let mut job = self.lock();
            if job.is_none() && !self.is_waiting() {
                *job = call.take().map(|call| call as Box<dyn Job>);
                self.is_waiting.store(true, Ordering::Release);
            }
            call.is_none() || is_in_vain()
        });
        let outcome = call.is_none().then(|| {
            signals.wake();
            wait(|| !self.is_waiting() || is_in_vain());
            self.withdraw::<F, R>()
        });
        let has_ended = || signals.has_ended.load(Ordering::Acquire);
        outcome.flatten().ok_or_else(|| if has_ended() { Error::Stopped } else { Error::NoAnswer })
    }

    fn withdraw<F: 'static, R: 'static>(&self) -> Option<R> {
        let mut job = self.lock();
        let outcome = (job.take()? as Box<dyn Any>).downcast::<Call<F, R>>().ok()?.outcome;
        // If the job has run, the loop lowers the flag, and may be just about to.
        if outcome.is_none() {
            self.is_waiting.store(false, Ordering::Release);
        }
        outcome
    }

    fn lock(&self) -> MutexGuard<'_, Option<Box<dyn Job>>> {
        self.job.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn wait(mut is_done: impl FnMut() -> bool) {
    let mut pause = FIRST_PAUSE;
    while !is_done() {
        thread::sleep(pause);
        pause = (2 * pause).min(LONGEST_PAUSE);
    }
}

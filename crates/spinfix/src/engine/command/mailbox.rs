//! Passing one command at a time to the loop, and waiting for its result.
//!
//! The caller allocates and drops the command, and polls for the result, so the loop neither allocates nor wakes anyone.

use std::any::Any;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use super::commands::LoopCommands;
use crate::sys::lock;
use crate::sys::wake::LoopSignals;
use crate::types::error::Error;

const FIRST_PAUSE: Duration = Duration::from_micros(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(2);

trait Job: Any + Send {
    fn run(&mut self, engine: &mut dyn LoopCommands);
}

struct Call<F, R> {
    work: Option<F>,
    outcome: Option<R>,
}

impl<F: FnOnce(&mut dyn LoopCommands) -> R + Send + 'static, R: Send + 'static> Job for Call<F, R> {
    fn run(&mut self, engine: &mut dyn LoopCommands) {
        self.outcome = self.work.take().map(|work| work(engine));
    }
}

#[derive(Default)]
pub(in crate::engine) struct Mailbox {
    is_waiting: AtomicBool,
    job: Mutex<Option<Box<dyn Job>>>,
    loop_thread: OnceLock<ThreadId>,
}

impl Mailbox {
    pub(super) fn set_loop_thread(&self) {
        let _ = self.loop_thread.set(thread::current().id());
    }

    #[inline]
    pub(in crate::engine) fn is_waiting(&self) -> bool {
        self.is_waiting.load(Ordering::Acquire)
    }

    pub(in crate::engine) fn serve(&self, engine: &mut dyn LoopCommands) {
        if let Ok(mut job) = self.job.try_lock()
            && self.is_waiting()
        {
            if let Some(job) = job.as_mut() {
                job.run(engine);
            }
            drop(job);
            self.is_waiting.store(false, Ordering::Release);
        }
    }

    pub(super) fn check_thread(&self) -> Result<(), Error> {
        let is_loop = self.loop_thread.get() == Some(&thread::current().id());
        if is_loop {
            Err(Error::Refused("this call waits for the loop; make it from another thread".into()))
        } else {
            Ok(())
        }
    }

    pub(super) fn call<F, R>(&self, signals: &LoopSignals, timeout: Duration, work: F) -> Result<R, Error>
    where
        F: FnOnce(&mut dyn LoopCommands) -> R + Send + 'static,
        R: Send + 'static,
    {
        self.check_thread()?;
        let began = Instant::now();
        let mut call = Some(Box::new(Call { work: Some(work), outcome: None::<R> }));
        let must_give_up = || began.elapsed() >= timeout || signals.has_ended();
        wait(|| {
            let mut job = lock(&self.job);
            if job.is_none() && !self.is_waiting() {
                *job = call.take().map(|call| call as Box<dyn Job>);
                self.is_waiting.store(true, Ordering::Release);
            }
            call.is_none() || must_give_up()
        });
        let outcome = call.is_none().then(|| {
            signals.wake();
            wait(|| !self.is_waiting() || must_give_up());
            self.take_result::<F, R>()
        });
        outcome.flatten().ok_or_else(|| if signals.has_ended() { Error::Stopped } else { Error::NoAnswer })
    }

    fn take_result<F: 'static, R: 'static>(&self) -> Option<R> {
        let mut job = lock(&self.job);
        let outcome = (job.take()? as Box<dyn Any>).downcast::<Call<F, R>>().ok()?.outcome;
        // If the job has run, it is the loop that clears the flag, and it may not have done so yet.
        if outcome.is_none() {
            self.is_waiting.store(false, Ordering::Release);
        }
        outcome
    }
}

fn wait(mut is_done: impl FnMut() -> bool) {
    let mut pause = FIRST_PAUSE;
    while !is_done() {
        thread::sleep(pause);
        pause = (2 * pause).min(LONGEST_PAUSE);
    }
}

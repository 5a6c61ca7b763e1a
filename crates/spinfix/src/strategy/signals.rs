//! Flags between the loop and other threads, and how a sleeper is woken without a lost wake-up.
//!
//! A sleeper raises its flag and then looks for work once more. A waker publishes its work and then looks at the
//! flag. With a full fence between the two steps on both sides, at least one of them sees the other.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::thread::{self, Thread};

use spinfix_transport::Waker;

use super::IDLE_INTERVAL;

#[derive(Default)]
struct Sleep(AtomicBool);

impl Sleep {
    fn unless<T>(&self, has_work: impl FnOnce() -> bool, sleep: impl FnOnce() -> T) -> Option<T> {
        self.0.store(true, Relaxed);
        fence(SeqCst);
        let outcome = (!has_work()).then(sleep);
        self.0.store(false, Relaxed);
        outcome
    }

    fn needs_waking(&self) -> bool {
        fence(SeqCst);
        self.0.load(Relaxed) && self.0.swap(false, Relaxed)
    }
}

/// What other threads tell the loop.
pub(crate) struct LoopSignals {
    /// A pinned loop never sleeps, which spares every send a fence.
    may_sleep: bool,
    sleep: Sleep,
    waker: Waker,
    pub(crate) stop_requested: AtomicBool,
    pub(crate) has_ended: AtomicBool,
}

impl LoopSignals {
    pub(crate) fn new(may_sleep: bool, waker: Waker) -> Self {
        Self {
            may_sleep,
            sleep: Sleep::default(),
            waker,
            stop_requested: false.into(),
            has_ended: false.into(),
        }
    }

    /// Wakes the loop for an entry in a ring.
    #[inline]
    pub(crate) fn wake_if_asleep(&self) {
        if self.may_sleep && self.sleep.needs_waking() {
            self.wake();
        }
    }

    /// Makes the loop look at everything, also if it is about to sleep. One that spins looks anyway.
    pub(crate) fn wake(&self) {
        if self.may_sleep {
            (self.waker)();
        }
    }

    pub(crate) fn sleep_unless<T>(
        &self,
        has_work: impl FnOnce() -> bool,
        sleep: impl FnOnce() -> T,
    ) -> Option<T> {
        self.sleep.unless(has_work, sleep)
    }
}

/// What the loop and one strategy tell each other.
#[derive(Default)]
pub(crate) struct LaneSignals {
    /// Set if the strategy's thread parks.
    parker: OnceLock<Thread>,
    sleep: Sleep,
    /// The loop will deliver nothing more.
    pub(crate) is_finishing: AtomicBool,
    /// The strategy will send nothing more.
    pub(crate) has_ended: AtomicBool,
    /// It ended other than by being told to.
    pub(crate) has_failed: AtomicBool,
}

impl LaneSignals {
    #[inline]
    pub(crate) fn wake_if_parked(&self) {
        if let Some(thread) = self.parker.get()
            && self.sleep.needs_waking()
        {
            thread.unpark();
        }
    }

    pub(crate) fn park_unless(&self, has_work: impl FnOnce() -> bool) {
        self.parker.get_or_init(thread::current);
        self.sleep.unless(has_work, || thread::park_timeout(IDLE_INTERVAL));
    }
}

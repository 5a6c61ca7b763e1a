//! Flags between the loop and other threads, and waking a sleeping thread without a lost wake-up.
//!
//! A thread that wants to sleep sets its flag and then checks for work once more. The other thread publishes its work
//! and then checks the flag. With a full fence between the two steps on both sides, at least one sees the other.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::thread::{self, Thread};
use std::time::Duration;

use spinfix_transport::Waker;

/// The longest sleep of a thread that has to poll, for instance to call `Strategy::on_idle`.
pub(crate) const IDLE_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Default)]
struct SleepFlag(AtomicBool);

impl SleepFlag {
    fn set_during<T>(&self, check_and_sleep: impl FnOnce() -> T) -> T {
        self.0.store(true, Relaxed);
        fence(SeqCst);
        let outcome = check_and_sleep();
        self.0.store(false, Relaxed);
        outcome
    }

    fn needs_waking(&self) -> bool {
        fence(SeqCst);
        self.0.load(Relaxed) && self.0.swap(false, Relaxed)
    }
}

/// Flags between the loop and all other threads.
pub(crate) struct LoopSignals {
    /// A pinned loop never sleeps, so a send needs no fence.
    may_sleep: bool,
    sleep: SleepFlag,
    waker: Waker,
    is_stop_requested: AtomicBool,
    has_ended: AtomicBool,
}

impl LoopSignals {
    pub(crate) fn new(may_sleep: bool, waker: Waker) -> Self {
        Self {
            may_sleep,
            sleep: SleepFlag::default(),
            waker,
            is_stop_requested: false.into(),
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

    /// Makes the loop take another turn, even if it is about to sleep.
    pub(crate) fn wake(&self) {
        if self.may_sleep {
            (self.waker)();
        }
    }

    /// `check_and_sleep` must check for work once more before it sleeps. Work that comes later wakes the loop.
    pub(crate) fn announce_sleep<T>(&self, check_and_sleep: impl FnOnce() -> T) -> T {
        self.sleep.set_during(check_and_sleep)
    }

    pub(crate) fn request_stop(&self) {
        self.is_stop_requested.store(true, Release);
        self.wake();
    }

    #[inline]
    pub(crate) fn is_stop_requested(&self) -> bool {
        self.is_stop_requested.load(Acquire)
    }

    pub(crate) fn set_ended(&self) {
        self.has_ended.store(true, Release);
    }

    #[inline]
    pub(crate) fn has_ended(&self) -> bool {
        self.has_ended.load(Acquire)
    }
}

/// Flags between the loop and one strategy.
#[derive(Default)]
pub(crate) struct StrategySignals {
    /// Set if the strategy's thread parks when it is idle.
    parked_thread: OnceLock<Thread>,
    sleep: SleepFlag,
    is_finishing: AtomicBool,
    has_ended: AtomicBool,
    has_failed: AtomicBool,
}

impl StrategySignals {
    #[inline]
    pub(crate) fn wake_if_parked(&self) {
        if let Some(thread) = self.parked_thread.get()
            && self.sleep.needs_waking()
        {
            thread.unpark();
        }
    }

    pub(crate) fn park_unless(&self, has_work: impl FnOnce() -> bool) {
        self.parked_thread.get_or_init(thread::current);
        self.sleep.set_during(|| {
            if !has_work() {
                thread::park_timeout(IDLE_INTERVAL);
            }
        });
    }

    pub(crate) fn set_finishing(&self) {
        self.is_finishing.store(true, Release);
    }

    /// Whether the loop will deliver nothing more.
    #[inline]
    pub(crate) fn is_finishing(&self) -> bool {
        self.is_finishing.load(Acquire)
    }

    pub(crate) fn set_ended(&self) {
        self.has_ended.store(true, Release);
    }

    /// Whether the strategy will send nothing more.
    #[inline]
    pub(crate) fn has_ended(&self) -> bool {
        self.has_ended.load(Acquire)
    }

    pub(crate) fn set_failed(&self) {
        self.has_failed.store(true, Release);
    }

    /// Whether the strategy has ended without being told to.
    #[inline]
    pub(crate) fn has_failed(&self) -> bool {
        self.has_failed.load(Acquire)
    }
}

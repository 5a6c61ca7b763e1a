//! What other threads tell the transport. It goes through memory unless the transport sleeps.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec};
use rustix::io::Errno;

pub(super) struct Signals {
    is_woken: AtomicBool,
    is_asleep: AtomicBool,
    eventfd: OwnedFd,
    /// For each door, whether its listener has been dropped.
    dropped: Box<[AtomicBool]>,
    is_any_dropped: AtomicBool,
}

impl Signals {
    pub(super) fn new(doors: usize) -> io::Result<Self> {
        Ok(Self {
            is_woken: false.into(),
            is_asleep: false.into(),
            eventfd: rustix::event::eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            dropped: (0..doors).map(|_| false.into()).collect(),
            is_any_dropped: false.into(),
        })
    }

    pub(super) fn wake(&self) {
        // Each side sets its flag before it reads the other's, so at least one of them sees both.
        self.is_woken.store(true, Ordering::SeqCst);
        if self.is_asleep.load(Ordering::SeqCst) {
            // It fails only when the counter is full, and so already wakes.
            _ = rustix::io::write(&self.eventfd, &1u64.to_ne_bytes());
        }
    }

    /// Waits for a frame, a wake-up or the timeout. Returns whether it was woken.
    pub(super) fn sleep(&self, socket: &impl AsFd, timeout: Duration) -> io::Result<bool> {
        let mut watched = [PollFd::new(socket, PollFlags::IN), PollFd::new(&self.eventfd, PollFlags::IN)];
        self.is_asleep.store(true, Ordering::SeqCst);
        let outcome = if self.is_woken.load(Ordering::SeqCst) {
            Ok(0)
        } else {
            rustix::event::poll(&mut watched, Timespec::try_from(timeout).ok().as_ref())
        };
        self.is_asleep.store(false, Ordering::SeqCst);
        if !watched[1].revents().is_empty() {
            _ = rustix::io::read(&self.eventfd, &mut [0; 8]);
        }
        match outcome {
            Ok(_) | Err(Errno::INTR) => Ok(self.is_woken.swap(false, Ordering::SeqCst)),
            Err(error) => Err(error.into()),
        }
    }

    pub(super) fn drop_listener(&self, door: usize) {
        self.dropped[door].store(true, Ordering::Release);
        self.is_any_dropped.store(true, Ordering::Release);
        self.wake();
    }

    /// Calls `close` with the door of each listener that has been dropped since the last call.
    #[inline]
    pub(super) fn take_dropped(&self, close: impl FnMut(usize)) {
        if self.is_any_dropped.load(Ordering::Relaxed) && self.is_any_dropped.swap(false, Ordering::Acquire) {
            (0..self.dropped.len())
                .filter(|door| self.dropped[*door].swap(false, Ordering::Acquire))
                .for_each(close);
        }
    }
}

//! Notifications from other threads: wake-ups and dropped listeners. They cost a system call only if the transport
//! is asleep.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec};
use rustix::io::Errno;

pub(super) struct XdpNotifier {
    is_woken: AtomicBool,
    is_asleep: AtomicBool,
    eventfd: OwnedFd,
    /// For each listener slot, whether its listener has been dropped.
    dropped: Box<[AtomicBool]>,
    is_any_dropped: AtomicBool,
}

impl XdpNotifier {
    pub(super) fn new(listeners: usize) -> io::Result<Self> {
        Ok(Self {
            is_woken: false.into(),
            is_asleep: false.into(),
            eventfd: rustix::event::eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            dropped: (0..listeners).map(|_| false.into()).collect(),
            is_any_dropped: false.into(),
        })
    }

    pub(super) fn wake(&self) {
        // Each side sets its own flag before it reads the other's, so at least one side sees both flags set.
        self.is_woken.store(true, Ordering::SeqCst);
        if self.is_asleep.load(Ordering::SeqCst) {
            // The write fails only if the counter is full, and then the eventfd is already readable.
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

    pub(super) fn drop_listener(&self, listener: usize) {
        self.dropped[listener].store(true, Ordering::Release);
        self.is_any_dropped.store(true, Ordering::Release);
        self.wake();
    }

    /// Calls `close` with the index of each listener that has been dropped since the last call.
    #[inline]
    pub(super) fn take_dropped(&self, close: impl FnMut(usize)) {
        if self.is_any_dropped.load(Ordering::Relaxed) && self.is_any_dropped.swap(false, Ordering::Acquire) {
            (0..self.dropped.len())
                .filter(|listener| self.dropped[*listener].swap(false, Ordering::Acquire))
                .for_each(close);
        }
    }
}

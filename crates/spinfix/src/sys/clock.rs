//! The gateway's clock.

use std::time::{SystemTime, UNIX_EPOCH};

use spinfix_session::Moment;

/// A monotonic clock that all threads of a gateway share.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    origin: u64,
}

impl Clock {
    pub(crate) fn new() -> Self {
        Self { origin: monotonic_nanos() }
    }

    #[inline]
    pub(crate) fn read(&self) -> Moment {
        Moment(monotonic_nanos().saturating_sub(self.origin))
    }
}

/// `Instant` reads the same clock, but its checked arithmetic doubles the cost.
#[inline]
fn monotonic_nanos() -> u64 {
    #[cfg(test)]
    if let Some(now) = crate::sys::test_hooks::now() {
        return now.moment.0;
    }
    // SAFETY: it is a plain C structure, for which all zeroes are valid.
    let mut time: libc::timespec = unsafe { std::mem::zeroed() };
    // SAFETY: the pointer is to a structure that outlives the call. Every Linux has this clock.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &raw mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

pub(crate) fn unix_nanos() -> u64 {
    #[cfg(test)]
    if let Some(now) = crate::sys::test_hooks::now() {
        return now.unix_nanos;
    }
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as u64)
}

/// A first value for a counter that is above every value of earlier runs, even if their journals were deleted.
pub(crate) fn counter_start() -> u64 {
    unix_nanos() / 1000
}

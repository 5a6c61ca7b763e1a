//! The gateway's clock.

use std::time::{SystemTime, UNIX_EPOCH};

use spinfix_session::Moment;

/// A steady clock that all threads of a gateway share.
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

/// `Instant` reads the same clock, and its checked arithmetic then takes as long again.
#[inline]
fn monotonic_nanos() -> u64 {
    #[cfg(test)]
    if let Some(now) = crate::simulation::now() {
        return now.moment.0;
    }
    // SAFETY: it is a plain C structure, for which zeroes are a value.
    let mut time: libc::timespec = unsafe { std::mem::zeroed() };
    // SAFETY: the pointer is to a structure that outlives the call. Every Linux has this clock.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &raw mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

pub(crate) fn unix_nanos() -> u64 {
    #[cfg(test)]
    if let Some(now) = crate::simulation::now() {
        return now.unix_nanos;
    }
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as u64)
}

/// Where a counter starts so that it passes every value of earlier runs, even those whose journal is gone.
pub(crate) fn counter_start() -> u64 {
    unix_nanos() / 1000
}

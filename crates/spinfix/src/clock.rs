//! The gateway's clock.

use std::time::{Instant, SystemTime, UNIX_EPOCH};

use spinfix_session::Moment;

/// A steady clock that all threads of a gateway share.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    origin: Instant,
}

impl Clock {
    pub(crate) fn new() -> Self {
        Self { origin: Instant::now() }
    }

    #[inline]
    pub(crate) fn read(&self) -> Moment {
        let elapsed = self.origin.elapsed();
        Moment(elapsed.as_secs() * 1_000_000_000 + u64::from(elapsed.subsec_nanos()))
    }
}

pub(crate) fn unix_nanos() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as u64)
}

/// Where a counter starts so that it passes every value of earlier runs, even those whose journal is gone.
pub(crate) fn counter_start() -> u64 {
    unix_nanos() / 1000
}

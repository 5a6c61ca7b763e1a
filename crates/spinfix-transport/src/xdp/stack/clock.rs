//! The clock that smoltcp sees.

use std::time::Duration;

use smoltcp::time::Instant;

/// Converts between real time and smoltcp's time, which runs faster.
///
/// smoltcp's minimum retransmission timeout is fixed at one second, and a faster clock shortens it. smoltcp measures
/// round trips on the same clock, so it still waits longer on a long path. The factor is fixed-point, so that
/// `instant` needs no division.
#[derive(Clone, Copy)]
pub(super) struct ScaledClock(u64);

impl ScaledClock {
    const FRACTION_BITS: u32 = 32;

    pub(super) fn new(min_retransmit: Duration) -> Self {
        Self((1_000_000 << Self::FRACTION_BITS) / min_retransmit.as_micros() as u64)
    }

    #[inline]
    pub(super) fn instant(self, real: Duration) -> Instant {
        Instant::from_micros(((real.as_micros() * u128::from(self.0)) >> Self::FRACTION_BITS) as i64)
    }

    #[inline]
    pub(super) fn real(self, instant: Instant) -> Duration {
        let scaled = u128::from(instant.total_micros() as u64) << Self::FRACTION_BITS;
        Duration::from_micros(scaled.div_ceil(self.0.into()) as u64)
    }
}

//! Time, as the caller passes it in.

use std::ops::Add;
use std::time::Duration;

use spinfix_codec::Timestamp;

/// Nanoseconds on a monotonic clock, from an origin that the caller chooses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub u64);

impl Moment {
    /// Later than any other moment: the deadline of a timer that is off.
    pub const NEVER: Self = Self(u64::MAX);

    /// The time elapsed since `earlier`, or zero if `earlier` is later.
    #[inline]
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    #[inline]
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}

/// One reading of both clocks. Timers use the monotonic clock, so setting the wall clock does not fire them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Now {
    /// The monotonic clock.
    pub moment: Moment,
    /// The wall clock, in nanoseconds since 1970.
    pub unix_nanos: u64,
}

impl Now {
    /// The wall clock.
    #[inline]
    pub fn utc(self) -> Timestamp {
        Timestamp::from_unix_nanos(self.unix_nanos)
    }
}

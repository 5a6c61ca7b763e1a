//! Time, as the owner passes it in.

use std::ops::Add;
use std::time::Duration;

use spinfix_codec::Timestamp;

/// Nanoseconds on a clock that never jumps, from an origin of the owner's choice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub u64);

impl Moment {
    /// Later than any other: the deadline of a timer that is off.
    pub const NEVER: Self = Self(u64::MAX);

    /// How long after `earlier` this is, or zero.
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

/// One reading of both clocks. Timers follow the steady one, so setting the wall clock does not fire them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Now {
    /// The steady clock.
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

//! When a session may be connected, and when its sequence numbers are reset. Times are in seconds since 1970.

use spinfix_auth::{Recurrence, TimeWindow};

#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    /// When the session may be connected. `None` means always.
    pub(crate) hours: Option<TimeWindow>,
    /// The reset at `StartTime`, which both sides make without ResetSeqNumFlag.
    pub(crate) silent_reset: Option<Recurrence>,
    /// The reset at `ResetTime`, which is announced with ResetSeqNumFlag.
    pub(crate) reset: Option<Recurrence>,
}

/// The state of a schedule at one instant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ScheduleState {
    pub(crate) is_open: bool,
    /// The time of the latest scheduled reset, or 0. It identifies the period, which lasts until the next reset.
    pub(crate) period: u64,
    /// Whether the latest reset is announced with ResetSeqNumFlag.
    pub(crate) is_announced: bool,
    /// The next time at which the state may change.
    pub(crate) until: i64,
}

impl Schedule {
    pub(crate) fn at(&self, now: i64) -> ScheduleState {
        let start = self.hours.as_ref().map(|hours| &hours.start);
        let end = self.hours.as_ref().and_then(|hours| hours.open_until(now));
        let latest =
            |recurrence: Option<&Recurrence>| recurrence.and_then(|times| times.latest(now)).unwrap_or(0);
        let silent = latest(self.silent_reset.as_ref());
        let announced = latest(self.reset.as_ref());
        let changes = [start, self.silent_reset.as_ref(), self.reset.as_ref()]
            .into_iter()
            .flatten()
            .filter_map(|times| times.next(now));
        ScheduleState {
            is_open: self.hours.is_none() || end.is_some(),
            period: silent.max(announced).max(0) as u64,
            is_announced: announced > silent,
            until: changes.chain(end).min().unwrap_or(i64::MAX),
        }
    }

    /// Whether the session is closed now, and its numbers are reset before it may next connect.
    pub(crate) fn resets_before_opening(&self, now: i64) -> bool {
        let current = self.at(now);
        let later = std::iter::successors(Some(current), |state| Some(self.at(state.until)));
        // Each day has at most a start and two resets.
        later.take(32).find(|state| state.is_open).is_some_and(|open| open.period > current.period)
    }
}

/// Whether the sequence numbers must be reset because the `current` period is a new one. `stored` is the period of
/// the numbers in use, and `confirmed` is the latest period in which the peer was seen, or `u64::MAX`.
///
/// A clock that is set back must not cause the same reset twice, so a period before the stored one is not new. The
/// exception is a period after `confirmed`: the peer has accepted the earlier clock, so the stored period was wrong.
pub(crate) fn has_new_period_begun(current: u64, stored: u64, confirmed: u64) -> bool {
    current != stored && current > stored.min(confirmed)
}

/// Whether the `stored` period begins so long after `now` that a clock was wrong, and not just adjusted.
pub(crate) fn is_period_far_ahead(stored: u64, now: u64) -> bool {
    const MAX_ADJUSTMENT_SECONDS: u64 = 3600;
    stored > now + MAX_ADJUSTMENT_SECONDS
}

/// Whether the peer has taken no part in the sequence of the `stored` period. If that period is far ahead, such numbers
/// are reset at once. `confirmed` is as for [`has_new_period_begun`].
pub(crate) fn is_sequence_unused(next_in: u64, next_out: u64, stored: u64, confirmed: u64) -> bool {
    next_in == 1 && (next_out == 1 || confirmed != stored)
}

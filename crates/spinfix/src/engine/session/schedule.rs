//! Tracking a session's schedule: whether it is open, and whether its numbers are due for a reset.

use std::time::Duration;

use spinfix_session::{Moment, Now};

use super::store::SessionStore;
use crate::types::schedule::{
    Schedule, ScheduleState, has_new_period_begun, is_period_far_ahead, is_sequence_unused,
};

/// The wall clock may be set at any time, so the schedule is checked at least this often.
const CHECK_INTERVAL: Duration = Duration::from_secs(10);
const NANOS: u64 = 1_000_000_000;

/// A period is the time between two scheduled resets. It is identified by its start, in seconds since 1970.
pub(super) struct ScheduleTracker {
    schedule: Option<Schedule>,
    state: ScheduleState,
    /// The period that a reset would be stored with now.
    period: u64,
    /// Whether the sequence numbers are still those of an earlier period.
    is_reset_due: bool,
    /// The period of the current numbers, if the journal has none stored. It is that of the journal's last record.
    assumed_period: u64,
    /// The period in which the peer last logged on. If it is before the stored period, the peer has agreed with a
    /// clock that was set back, so the stored period came from a wrong clock.
    confirmed_period: u64,
    /// The session's count of Logons at the last update.
    logons: u64,
    is_stored_far_ahead: bool,
    deadline: Moment,
}

impl ScheduleTracker {
    pub(super) fn new(schedule: Option<Schedule>, store: &SessionStore) -> Self {
        let [last_period, confirmed_period] = store.last_used_ns().map(|time_ns| {
            schedule
                .as_ref()
                .filter(|_| time_ns > 0)
                .map(|schedule| schedule.at((time_ns / NANOS) as i64).period)
        });
        Self {
            state: ScheduleState { is_open: schedule.is_none(), ..ScheduleState::default() },
            deadline: if schedule.is_some() { Moment(0) } else { Moment::NEVER },
            schedule,
            period: store.period(),
            is_reset_due: false,
            assumed_period: last_period.unwrap_or(0),
            confirmed_period: confirmed_period.unwrap_or(u64::MAX),
            logons: 0,
            is_stored_far_ahead: false,
        }
    }

    /// When to call [`update`](Self::update) next.
    #[inline]
    pub(super) fn deadline(&self) -> Moment {
        self.deadline
    }

    pub(super) fn is_open(&self) -> bool {
        self.state.is_open
    }

    pub(super) fn period(&self) -> u64 {
        self.period
    }

    #[inline]
    pub(super) fn is_reset_due(&self) -> bool {
        self.is_reset_due
    }

    /// Whether the reset that is due is sent with ResetSeqNumFlag.
    pub(super) fn is_reset_announced(&self) -> bool {
        self.state.is_announced
    }

    /// Whether the session is closed, and will be reset before it opens again.
    pub(super) fn resets_before_opening(&self, now: Now) -> bool {
        !self.state.is_open
            && self.period == self.state.period
            && self
                .schedule
                .as_ref()
                .is_some_and(|schedule| schedule.resets_before_opening(now.utc().unix_seconds()))
    }

    /// A reset has been stored, with [`period`](Self::period).
    pub(super) fn note_reset(&mut self) {
        self.is_reset_due = false;
        self.is_stored_far_ahead = false;
    }

    /// For a session whose journal is closed.
    pub(super) fn stop(&mut self) {
        self.deadline = Moment::NEVER;
        self.is_reset_due = false;
    }

    pub(super) fn is_stored_far_ahead(&self) -> bool {
        self.is_stored_far_ahead
    }

    /// `logons` is the session's count so far. Returns the stored period if it has just been found far in the future.
    pub(super) fn update(
        &mut self,
        now: Now,
        store: &SessionStore,
        logons: u64,
        has_peer_reset: bool,
    ) -> Option<u64> {
        let schedule = self.schedule.as_ref()?;
        // At the first update the period is 0, and the count may be one that a reload has carried over.
        if std::mem::replace(&mut self.logons, logons) != logons && self.state.period != 0 {
            self.confirmed_period = self.state.period;
        }
        self.state = schedule.at(now.utc().unix_seconds());
        let wait = i128::from(self.state.until) * i128::from(NANOS) - i128::from(now.unix_nanos);
        self.deadline =
            now.moment + Duration::from_nanos(wait.clamp(1, CHECK_INTERVAL.as_nanos() as i128) as u64);

        let current = self.state.period;
        let stored = if store.period() == 0 { self.assumed_period } else { store.period() };
        // Either the clock was wrong then or it is wrong now. Numbers that are in use are kept until the peer shows which.
        let is_far_ahead = is_period_far_ahead(stored, now.unix_nanos / NANOS);
        let is_unused =
            is_sequence_unused(store.next_in().0, store.next_out().0, stored, self.confirmed_period);
        self.is_reset_due = has_new_period_begun(current, stored, self.confirmed_period)
            || (is_far_ahead && (is_unused || has_peer_reset));
        // A clock that is set back must not cause the same reset twice.
        self.period = if self.is_reset_due || is_far_ahead { current } else { current.max(stored) };
        let was_far_ahead = std::mem::replace(&mut self.is_stored_far_ahead, is_far_ahead);
        (is_far_ahead && !was_far_ahead).then_some(stored)
    }
}

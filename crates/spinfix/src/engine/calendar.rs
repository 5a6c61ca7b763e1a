//! Following a session's schedule: logging out at its end, and resetting once in each period.

use std::time::Duration;

use spinfix_session::{Moment, Now};

use super::context::Context;
use super::dial::Dialer;
use super::link::Link;
use crate::DisconnectReason::OutsideSchedule;
use crate::FixVersion;
use crate::log::Happened;
use crate::schedule::{Schedule, Standing};

/// The wall clock may be set, so it is looked at this often.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const NANOS: i128 = 1_000_000_000;
/// A period that begins this far in the future shows a wrong clock, and not one that was adjusted, in seconds.
const FAR_AHEAD: u64 = 3600;

pub(super) struct Calendar {
    schedule: Schedule,
    pub(super) standing: Standing,
    /// The period of the numbers in use, as far as the journal does not say.
    assumed_period: u64,
    /// The period in which the peer last logged on. If it is earlier than the stored one, the peer has agreed with a
    /// clock that was set back, so the stored one came from a wrong clock.
    confirmed_period: u64,
    /// The session's count of Logons at the last look.
    logons: u64,
    is_stored_far_ahead: bool,
    pub(super) deadline: Moment,
}

impl Calendar {
    /// Numbers that had no schedule so far belong to the period of their last record.
    pub(super) fn new(schedule: Schedule, last_time_ns: u64, last_inbound_time_ns: u64) -> Self {
        let [last_period, confirmed_period] = [last_time_ns, last_inbound_time_ns]
            .map(|time_ns| (time_ns > 0).then(|| schedule.at((time_ns / NANOS as u64) as i64).period));
        Self {
            schedule,
            standing: Standing::default(),
            assumed_period: last_period.unwrap_or(0),
            confirmed_period: confirmed_period.unwrap_or(u64::MAX),
            logons: 0,
            is_stored_far_ahead: false,
            deadline: Moment(0),
        }
    }

    fn look(&mut self, now: Now) {
        self.standing = self.schedule.at(now.utc().unix_seconds());
        let wait = i128::from(self.standing.until) * NANOS - i128::from(now.unix_nanos);
        self.deadline =
            now.moment + Duration::from_nanos(wait.clamp(1, LONGEST_WAIT.as_nanos() as i128) as u64);
    }
}

impl Link {
    /// Brings the session in line with its schedule, if that may have moved on.
    #[cold]
    pub(super) fn follow_schedule(&mut self, context: &mut Context) {
        let Some(calendar) =
            self.calendar.as_mut().filter(|calendar| calendar.deadline <= context.now.moment)
        else {
            return;
        };
        let was_open = calendar.standing.is_open;
        let logons = std::mem::replace(&mut calendar.logons, self.books.counts.logons);
        // A reload hands its count to a calendar that has not looked yet.
        if logons != calendar.logons && calendar.standing.period != 0 {
            calendar.confirmed_period = calendar.standing.period;
        }
        calendar.look(context.now);
        let Standing { is_open, period, .. } = calendar.standing;
        let state = self.books.journal.state();
        let stored = if state.period == 0 { calendar.assumed_period } else { state.period };
        // Either clock may be the wrong one, so numbers that are in use are kept until the peer shows which.
        let is_stored_far_ahead = stored > context.now.unix_nanos / NANOS as u64 + FAR_AHEAD;
        let is_unused = state.next_in == 1 && (state.next_out == 1 || calendar.confirmed_period != stored);
        let has_peer_reset = self.books.stale_below != 0;
        // A clock that is set back must not bring the same reset twice.
        let has_begun = period != stored && period > stored.min(calendar.confirmed_period);
        let is_due = has_begun || (is_stored_far_ahead && (is_unused || has_peer_reset));
        if !std::mem::replace(&mut calendar.is_stored_far_ahead, is_stored_far_ahead) && is_stored_far_ahead {
            context.log.write(self.books.id, Happened::PeriodInFuture(stored));
        }
        self.books.period = if is_due || is_stored_far_ahead { period } else { period.max(stored) };
        if is_due && !self.books.is_reset_due {
            self.dialer.iter_mut().for_each(Dialer::start_new_period);
        }
        self.books.is_reset_due = is_due;
        let is_reset_next = !is_open
            && self.slot.is_some()
            && self.books.period == period
            && calendar.schedule.resets_before_opening(context.now.utc().unix_seconds());
        self.session.set_reset_due(is_due || is_reset_next);
        if !is_open {
            self.log_out(context, OutsideSchedule.because("EndTime has come"));
        } else if !was_open {
            self.resume();
        }
    }

    /// An authenticated peer logs on at 1, and agrees with our clock. So a stored period that lies far ahead came from
    /// a wrong clock, and has kept us from the reset that the peer has made.
    #[cold]
    pub(super) fn follow_peers_reset(&mut self, context: &mut Context) {
        let Some(calendar) = self.calendar.as_mut().filter(|calendar| calendar.is_stored_far_ahead) else {
            return;
        };
        calendar.is_stored_far_ahead = false;
        let (session, mut desk) = self.parts(context);
        // Without room, the Logon is refused as too low.
        let _ = session.reset_silently(&mut desk);
    }

    /// Takes the next step towards the reset that the schedule asks for. Returns whether there was one.
    #[cold]
    pub(super) fn start_period(&mut self, context: &mut Context) -> bool {
        let is_announced = self.calendar.as_ref().is_some_and(|calendar| calendar.standing.is_announced);
        let (is_down, is_first_use) = (self.slot.is_none(), self.books.journal.state().next_out == 1);
        let can_stay_up = is_announced && self.session.settings().identity.version > FixVersion::Fix40;
        let (session, mut desk) = self.parts(context);
        if is_down && (!is_announced || is_first_use) {
            session.reset_silently(&mut desk).is_ok()
        } else if is_down || can_stay_up {
            session.reset(&mut desk)
        } else {
            let was_ending = session.is_ending();
            session.log_out(&mut desk, OutsideSchedule.because("it is time to reset the sequence numbers"));
            !was_ending
        }
    }
}

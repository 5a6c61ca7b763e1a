//! Local times that recur each week. `LogonHours` and a session's schedule both use them, so that they agree when
//! daylight saving starts or ends. Instants are in seconds since 1970.

use jiff::civil::{Date, DateTime, Time, Weekday};
use jiff::tz::TimeZone;

/// Two weeks, since a zone can skip a whole day, and a margin of one day at each end.
const DAYS_SEARCHED: usize = 16;

/// A time of day on some days of the week.
///
/// If a change of the clocks skips the time, it occurs later by the length of the skip. If a change repeats the time,
/// only its first occurrence counts.
#[derive(Clone, Debug)]
pub struct Recurrence {
    /// The local time of day.
    pub time: Time,
    /// The days on which it occurs.
    pub days: Box<[Weekday]>,
    /// The zone of the time and the days.
    pub zone: TimeZone,
}

impl Recurrence {
    /// The latest occurrence at or before `now`.
    pub fn latest(&self, now: i64) -> Option<i64> {
        self.latest_with_local_time(now).map(|(_, instant)| instant)
    }

    /// The first occurrence after `now`.
    pub fn next(&self, now: i64) -> Option<i64> {
        self.occurrences_from(self.to_local(now)?).map(|(_, instant)| instant).find(|instant| *instant > now)
    }

    fn latest_with_local_time(&self, now: i64) -> Option<(DateTime, i64)> {
        // If the clocks go back across midnight, tomorrow's occurrence may be in the past already.
        let tomorrow = self.to_local(now)?.date().tomorrow().ok()?;
        self.occurrences(tomorrow, |date| date.yesterday().ok()).find(|(_, instant)| *instant <= now)
    }

    /// The occurrences in ascending order, starting on the day before `from`.
    fn occurrences_from(&self, from: DateTime) -> impl Iterator<Item = (DateTime, i64)> {
        self.occurrences(from.date().yesterday().unwrap_or(from.date()), |date| date.tomorrow().ok())
    }

    /// The local time and the instant of each occurrence, on the dates that `step` reaches from `from`.
    fn occurrences(
        &self,
        from: Date,
        step: fn(Date) -> Option<Date>,
    ) -> impl Iterator<Item = (DateTime, i64)> {
        let dates = std::iter::successors(Some(from), move |date| step(*date)).take(DAYS_SEARCHED);
        let times =
            dates.filter(|date| self.days.contains(&date.weekday())).map(|date| date.to_datetime(self.time));
        times.filter_map(|local| Some((local, self.to_instant(local)?)))
    }

    fn to_local(&self, instant: i64) -> Option<DateTime> {
        Some(self.zone.to_datetime(jiff::Timestamp::from_second(instant).ok()?))
    }

    /// Rounds up to a whole second.
    fn to_instant(&self, local: DateTime) -> Option<i64> {
        let instant = self.zone.to_ambiguous_timestamp(local).compatible().ok()?;
        Some(instant.as_second() + i64::from(instant.subsec_nanosecond() > 0))
    }
}

/// A window that opens at each start, and closes at the first end after that start.
#[derive(Clone, Debug)]
pub struct TimeWindow {
    /// When it opens.
    pub start: Recurrence,
    /// When it closes.
    pub end: Recurrence,
}

impl TimeWindow {
    /// A window that opens on each of `days`. If `end` is not later than `start`, it closes on the next day.
    pub fn daily(start: Time, end: Time, days: &[Weekday], zone: &TimeZone) -> Self {
        let every_day = Weekday::Monday.cycle_forward().take(7).collect();
        Self {
            start: Recurrence { time: start, days: days.into(), zone: zone.clone() },
            end: Recurrence { time: end, days: every_day, zone: zone.clone() },
        }
    }

    /// When the window closes, or `None` if it is closed at `now`.
    pub fn open_until(&self, now: i64) -> Option<i64> {
        let (local, instant) = self.start.latest_with_local_time(now)?;
        // Start and end are paired by local time. Paired by instant, a start that a change of the clocks has moved
        // past its own end would get the next day's end.
        let started = if self.start.zone == self.end.zone { local } else { self.end.to_local(instant)? };
        let (_, end) = self.end.occurrences_from(started).find(|(local, _)| *local > started)?;
        (end > now).then_some(end)
    }
}

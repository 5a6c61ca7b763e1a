//! When a session may be connected, and when its numbers start again. Times are in seconds since 1970.

use jiff::civil::{Date, DateTime, Time, Weekday};
use jiff::tz::TimeZone;

/// A week and a day either way, since a zone can skip a whole day.
const DAYS_SEARCHED: usize = 16;

/// A time of day on some days of the week.
#[derive(Clone, Debug)]
pub(crate) struct Recurrence {
    pub(crate) time: Time,
    pub(crate) days: Box<[Weekday]>,
    pub(crate) zone: TimeZone,
}

impl Recurrence {
    fn local(&self, instant: i64) -> Option<DateTime> {
        Some(self.zone.to_datetime(jiff::Timestamp::from_second(instant).ok()?))
    }

    /// A time that a change of offset skips comes as much later, and one that it repeats comes the first time.
    fn instant(&self, local: DateTime) -> Option<i64> {
        let instant = self.zone.to_ambiguous_timestamp(local).compatible().ok()?;
        Some(instant.as_second() + i64::from(instant.subsec_nanosecond() > 0))
    }

    fn walk(&self, from: Date, step: fn(Date) -> Option<Date>) -> impl Iterator<Item = (DateTime, i64)> {
        let dates = std::iter::successors(Some(from), move |date| step(*date)).take(DAYS_SEARCHED);
        let times =
            dates.filter(|date| self.days.contains(&date.weekday())).map(|date| date.to_datetime(self.time));
        times.filter_map(|local| Some((local, self.instant(local)?)))
    }

    fn latest(&self, now: i64) -> Option<(DateTime, i64)> {
        // Where the clocks go back over midnight, tomorrow's time may have come already.
        let tomorrow = self.local(now)?.date().tomorrow().ok()?;
        self.walk(tomorrow, |date| date.yesterday().ok()).find(|(_, instant)| *instant <= now)
    }

    fn onward(&self, from: DateTime) -> impl Iterator<Item = (DateTime, i64)> {
        self.walk(from.date().yesterday().unwrap_or(from.date()), |date| date.tomorrow().ok())
    }

    fn next(&self, now: i64) -> Option<i64> {
        self.onward(self.local(now)?).map(|(_, instant)| instant).find(|instant| *instant > now)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    /// When the session starts, and when it ends.
    pub(crate) hours: Option<(Recurrence, Recurrence)>,
    pub(crate) silent_reset: Option<Recurrence>,
    pub(crate) reset: Option<Recurrence>,
}

/// What a schedule says of one instant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ScheduleState {
    pub(crate) is_open: bool,
    /// When the numbers were last to start again, or 0.
    pub(crate) period: u64,
    /// Whether that was at `ResetTime`, which is announced, and not at a start.
    pub(crate) is_announced: bool,
    /// When any of this may change.
    pub(crate) until: i64,
}

/// Whether the schedule has reached a period after the stored one. `confirmed` is the period of the peer's last Logon.
pub(crate) fn has_new_period_begun(current: u64, stored: u64, confirmed: u64) -> bool {
    current != stored && current > stored.min(confirmed)
}

impl Schedule {
    pub(crate) fn at(&self, now: i64) -> ScheduleState {
        let start = self.hours.as_ref().map(|(start, _)| start);
        let end = self.end_of_latest(now).filter(|end| *end > now);
        let latest = |recurrence: Option<&Recurrence>| {
            recurrence.and_then(|times| times.latest(now)).map_or(0, |(_, at)| at)
        };
        let (silent, announced) = (latest(self.silent_reset.as_ref()), latest(self.reset.as_ref()));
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
        let later = std::iter::successors(Some(current), |standing| Some(self.at(standing.until)));
        // Each day has at most a start and two resets.
        later.take(32).find(|standing| standing.is_open).is_some_and(|open| open.period > current.period)
    }

    /// The end that follows the latest start. They are paired by the clock on the wall, so that a start which is put
    /// off by a change of offset does not take the next day's end.
    fn end_of_latest(&self, now: i64) -> Option<i64> {
        let (start, end) = self.hours.as_ref()?;
        let (local, instant) = start.latest(now)?;
        let started = if start.zone == end.zone { local } else { end.local(instant)? };
        end.onward(started).find(|(local, _)| *local > started).map(|(_, instant)| instant)
    }
}

#[cfg(test)]
mod tests {
    use crate::config::Config;

    /// What changes between two instants, looking every minute, and also only when the schedule says to.
    fn changes(keys: &str, from: &str, days: i64) -> Vec<String> {
        let toml = format!(
            "[[session]]\nrole = 'acceptor'\nbegin_string = 'FIX.4.4'\nsender_comp_id = 'A'\ntarget_comp_id = 'B'\n\
             socket_accept_port = 0\nuse_data_dictionary = false\ntime_zone = 'America/New_York'\n{keys}"
        );
        let schedule = Config::from_toml(&toml).unwrap().sessions.remove(0).schedule.unwrap();
        let from = from.parse::<jiff::Timestamp>().unwrap().as_second();
        let (mut last, mut seen) = (schedule.at(from), Vec::new());
        for now in (from..from + days * 86_400).step_by(60) {
            let standing = schedule.at(now);
            assert!(standing == last || now == last.until, "it changed unannounced at {now}");
            let time = jiff::Timestamp::from_second(now).unwrap().strftime("%d %H:%M");
            if standing.is_open != last.is_open {
                seen.push(format!("{time} {}", if standing.is_open { "open" } else { "close" }));
            }
            if standing.period != last.period {
                assert_eq!(standing.period, now as u64);
                seen.push(format!("{time} {}", if standing.is_announced { "141" } else { "reset" }));
            }
            last = standing;
        }
        seen
    }

    #[test]
    fn a_daily_session_follows_the_local_clock_across_a_change_and_rests_on_the_days_left_out() {
        let keys = "start_time = '09:30'\nend_time = '16:00'\nweekdays = 'Mon-Fri'";
        let expected = [
            "06 14:30 open",
            "06 14:30 reset",
            "06 21:00 close",
            "09 13:30 open",
            "09 13:30 reset",
            "09 20:00 close",
        ];
        assert_eq!(changes(keys, "2026-03-06T00:00Z", 4), expected);
    }

    #[test]
    fn a_weekly_session_stays_open_and_resets_when_it_is_told_to() {
        let keys = "start_day = 'Sun'\nstart_time = '17:00'\nend_day = 'Fri'\nend_time = '17:00'\nreset_time = '12:00'\nreset_days = 'Sat'";
        assert_eq!(
            changes(keys, "2026-10-27T00:00Z", 7),
            ["30 21:00 close", "31 16:00 141", "01 22:00 open"]
        );
    }

    #[test]
    fn a_reset_seq_time_comes_besides_the_reset_at_the_start() {
        let keys = "start_time = '09:00'\nend_time = '16:00'\nreset_seq_time = '12:00'";
        assert_eq!(
            changes(keys, "2026-01-05T00:00Z", 1),
            ["05 14:00 open", "05 14:00 reset", "05 17:00 141", "05 21:00 close"]
        );
    }

    #[test]
    fn zones_go_by_the_names_of_java_and_windows_too() {
        for (zone, winter, summer) in [
            ("GMT+8", "04:00", "04:00"),
            ("GMT-05:00", "17:00", "17:00"),
            ("UTC+0530", "06:30", "06:30"),
            ("+1", "11:00", "11:00"),
            ("Z", "12:00", "12:00"),
            ("Etc/GMT+8", "20:00", "20:00"),
            ("EST", "17:00", "17:00"),
            ("US/Central", "18:00", "17:00"),
            ("CST", "18:00", "17:00"),
            ("JST", "03:00", "03:00"),
            ("Eastern Standard Time", "17:00", "16:00"),
            ("GMT Standard Time", "12:00", "11:00"),
        ] {
            let keys = format!("reset_time = '12:00:00 {zone}'");
            assert_eq!(changes(&keys, "2026-01-05T00:00Z", 1), [format!("05 {winter} 141")], "{zone}");
            assert_eq!(changes(&keys, "2026-07-05T00:00Z", 1), [format!("05 {summer} 141")], "{zone}");
        }
    }

    #[test]
    fn logon_times_narrow_when_it_connects_and_the_start_still_resets() {
        let keys = "start_time = '01:00'\nend_time = '01:00'\nlogon_time = '09:00'\nlogout_time = '10:00'";
        assert_eq!(
            changes(keys, "2026-01-05T00:00Z", 1),
            ["05 06:00 reset", "05 14:00 open", "05 15:00 close"]
        );
    }

    #[test]
    fn a_session_may_pass_midnight_and_have_a_zone_for_each_end() {
        let keys = "start_time = '22:00 Europe/London'\nend_time = '16:00'\nreset_at_start_time = false";
        let expected = ["28 20:00 close", "28 22:00 open", "29 20:00 close", "29 21:00 open"];
        assert_eq!(changes(keys, "2026-03-28T00:00Z", 2), expected);
    }

    #[test]
    fn with_equal_times_it_never_closes_and_resets_once_a_day_also_at_a_time_that_is_skipped_or_repeated() {
        let keys = |time| format!("start_time = '{time}'\nend_time = '{time}'");
        assert_eq!(changes(&keys("02:30"), "2026-03-07T12:00Z", 2), ["08 07:30 reset", "09 06:30 reset"]);
        assert_eq!(changes(&keys("01:30"), "2026-10-31T12:00Z", 2), ["01 05:30 reset", "02 06:30 reset"]);
    }

    #[test]
    fn hours_that_the_change_of_clocks_skips_do_not_leave_the_session_open_all_day() {
        let keys = "start_time = '02:30'\nend_time = '03:00'\nreset_at_start_time = false";
        assert_eq!(changes(keys, "2026-03-07T12:00Z", 2), ["09 06:30 open", "09 07:00 close"]);
    }
}

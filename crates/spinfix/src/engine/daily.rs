//! The time of day at which a live session is reset.

use std::time::Duration;

use jiff::civil::Time;
use jiff::tz::TimeZone;
use spinfix_session::{Moment, Now};

/// The wall clock may be set, so it is looked at this often.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

pub(super) struct Daily {
    time: Time,
    zone: TimeZone,
    /// In nanoseconds since 1970.
    next: i128,
    pub(super) deadline: Moment,
}

impl Daily {
    pub(super) fn new(time: Time, zone: TimeZone, now: Now) -> Self {
        let mut daily = Self { time, zone, next: 0, deadline: Moment(0) };
        daily.has_come(now);
        daily
    }

    /// Whether the time has come since the last call.
    pub(super) fn has_come(&mut self, now: Now) -> bool {
        let clock = i128::from(now.unix_nanos);
        let has_come = clock >= self.next;
        if has_come {
            self.next = self.first_after(clock).unwrap_or(i128::MAX);
        }
        self.deadline = now.moment
            + Duration::from_nanos((self.next - clock).min(LONGEST_WAIT.as_nanos() as i128) as u64);
        has_come
    }

    /// A time that a change of offset skips comes as much later, and one that it repeats comes once.
    fn first_after(&self, clock: i128) -> Option<i128> {
        let today = self.zone.to_datetime(jiff::Timestamp::from_nanosecond(clock).ok()?).date();
        let on = |date: jiff::civil::Date| {
            self.zone.to_ambiguous_timestamp(date.to_datetime(self.time)).compatible().ok()
        };
        std::iter::successors(Some(today), |date| date.tomorrow().ok())
            .take(3)
            .filter_map(on)
            .map(|at| at.as_nanosecond())
            .find(|at| *at > clock)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_comes_once_a_day_also_on_the_days_when_the_clocks_change() {
        let zone = TimeZone::posix("EST5EDT,M3.2.0,M11.1.0").unwrap();
        for (time, from, expected) in [
            ("02:30", "2026-03-07T12:00Z", ["2026-03-08T07:30:00Z", "2026-03-09T06:30:00Z"]),
            ("01:30", "2026-10-31T12:00Z", ["2026-11-01T05:30:00Z", "2026-11-02T06:30:00Z"]),
        ] {
            let start = from.parse::<jiff::Timestamp>().unwrap().as_nanosecond() as u64;
            let at = |minute: u64| Now {
                moment: Moment(minute * 60_000_000_000),
                unix_nanos: start + minute * 60_000_000_000,
            };
            let mut daily = Daily::new(time.parse().unwrap(), zone.clone(), at(0));
            let came = (1..2 * 24 * 60).map(at).filter(|now| daily.has_come(*now));
            let came: Vec<_> = came
                .map(|now| jiff::Timestamp::from_nanosecond(now.unix_nanos.into()).unwrap().to_string())
                .collect();
            assert_eq!(came, expected);
        }
    }
}

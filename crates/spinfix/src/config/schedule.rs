//! The settings of a session's schedule.

use jiff::civil::{Time, Weekday};
use jiff::tz::TimeZone;

use super::key::{Key, keys};
use super::session::Draft;
use super::times::{self, WEEK};
use super::zones;
use crate::types::schedule::{Recurrence, Schedule};

type ZonedTime = (Time, Option<TimeZone>);

#[derive(Clone, Default)]
struct Span {
    start: Option<ZonedTime>,
    end: Option<ZonedTime>,
    start_day: Option<Weekday>,
    end_day: Option<Weekday>,
}

#[derive(Default)]
pub(super) struct ScheduleDraft {
    zone: Option<TimeZone>,
    span: Span,
    logon: Span,
    weekdays: Option<Vec<Weekday>>,
    is_non_stop: bool,
    resets_at_start: Option<bool>,
    reset: Option<ZonedTime>,
    reset_days: Option<Vec<Weekday>>,
    extra_reset: Option<ZonedTime>,
}

pub(super) const KEYS: &[Key<Draft>] = keys! {
    "UseLocalTime", "N", "Take the host's zone as `TimeZone`."
        => |d, v| if v.flag()? { d.schedule.zone = Some(zones::of_host()?) };
    "TimeZone", "UTC", "The zone of the times below, and of `LogonHours`: an IANA name, an offset such as `GMT+8`, a name of Java's or Windows's, or `Local`. A time may also have its own: `17:00:00 America/New_York`."
        => |d, v| d.schedule.zone = Some(times::zone(v)?);
    "StartTime", "none", "From when the session may be connected."
        => |d, v| d.schedule.span.start = Some(times::zoned_time(v)?);
    "EndTime", "none", "When it logs out. If that is not later than `StartTime`, it is on the next day."
        => |d, v| d.schedule.span.end = Some(times::zoned_time(v)?);
    "Weekdays", "every day", "The days on which a daily session starts, such as `Mon-Fri`."
        => |d, v| d.schedule.weekdays = Some(times::days(v)?);
    "StartDay", "none", "The day on which a weekly session starts."
        => |d, v| d.schedule.span.start_day = Some(times::day(v)?);
    "EndDay", "none", "The day on which it ends."
        => |d, v| d.schedule.span.end_day = Some(times::day(v)?);
    "LogonTime", "`StartTime`", "From when it may be connected, if that is not the start."
        => |d, v| d.schedule.logon.start = Some(times::zoned_time(v)?);
    "LogoutTime", "`EndTime`", "When it logs out, if that is not the end."
        => |d, v| d.schedule.logon.end = Some(times::zoned_time(v)?);
    "LogonDay", "`StartDay`", "The day of `LogonTime` in a weekly session."
        => |d, v| d.schedule.logon.start_day = Some(times::day(v)?);
    "LogoutDay", "`EndDay`", "The day of `LogoutTime`."
        => |d, v| d.schedule.logon.end_day = Some(times::day(v)?);
    "NonStopSession", "N", "Y ignores the keys from `StartTime` to here."
        => |d, v| d.schedule.is_non_stop = v.flag()?;
    "ResetAtStartTime", "Y, unless there is a `ResetTime`", "Start both sequences again at each start, as QuickFIX does, without ResetSeqNumFlag. A session that is connected then logs out first."
        => |d, v| d.schedule.resets_at_start = Some(v.flag()?);
    "ResetTime", "none", "Start both sequences again at this time, with ResetSeqNumFlag. A session that is connected stays so."
        => |d, v| d.schedule.reset = Some(times::zoned_time(v)?);
    "ResetSeqTime", "none", "The same, as QuickFIX/Go has it: the reset at `StartTime` stays."
        => |d, v| match d.schedule.reset {
            Some(_) => v.ignore("the session has a ResetTime"),
            None => d.schedule.extra_reset = Some(times::zoned_time(v)?),
        };
    "ResetDays ResetDay", "every day", "The days of `ResetTime`, such as `Sun`."
        => |d, v| d.schedule.reset_days = Some(times::days(v)?);
};

impl ScheduleDraft {
    pub(super) fn zone(&self) -> TimeZone {
        self.zone.clone().unwrap_or(TimeZone::UTC)
    }

    pub(super) fn finish(&self) -> Result<Option<Schedule>, &'static str> {
        let (span, logon) = (self.span.clone(), self.logon.clone());
        let logon = Span {
            start: logon.start.or(span.start),
            end: logon.end.or(span.end),
            start_day: logon.start_day.or(span.start_day),
            end_day: logon.end_day.or(span.end_day),
        };
        let hours = self.hours(&logon)?;
        let silent_reset =
            if self.resets_at_start() { self.hours(&self.span)?.map(|(start, _)| start) } else { None };
        let reset = match (self.reset.as_ref().or(self.extra_reset.as_ref()), &self.reset_days) {
            (None, Some(_)) => return Err("this session has ResetDays; give its ResetTime too"),
            (time, days) => time.map(|time| self.recurrence(time, days.as_deref().unwrap_or(&WEEK))),
        };
        Ok((hours.is_some() || reset.is_some()).then_some(Schedule { hours, silent_reset, reset }))
    }

    fn resets_at_start(&self) -> bool {
        self.resets_at_start.unwrap_or(self.reset.is_none()) && self.span.start.is_some()
    }

    /// The key of a schedule that QuickFIX C++ reads in another way than the other engines and we, and how.
    pub(super) fn difference(&self) -> Option<(&'static str, String)> {
        let (Some((start, start_zone)), Some((end, end_zone))) = (&self.span.start, &self.span.end) else {
            return None;
        };
        if self.is_non_stop || start_zone != end_zone {
            return None;
        }
        match (self.span.start_day, self.span.end_day) {
            (Some(first), Some(last)) if first == last && start < end => Some((
                "EndDay",
                format!(
                    "is the same as StartDay, so the session is open only from {start} to {end} on {first:?}. \
                     QuickFIX C++ keeps it open all week; for that, set EndTime to {start}"
                ),
            )),
            (None, None) if start == end && *start != Time::midnight() && self.resets_at_start() => Some((
                "EndTime",
                format!(
                    "is the same as StartTime, so the numbers reset each day at {start}. \
                     QuickFIX C++ resets them at midnight UTC; for that, set both to 00:00:00"
                ),
            )),
            _ => None,
        }
    }

    fn hours(&self, span: &Span) -> Result<Option<(Recurrence, Recurrence)>, &'static str> {
        if self.is_non_stop {
            return Ok(None);
        }
        let (start_days, end_days) = match (span.start_day, span.end_day, &self.weekdays) {
            (None, None, weekdays) => (weekdays.clone().unwrap_or(WEEK.to_vec()), WEEK.to_vec()),
            (Some(start), Some(end), None) => (vec![start], vec![end]),
            (.., Some(_)) => {
                return Err("this session has Weekdays and a StartDay or EndDay; keep one or the other");
            }
            _ => return Err("this session has one of StartDay and EndDay; give both"),
        };
        match (&span.start, &span.end) {
            (Some(start), Some(end)) => {
                Ok(Some((self.recurrence(start, &start_days), self.recurrence(end, &end_days))))
            }
            (None, None) if span.start_day.is_none() && self.weekdays.is_none() => Ok(None),
            _ => Err("this session has part of a schedule; give both StartTime and EndTime"),
        }
    }

    fn recurrence(&self, (time, zone): &ZonedTime, days: &[Weekday]) -> Recurrence {
        Recurrence { time: *time, days: days.into(), zone: zone.clone().unwrap_or_else(|| self.zone()) }
    }
}

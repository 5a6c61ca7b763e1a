//! The draft of a session's schedule.

use jiff::civil::{Time, Weekday};
use jiff::tz::TimeZone;
use spinfix_auth::{Recurrence, TimeWindow};

use crate::config::keys::value::times::WEEK;
use crate::types::schedule::Schedule;

/// A time of day, with its own zone if it names one.
type ZonedTime = (Time, Option<TimeZone>);

#[derive(Clone, Default)]
pub(crate) struct WindowDraft {
    pub(crate) start: Option<ZonedTime>,
    pub(crate) end: Option<ZonedTime>,
    pub(crate) start_day: Option<Weekday>,
    pub(crate) end_day: Option<Weekday>,
}

#[derive(Default)]
pub(crate) struct ScheduleDraft {
    pub(crate) zone: Option<TimeZone>,
    pub(crate) window: WindowDraft,
    pub(crate) logon: WindowDraft,
    pub(crate) weekdays: Option<Vec<Weekday>>,
    pub(crate) is_non_stop: bool,
    pub(crate) resets_at_start: Option<bool>,
    pub(crate) reset: Option<ZonedTime>,
    pub(crate) reset_days: Option<Vec<Weekday>>,
    pub(crate) extra_reset: Option<ZonedTime>,
}

impl ScheduleDraft {
    pub(crate) fn zone(&self) -> TimeZone {
        self.zone.clone().unwrap_or(TimeZone::UTC)
    }

    pub(crate) fn finish(&self) -> Result<Option<Schedule>, &'static str> {
        let window = self.window.clone();
        let logon = self.logon.clone();
        let logon = WindowDraft {
            start: logon.start.or(window.start),
            end: logon.end.or(window.end),
            start_day: logon.start_day.or(window.start_day),
            end_day: logon.end_day.or(window.end_day),
        };
        let hours = self.hours(&logon)?;
        let silent_reset =
            if self.resets_at_start() { self.hours(&self.window)?.map(|window| window.start) } else { None };
        let reset = match (self.reset.as_ref().or(self.extra_reset.as_ref()), &self.reset_days) {
            (None, Some(_)) => return Err("this session has ResetDays; give its ResetTime too"),
            (time, days) => time.map(|time| self.recurrence(time, days.as_deref().unwrap_or(&WEEK))),
        };
        Ok((hours.is_some() || reset.is_some()).then_some(Schedule { hours, silent_reset, reset }))
    }

    fn resets_at_start(&self) -> bool {
        self.resets_at_start.unwrap_or(self.reset.is_none()) && self.window.start.is_some()
    }

    /// A schedule key that QuickFIX C++ reads differently from spinfix and the other engines, with the text of a
    /// warning.
    pub(crate) fn difference(&self) -> Option<(&'static str, String)> {
        let (Some((start, start_zone)), Some((end, end_zone))) = (&self.window.start, &self.window.end)
        else {
            return None;
        };
        if self.is_non_stop || start_zone != end_zone {
            return None;
        }
        match (self.window.start_day, self.window.end_day) {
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

    fn hours(&self, window: &WindowDraft) -> Result<Option<TimeWindow>, &'static str> {
        if self.is_non_stop {
            return Ok(None);
        }
        let (start_days, end_days) = match (window.start_day, window.end_day, &self.weekdays) {
            (None, None, weekdays) => (weekdays.clone().unwrap_or(WEEK.to_vec()), WEEK.to_vec()),
            (Some(start), Some(end), None) => (vec![start], vec![end]),
            (.., Some(_)) => {
                return Err("this session has Weekdays and a StartDay or EndDay; keep one or the other");
            }
            _ => return Err("this session has only one of StartDay and EndDay; give both"),
        };
        match (&window.start, &window.end) {
            (Some(start), Some(end)) => Ok(Some(TimeWindow {
                start: self.recurrence(start, &start_days),
                end: self.recurrence(end, &end_days),
            })),
            (None, None) if window.start_day.is_none() && self.weekdays.is_none() => Ok(None),
            _ => Err("this session has part of a schedule; give both StartTime and EndTime"),
        }
    }

    fn recurrence(&self, (time, zone): &ZonedTime, days: &[Weekday]) -> Recurrence {
        Recurrence { time: *time, days: days.into(), zone: zone.clone().unwrap_or_else(|| self.zone()) }
    }
}

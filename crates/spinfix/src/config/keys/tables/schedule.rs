//! The keys of a session's schedule.

use crate::config::keys::draft::SessionDraft;
use crate::config::keys::key::{Key, keys};
use crate::config::keys::value::{times, zones};

pub(crate) const SCHEDULE: &[Key<SessionDraft>] = keys! {
    "UseLocalTime", "N", "Use the host's time zone as `TimeZone`."
        => |d, v| if v.flag()? { d.schedule.zone = Some(zones::of_host()?) };
    "TimeZone", "UTC", "The zone of the times below, and of `LogonHours`: an IANA name, an offset such as `GMT+8`, a Java or Windows name, or `Local`. A time may also name its own zone: `17:00:00 America/New_York`."
        => |d, v| d.schedule.zone = Some(times::zone(v)?);
    "StartTime", "none", "The time from which the session may be connected."
        => |d, v| d.schedule.window.start = Some(times::zoned_time(v)?);
    "EndTime", "none", "The time at which the session logs out. If it is not later than `StartTime`, it is on the next day."
        => |d, v| d.schedule.window.end = Some(times::zoned_time(v)?);
    "Weekdays", "every day", "The days on which a daily session starts, such as `Mon-Fri`."
        => |d, v| d.schedule.weekdays = Some(times::days(v)?);
    "StartDay", "none", "The day on which a weekly session starts."
        => |d, v| d.schedule.window.start_day = Some(times::day(v)?);
    "EndDay", "none", "The day on which a weekly session ends."
        => |d, v| d.schedule.window.end_day = Some(times::day(v)?);
    "LogonTime", "`StartTime`", "The time from which the session may be connected, if it differs from `StartTime`."
        => |d, v| d.schedule.logon.start = Some(times::zoned_time(v)?);
    "LogoutTime", "`EndTime`", "The time at which the session logs out, if it differs from `EndTime`."
        => |d, v| d.schedule.logon.end = Some(times::zoned_time(v)?);
    "LogonDay", "`StartDay`", "The day of `LogonTime` in a weekly session."
        => |d, v| d.schedule.logon.start_day = Some(times::day(v)?);
    "LogoutDay", "`EndDay`", "The day of `LogoutTime` in a weekly session."
        => |d, v| d.schedule.logon.end_day = Some(times::day(v)?);
    "NonStopSession", "N", "Y ignores the keys from `StartTime` to `LogoutDay`."
        => |d, v| d.schedule.is_non_stop = v.flag()?;
    "ResetAtStartTime", "Y, unless there is a `ResetTime`", "Reset both sequence numbers at each start, without ResetSeqNumFlag, as QuickFIX does. A connected session logs out first."
        => |d, v| d.schedule.resets_at_start = Some(v.flag()?);
    "ResetTime", "none", "Reset both sequence numbers at this time, with ResetSeqNumFlag. A connected session stays connected, except on FIX.4.0, which has no such flag."
        => |d, v| d.schedule.reset = Some(times::zoned_time(v)?);
    "ResetSeqTime", "none", "QuickFIX/Go's form of `ResetTime`. It does not turn off the reset at `StartTime`."
        => |d, v| match d.schedule.reset {
            Some(_) => v.ignore("the session has a ResetTime"),
            None => d.schedule.extra_reset = Some(times::zoned_time(v)?),
        };
    "ResetDays ResetDay", "every day", "The days on which `ResetTime` applies, such as `Sun`."
        => |d, v| d.schedule.reset_days = Some(times::days(v)?);
};

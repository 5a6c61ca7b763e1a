//! Time zones, by the names that the QuickFIX engines accept.

use jiff::tz::{Offset, TimeZone};
use windows_timezones::WindowsTimezone;

use super::{Value, ValueResult};

/// Java's abbreviations. Some are surprising: in Java, BST is Bangladesh.
const JAVA: [(&str, &str); 25] = [
    ("ACT", "Australia/Darwin"),
    ("AET", "Australia/Sydney"),
    ("AGT", "America/Argentina/Buenos_Aires"),
    ("ART", "Africa/Cairo"),
    ("AST", "America/Anchorage"),
    ("BET", "America/Sao_Paulo"),
    ("BST", "Asia/Dhaka"),
    ("CAT", "Africa/Harare"),
    ("CNT", "America/St_Johns"),
    ("CST", "America/Chicago"),
    ("CTT", "Asia/Shanghai"),
    ("EAT", "Africa/Addis_Ababa"),
    ("ECT", "Europe/Paris"),
    ("IET", "America/Indiana/Indianapolis"),
    ("IST", "Asia/Kolkata"),
    ("JST", "Asia/Tokyo"),
    ("MIT", "Pacific/Apia"),
    ("NET", "Asia/Yerevan"),
    ("NST", "Pacific/Auckland"),
    ("PLT", "Asia/Karachi"),
    ("PNT", "America/Phoenix"),
    ("PRT", "America/Puerto_Rico"),
    ("PST", "America/Los_Angeles"),
    ("SST", "Pacific/Guadalcanal"),
    ("VST", "Asia/Ho_Chi_Minh"),
];

/// Old zone names. Java always has them, but some hosts have them only in an optional package.
const LEGACY: [(&str, &str); 32] = [
    ("US/Eastern", "America/New_York"),
    ("US/Central", "America/Chicago"),
    ("US/Mountain", "America/Denver"),
    ("US/Pacific", "America/Los_Angeles"),
    ("EST5EDT", "America/New_York"),
    ("CST6CDT", "America/Chicago"),
    ("MST7MDT", "America/Denver"),
    ("PST8PDT", "America/Los_Angeles"),
    ("EST", "America/Panama"),
    ("MST", "America/Phoenix"),
    ("HST", "Pacific/Honolulu"),
    ("Canada/Eastern", "America/Toronto"),
    ("Brazil/East", "America/Sao_Paulo"),
    ("America/Buenos_Aires", "America/Argentina/Buenos_Aires"),
    ("America/Indianapolis", "America/Indiana/Indianapolis"),
    ("GB", "Europe/London"),
    ("CET", "Europe/Brussels"),
    ("EET", "Europe/Athens"),
    ("WET", "Europe/Lisbon"),
    ("Europe/Kiev", "Europe/Kyiv"),
    ("Israel", "Asia/Jerusalem"),
    ("Asia/Calcutta", "Asia/Kolkata"),
    ("Asia/Saigon", "Asia/Ho_Chi_Minh"),
    ("Asia/Katmandu", "Asia/Kathmandu"),
    ("Asia/Rangoon", "Asia/Yangon"),
    ("America/Godthab", "America/Nuuk"),
    ("Singapore", "Asia/Singapore"),
    ("Hongkong", "Asia/Hong_Kong"),
    ("PRC", "Asia/Shanghai"),
    ("Japan", "Asia/Tokyo"),
    ("NZ", "Pacific/Auckland"),
    ("Z", "UTC"),
];

/// The zone called `name`, which is all or part of `value`.
pub(crate) fn named(name: &str, value: &mut Value<'_>) -> ValueResult<TimeZone> {
    if let Some(zone) = of_tzdata(name).or_else(|| offset(name).map(TimeZone::fixed)) {
        return Ok(zone);
    }
    if name.eq_ignore_ascii_case("local") {
        return of_host();
    }
    // QuickFIX/n uses the zone names of Windows.
    if let Some(zone) = name.parse::<WindowsTimezone>().ok().and_then(|zone| of_tzdata(zone.tzdb_id())) {
        return Ok(zone);
    }
    let java = look_up(&JAVA, name);
    if let Some(full_name) = java {
        value.warn(format!(
            "has {name}, which means {full_name} here, as it does in Java; write the full name"
        ));
    }
    java.and_then(of_tzdata).ok_or_else(|| {
        format!(
            "must be a zone of this host's tzdata, such as America/New_York, or an \
             offset such as GMT+8, not \"{name}\""
        )
    })
}

pub(crate) fn of_host() -> ValueResult<TimeZone> {
    TimeZone::try_system()
        .map_err(|_| "needs the host's time zone, which cannot be found; name the zone in TimeZone".into())
}

fn of_tzdata(name: &str) -> Option<TimeZone> {
    TimeZone::get(name).ok().or_else(|| TimeZone::get(look_up(&LEGACY, name)?).ok())
}

fn look_up(table: &[(&str, &'static str)], name: &str) -> Option<&'static str> {
    table.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, zone)| *zone)
}

/// `GMT+8`, `UTC-05:30`, `+0530` and the like. As in Java, and unlike in POSIX, `+` is east.
fn offset(name: &str) -> Option<Offset> {
    let (prefix, digits) = name.split_once(['+', '-'])?;
    let is_prefix = ["", "GMT", "UTC", "UT"].iter().any(|known| known.eq_ignore_ascii_case(prefix));
    if !is_prefix || !digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b':') {
        return None;
    }
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at(digits.len() - 2),
        None => (digits, "0"),
    };
    let hours = hours.parse::<i32>().ok().filter(|hours| *hours < 24)?;
    let minutes = minutes.parse::<i32>().ok().filter(|minutes| *minutes < 60)?;
    let sign = if name.contains('-') { -1 } else { 1 };
    Offset::from_seconds(sign * (hours * 3600 + minutes * 60)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_in_the_tables_stands_for_a_zone() {
        for (name, zone) in JAVA.iter().chain(&LEGACY) {
            assert!(TimeZone::get(zone).is_ok(), "{name}");
        }
    }
}

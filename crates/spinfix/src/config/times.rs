//! Dates, times of day, days of the week and zones in settings.

use jiff::civil::{Date, Time, Weekday};
use jiff::tz::TimeZone;

use super::value::{Parsed, Value};

pub(super) const WEEK: [Weekday; 7] = [
    Weekday::Monday,
    Weekday::Tuesday,
    Weekday::Wednesday,
    Weekday::Thursday,
    Weekday::Friday,
    Weekday::Saturday,
    Weekday::Sunday,
];

/// The start of a day in UTC, in seconds since 1970.
pub(super) fn date(value: &mut Value<'_>) -> Parsed<i64> {
    let date: Date = value.parsed("a date such as 2030-12-31", |text| text.parse().ok())?;
    // A date too far off for a timestamp is as good as never.
    Ok(TimeZone::UTC
        .to_timestamp(date.to_datetime(Time::midnight()))
        .map_or(i64::MAX, |start| start.as_second()))
}

/// QuickFIX/J lets a zone follow the time.
pub(super) fn zoned_time(value: &mut Value<'_>) -> Parsed<(Time, Option<TimeZone>)> {
    let text = value.text()?;
    let (time, zone) =
        text.trim().split_once(' ').map_or((&*text, None), |(time, zone)| (time, Some(zone.trim())));
    let time = parse_time(time).ok_or_else(|| format!("must be a time such as 21:05:00, not \"{text}\""))?;
    value.shown = zone.map_or(time.to_string(), |zone| format!("{time} {zone}"));
    Ok((time, zone.map(zone_named).transpose()?))
}

pub(super) fn parse_time(text: &str) -> Option<Time> {
    let text = text.trim();
    match text.find(':')? {
        _ if matches!(text, "24:00" | "24:00:00") => Some(Time::midnight()),
        1 => format!("0{text}").parse().ok(),
        _ => text
            .parse()
            .ok()
            .filter(|_| text.bytes().all(|byte| byte.is_ascii_digit() || b":.".contains(&byte))),
    }
}

pub(super) fn window(value: &mut Value<'_>) -> Parsed<(Time, Time)> {
    let text = value.text()?;
    let window = text.split_once('-').and_then(|(opens, closes)| parse_time(opens).zip(parse_time(closes)));
    window.ok_or_else(|| format!("must be two times such as 07:30-22:00, not \"{text}\""))
}

pub(super) fn day(value: &mut Value<'_>) -> Parsed<Weekday> {
    let name = value.parsed("a day of the week", |text| parse_day(text).map(|day| format!("{day:?}")))?;
    Ok(parse_day(&name).unwrap_or(Weekday::Monday))
}

/// A day's name, or its first two letters or more.
fn parse_day(text: &str) -> Option<Weekday> {
    let text = text.trim().to_lowercase();
    WEEK.into_iter().find(|day| text.len() >= 2 && format!("{day:?}").to_lowercase().starts_with(&text))
}

pub(super) fn days(value: &mut Value<'_>) -> Parsed<Vec<Weekday>> {
    let runs = value.list("days, such as Mon-Fri", |item| {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let (first, last) = (parse_day(first)?, parse_day(last)?);
        Some(first.cycle_forward().take(last.since(first) as usize + 1).collect::<Vec<_>>())
    })?;
    Ok(runs.concat())
}

pub(super) fn zone(value: &mut Value<'_>) -> Parsed<TimeZone> {
    zone_named(&value.text()?)
}

fn zone_named(name: &str) -> Parsed<TimeZone> {
    TimeZone::get(name).map_err(|_| {
        format!("must be a zone of this host's tzdata, such as America/New_York, not \"{name}\"")
    })
}

pub(super) fn host_zone() -> Parsed<TimeZone> {
    TimeZone::try_system()
        .map_err(|_| "needs the host's zone, which cannot be found; set TimeZone in its place".into())
}

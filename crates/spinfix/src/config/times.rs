//! Dates, times of day, days of the week and zones in settings.

use jiff::civil::{Date, Time, Weekday};
use jiff::tz::TimeZone;

use super::value::{Parsed, Value};
use super::zones;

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
    let text = text.trim();
    let (time, zone) = text.split_at(text.find(|letter| !is_of_time(letter)).unwrap_or(text.len()));
    let zone = Some(zone.trim()).filter(|zone| !zone.is_empty());
    let time = parse_time(time).ok_or_else(|| format!("must be a time such as 21:05:00, not \"{text}\""))?;
    value.shown = zone.map_or(time.to_string(), |zone| format!("{time} {zone}"));
    Ok((time, zone.map(|zone| zones::named(zone, value)).transpose()?))
}

fn is_of_time(letter: char) -> bool {
    letter.is_ascii_digit() || matches!(letter, ':' | '.')
}

pub(super) fn parse_time(text: &str) -> Option<Time> {
    let text = Some(text.trim()).filter(|text| text.contains(':') && text.chars().all(is_of_time))?;
    // QuickFIX/n takes `8:0:0`.
    let parts: Vec<_> =
        text.split(':').map(|part| if part.len() == 1 { format!("0{part}") } else { part.into() }).collect();
    match &*parts.join(":") {
        "24:00" | "24:00:00" => Some(Time::midnight()),
        padded => padded.parse().ok(),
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

/// QuickFIX/J takes the names of its host's language. These are French, German, Spanish, Italian and Dutch.
const OTHER_DAY_NAMES: [&str; 7] = [
    "lundi montag lunes lunedì maandag",
    "mardi dienstag martes martedì dinsdag",
    "mercredi mittwoch miércoles mercoledì woensdag weds",
    "jeudi donnerstag jueves giovedì donderdag",
    "vendredi freitag viernes venerdì vrijdag",
    "samedi samstag sábado sabato zaterdag",
    "dimanche sonntag domingo domenica zondag",
];

/// A day's name, or its first two letters or more if they fit one day only.
fn parse_day(text: &str) -> Option<Weekday> {
    let text =
        Some(text.trim().trim_end_matches('.').to_lowercase()).filter(|text| text.chars().count() >= 2)?;
    WEEK.into_iter().find(|day| format!("{day:?}").to_lowercase().starts_with(&text)).or_else(|| {
        let fits = |(_, names): &(Weekday, &str)| names.split(' ').any(|name| name.starts_with(&text));
        let mut days = WEEK.into_iter().zip(OTHER_DAY_NAMES).filter(fits).map(|(day, _)| day);
        days.next().filter(|_| days.next().is_none())
    })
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
    zones::named(&value.text()?, value)
}

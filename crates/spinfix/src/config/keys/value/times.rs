//! Dates, times of day, days of the week and time zones in settings.

use jiff::civil::{Date, Time, Weekday};
use jiff::tz::TimeZone;

use super::{Value, ValueResult, zones};

pub(crate) const WEEK: [Weekday; 7] = [
    Weekday::Monday,
    Weekday::Tuesday,
    Weekday::Wednesday,
    Weekday::Thursday,
    Weekday::Friday,
    Weekday::Saturday,
    Weekday::Sunday,
];

/// A date, as the start of that day in UTC, in seconds since 1970.
pub(crate) fn date(value: &mut Value<'_>) -> ValueResult<i64> {
    let date: Date = value.parsed("a date such as 2030-12-31", |text| text.parse().ok())?;
    // A date that is too late for a timestamp means never.
    Ok(TimeZone::UTC
        .to_timestamp(date.to_datetime(Time::midnight()))
        .map_or(i64::MAX, |start| start.as_second()))
}

/// A time of day. As in QuickFIX/J, a zone may follow it.
pub(crate) fn zoned_time(value: &mut Value<'_>) -> ValueResult<(Time, Option<TimeZone>)> {
    let text = value.text()?;
    let text = text.trim();
    let (time, zone) = text.split_at(text.find(|letter| !is_time_character(letter)).unwrap_or(text.len()));
    let zone = Some(zone.trim()).filter(|zone| !zone.is_empty());
    let time = parse_time(time).ok_or_else(|| format!("must be a time such as 21:05:00, not \"{text}\""))?;
    value.shown = zone.map_or(time.to_string(), |zone| format!("{time} {zone}"));
    Ok((time, zone.map(|zone| zones::named(zone, value)).transpose()?))
}

fn is_time_character(letter: char) -> bool {
    letter.is_ascii_digit() || matches!(letter, ':' | '.')
}

fn parse_time(text: &str) -> Option<Time> {
    let text = Some(text.trim()).filter(|text| text.contains(':') && text.chars().all(is_time_character))?;
    // QuickFIX/n accepts `8:0:0`.
    let parts: Vec<_> =
        text.split(':').map(|part| if part.len() == 1 { format!("0{part}") } else { part.into() }).collect();
    match &*parts.join(":") {
        "24:00" | "24:00:00" => Some(Time::midnight()),
        padded => padded.parse().ok(),
    }
}

pub(crate) fn window(value: &mut Value<'_>) -> ValueResult<(Time, Time)> {
    let text = value.text()?;
    let window = text.split_once('-').and_then(|(opens, closes)| parse_time(opens).zip(parse_time(closes)));
    window.ok_or_else(|| format!("must be two times such as 07:30-22:00, not \"{text}\""))
}

pub(crate) fn day(value: &mut Value<'_>) -> ValueResult<Weekday> {
    let name = value.parsed("a day of the week", |text| parse_day(text).map(|day| format!("{day:?}")))?;
    Ok(parse_day(&name).unwrap_or(Weekday::Monday))
}

/// Day names in French, German, Spanish, Italian and Dutch. QuickFIX/J accepts the language of its host.
const OTHER_DAY_NAMES: [&str; 7] = [
    "lundi montag lunes lunedì maandag",
    "mardi dienstag martes martedì dinsdag",
    "mercredi mittwoch miércoles mercoledì woensdag weds",
    "jeudi donnerstag jueves giovedì donderdag",
    "vendredi freitag viernes venerdì vrijdag",
    "samedi samstag sábado sabato zaterdag",
    "dimanche sonntag domingo domenica zondag",
];

/// Parses a day's name, or a prefix of at least two letters that matches only one day.
fn parse_day(text: &str) -> Option<Weekday> {
    let text =
        Some(text.trim().trim_end_matches('.').to_lowercase()).filter(|text| text.chars().count() >= 2)?;
    WEEK.into_iter().find(|day| format!("{day:?}").to_lowercase().starts_with(&text)).or_else(|| {
        let fits = |(_, names): &(Weekday, &str)| names.split(' ').any(|name| name.starts_with(&text));
        let mut days = WEEK.into_iter().zip(OTHER_DAY_NAMES).filter(fits).map(|(day, _)| day);
        days.next().filter(|_| days.next().is_none())
    })
}

pub(crate) fn days(value: &mut Value<'_>) -> ValueResult<Vec<Weekday>> {
    let ranges = value.list("days, such as Mon-Fri", |item| {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let (first, last) = (parse_day(first)?, parse_day(last)?);
        Some(first.cycle_forward().take(last.since(first) as usize + 1).collect::<Vec<_>>())
    })?;
    Ok(ranges.concat())
}

pub(crate) fn zone(value: &mut Value<'_>) -> ValueResult<TimeZone> {
    zones::named(&value.text()?, value)
}

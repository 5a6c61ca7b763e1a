//! UTC timestamps, `YYYYMMDD-HH:MM:SS[.fraction]`.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::digits;
use crate::text::Escaped;
use crate::typed::Input;
use crate::value::{FromValue, ToValue};

const SECONDS_LEN: usize = 17;
const NANOS_PER_SECOND: u32 = 1_000_000_000;
const SECONDS_PER_DAY: i64 = 86_400;
/// Days from 0000-03-01, where the calendar's 400-year cycle starts, to 1970-01-01.
const DAYS_TO_EPOCH: i64 = 719_468;
const DAYS_PER_CYCLE: i64 = 146_097;
/// The years 0000 to 9999, which fit in four digits.
const SECONDS_RANGE: (i64, i64) = (-62_167_219_200, 253_402_300_799);

/// How many fractional digits of a second are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Precision {
    /// None. This is the only precision that FIX.4.0 and FIX.4.1 allow.
    Seconds = 0,
    /// Three.
    Millis = 3,
    /// Six.
    Micros = 6,
    /// Nine.
    Nanos = 9,
}

impl Precision {
    /// The length of a timestamp's text.
    #[inline]
    pub const fn text_len(self) -> usize {
        match self {
            Self::Seconds => SECONDS_LEN,
            _ => SECONDS_LEN + 1 + self as usize,
        }
    }
}

/// A moment in UTC, to the nanosecond. It is written with milliseconds, unless [`Timestamp::with`] chooses
/// another precision.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    seconds: i64,
    nanos: u32,
}

impl Timestamp {
    /// The moment this many nanoseconds after the Unix epoch.
    #[inline]
    pub const fn from_unix_nanos(nanos: u64) -> Self {
        let unit = NANOS_PER_SECOND as u64;
        Self { seconds: (nanos / unit) as i64, nanos: (nanos % unit) as u32 }
    }

    /// Whole seconds since the Unix epoch.
    #[inline]
    pub const fn unix_seconds(self) -> i64 {
        self.seconds
    }

    /// The fraction of the second, in nanoseconds.
    #[inline]
    pub const fn subsec_nanos(self) -> u32 {
        self.nanos
    }

    /// Nanoseconds since the Unix epoch.
    #[inline]
    pub const fn unix_nanos(self) -> i128 {
        self.seconds as i128 * NANOS_PER_SECOND as i128 + self.nanos as i128
    }

    /// This moment as a value that is written with `precision`.
    #[inline]
    pub fn with(self, precision: Precision) -> impl ToValue + Input<Self> + Copy {
        WithPrecision(self, precision)
    }
}

impl From<SystemTime> for Timestamp {
    /// A time outside the years 1970 to 9999 is clamped to that range.
    fn from(time: SystemTime) -> Self {
        let since = time.duration_since(UNIX_EPOCH).unwrap_or(Duration::ZERO);
        Self { seconds: since.as_secs().min(SECONDS_RANGE.1 as u64) as i64, nanos: since.subsec_nanos() }
    }
}

impl FromValue<'_> for Timestamp {
    /// Accepts any number of fractional digits, and ignores those after the ninth.
    #[inline]
    fn from_value(value: &[u8]) -> Option<Self> {
        let (date, [b'-', time @ ..]) = value.split_first_chunk::<8>()? else { return None };
        let (second_of_day, nanos) = parse_time(time)?;
        let seconds = days_since_epoch(parse_date(date)?) * SECONDS_PER_DAY + i64::from(second_of_day);
        Some(Self { seconds: seconds.min(SECONDS_RANGE.1), nanos })
    }
}

impl ToValue for Timestamp {
    const MAY_HOLD_SOH: bool = false;

    fn write_value(&self, out: &mut [u8]) -> Option<usize> {
        WithPrecision(*self, Precision::Millis).write_value(out)
    }
}

#[derive(Clone, Copy)]
struct WithPrecision(Timestamp, Precision);

impl Input<Timestamp> for WithPrecision {
    type Value = Self;

    #[inline(always)]
    fn into_value(self) -> Option<Self> {
        Some(self)
    }
}

impl ToValue for WithPrecision {
    const MAY_HOLD_SOH: bool = false;

    fn write_value(&self, out: &mut [u8]) -> Option<usize> {
        let out = out.get_mut(..self.1.text_len())?;
        out[..SECONDS_LEN].copy_from_slice(&seconds_text(self.0.seconds));
        write_fraction(out, self.0.nanos, self.1);
        Some(out.len())
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = [0; Precision::Nanos.text_len()];
        self.with(Precision::Nanos).write_value(&mut text).ok_or(fmt::Error)?;
        Escaped(&text).fmt(f)
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Caches the text of the latest second, so that most timestamps need no calendar arithmetic.
#[derive(Clone, Debug)]
pub struct TimestampCache {
    seconds: i64,
    text: [u8; SECONDS_LEN],
}

impl Default for TimestampCache {
    fn default() -> Self {
        Self { seconds: 0, text: seconds_text(0) }
    }
}

impl TimestampCache {
    /// Writes `time` to `out`, whose length must be [`Precision::text_len`].
    #[inline]
    pub fn write(&mut self, out: &mut [u8], time: Timestamp, precision: Precision) {
        if self.seconds != time.seconds {
            *self = Self { seconds: time.seconds, text: seconds_text(time.seconds) };
        }
        out[..SECONDS_LEN].copy_from_slice(&self.text);
        write_fraction(out, time.nanos, precision);
    }

    /// Reads a timestamp.
    #[inline(always)]
    pub fn parse(&mut self, value: &[u8]) -> Option<Timestamp> {
        let (text, fraction) = value.split_first_chunk::<SECONDS_LEN>()?;
        if *text != self.text {
            *self = Self { seconds: Timestamp::from_value(text)?.seconds, text: *text };
        }
        Some(Timestamp { seconds: self.seconds, nanos: parse_fraction(fraction)? })
    }
}

/// Whether `value` is a valid date in the form `YYYYMMDD`.
#[inline(always)]
pub fn is_date(value: &[u8]) -> bool {
    value.try_into().ok().and_then(parse_date).is_some()
}

/// Whether `value` is `HH:MM:SS`, with or without a fraction.
#[inline(always)]
pub fn is_time_of_day(value: &[u8]) -> bool {
    parse_time(value).is_some()
}

/// Returns, for each byte, ten times its digit plus the next digit. Returns `None` unless all eight bytes are
/// digits.
#[inline(always)]
fn digit_pairs(text: u64) -> Option<[u8; 8]> {
    let values = text ^ 0x3030_3030_3030_3030;
    let above_nine = (values.wrapping_add(0x7676_7676_7676_7676) | values) & 0x8080_8080_8080_8080;
    (above_nine == 0).then(|| (values * 10 + (values >> 8)).to_le_bytes())
}

#[inline(always)]
fn parse_date(text: &[u8; 8]) -> Option<(u32, u32, u32)> {
    let [century, _, year, _, month, _, day, _] = digit_pairs(u64::from_le_bytes(*text))?.map(u32::from);
    let year = century * 100 + year;
    let days_in_month = || match month {
        2 => 28 + u32::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    };
    ((1..=12).contains(&month) && day >= 1 && (day <= 28 || day <= days_in_month()))
        .then_some((year, month, day))
}

/// Returns the second of the day and the nanoseconds. A leap second counts as the second after it.
#[inline(always)]
fn parse_time(value: &[u8]) -> Option<(u32, u32)> {
    const COLONS_TO_ZEROS: u64 = u64::from_le_bytes([0, 0, b':' ^ b'0', 0, 0, b':' ^ b'0', 0, 0]);
    let (text @ [_, _, b':', _, _, b':', _, _], fraction) = value.split_first_chunk::<8>()? else {
        return None;
    };
    let [hour, _, _, minute, _, _, second, _] =
        digit_pairs(u64::from_le_bytes(*text) ^ COLONS_TO_ZEROS)?.map(u32::from);
    let nanos = parse_fraction(fraction)?;
    (hour < 24 && minute < 60 && second <= 60).then_some((hour * 3600 + minute * 60 + second, nanos))
}

#[inline(always)]
fn parse_fraction(fraction: &[u8]) -> Option<u32> {
    match fraction {
        [] => Some(0),
        &[b'.', a @ b'0'..=b'9', b @ b'0'..=b'9', c @ b'0'..=b'9'] => {
            Some((u32::from(a) * 100 + u32::from(b) * 10 + u32::from(c) - 111 * u32::from(b'0')) * 1_000_000)
        }
        [b'.', all @ ..] => parse_nanos(all),
        _ => None,
    }
}

#[inline(never)]
fn parse_nanos(fraction: &[u8]) -> Option<u32> {
    let (kept, dropped) = fraction.split_at(fraction.len().min(9));
    let nanos = digits::parse(kept)? as u32 * 10u32.pow(9 - kept.len() as u32);
    dropped.iter().all(u8::is_ascii_digit).then_some(nanos)
}

#[inline]
fn write_fraction(out: &mut [u8], nanos: u32, precision: Precision) {
    let nanos = u64::from(nanos);
    match precision {
        Precision::Seconds => return,
        Precision::Millis => digits::fill(&mut out[18..21], nanos / 1_000_000),
        Precision::Micros => digits::fill(&mut out[18..24], nanos / 1_000),
        Precision::Nanos => digits::fill(&mut out[18..27], nanos),
    }
    out[SECONDS_LEN] = b'.';
}

// Both calendar functions count years from March, which puts the leap day last.
#[inline]
fn days_since_epoch((year, month, day): (u32, u32, u32)) -> i64 {
    // One cycle is added so that January of the year 0 stays positive.
    let (year, month) = if month < 3 { (year + 399, month + 9) } else { (year + 400, month - 3) };
    let days = year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 1;
    i64::from(days) - DAYS_PER_CYCLE - DAYS_TO_EPOCH
}

fn seconds_text(seconds: i64) -> [u8; SECONDS_LEN] {
    let seconds = seconds.clamp(SECONDS_RANGE.0, SECONDS_RANGE.1);
    let days = (seconds.div_euclid(SECONDS_PER_DAY) + DAYS_TO_EPOCH + DAYS_PER_CYCLE) as u64;
    let century = (4 * days + 3) / DAYS_PER_CYCLE as u64;
    let day_of_century = days - century * DAYS_PER_CYCLE as u64 / 4;
    let year_of_century = (4 * day_of_century + 3) / 1461;
    let day_of_year = day_of_century - year_of_century * 1461 / 4;
    let month = (5 * day_of_year + 2) / 153;
    let day = day_of_year - (153 * month + 2) / 5 + 1;
    let year = century * 100 + year_of_century;
    let (year, month) = if month < 10 { (year - 400, month + 3) } else { (year - 399, month - 9) };
    let second_of_day = seconds.rem_euclid(SECONDS_PER_DAY) as u64;

    let mut text = *b"00000000-00:00:00";
    digits::fill(&mut text[..8], year * 10_000 + month * 100 + day);
    digits::fill(&mut text[9..11], second_of_day / 3600);
    digits::fill(&mut text[12..14], second_of_day / 60 % 60);
    digits::fill(&mut text[15..], second_of_day % 60);
    text
}

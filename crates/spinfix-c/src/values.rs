//! Types that are passed by value. Their layouts never change.

use std::ffi::c_char;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use spinfix::{Decimal, Precision, Tag, Timestamp};

use crate::failure::Failure;
use crate::status::*;

/// The last second of the year 9999.
const LAST_SECOND: i64 = 253_402_300_799;

/// Borrowed bytes. They are not NUL-terminated.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct spinfix_text {
    /// The first byte. It is never NULL.
    pub data: *const c_char,
    /// The number of bytes.
    pub len: usize,
}

impl From<&[u8]> for spinfix_text {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        // An empty slice may have a dangling pointer, which C may not pass to `memcpy` or `printf`.
        Self { data: if bytes.is_empty() { c"".as_ptr() } else { bytes.as_ptr().cast() }, len: bytes.len() }
    }
}

/// An exact decimal: {10825, 4} is 1.0825.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct spinfix_decimal {
    /// The digits without the point.
    pub mantissa: i64,
    /// How many of the digits are after the point, up to 18.
    pub scale: u32,
}

impl spinfix_decimal {
    #[inline]
    pub(crate) fn checked(self, tag: Tag) -> Result<Decimal, Failure> {
        Ok(Decimal::new(self.mantissa, checked_scale(self.scale, tag)?))
    }
}

impl From<Decimal> for spinfix_decimal {
    #[inline]
    fn from(value: Decimal) -> Self {
        Self { mantissa: value.mantissa(), scale: value.scale() }
    }
}

#[inline]
pub(crate) fn checked_scale(scale: u32, tag: Tag) -> Result<u32, Failure> {
    match scale {
        0..=Decimal::MAX_SCALE => Ok(scale),
        _ => Err(Failure::AtTag(SPINFIX_ERROR_ARGUMENT, tag, "needs a scale of at most 18")),
    }
}

/// A time in UTC, counted as in a `timespec`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct spinfix_timestamp {
    /// Whole seconds since the Unix epoch.
    pub seconds: i64,
    /// Nanoseconds within the second.
    pub nanos: u32,
}

impl spinfix_timestamp {
    #[inline]
    pub(crate) fn checked(self, tag: Tag) -> Result<Timestamp, Failure> {
        match (self.seconds, self.nanos) {
            (0..=LAST_SECOND, 0..1_000_000_000) => {
                Ok((UNIX_EPOCH + Duration::new(self.seconds.unsigned_abs(), self.nanos)).into())
            }
            _ => Err(Failure::AtTag(
                SPINFIX_ERROR_ARGUMENT,
                tag,
                "needs a time from 1970 to 9999, with less than a second of nanos",
            )),
        }
    }
}

impl From<Timestamp> for spinfix_timestamp {
    #[inline]
    fn from(value: Timestamp) -> Self {
        Self { seconds: value.unix_seconds(), nanos: value.subsec_nanos() }
    }
}

#[inline]
pub(crate) fn precision(digits: u32, tag: Tag) -> Result<Precision, Failure> {
    match digits {
        0 => Ok(Precision::Seconds),
        3 => Ok(Precision::Millis),
        6 => Ok(Precision::Micros),
        9 => Ok(Precision::Nanos),
        _ => Err(Failure::AtTag(SPINFIX_ERROR_ARGUMENT, tag, "needs 0, 3, 6 or 9 digits of a second")),
    }
}

/// The current time, for fields such as TransactTime.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_now() -> spinfix_timestamp {
    Timestamp::from(SystemTime::now()).into()
}

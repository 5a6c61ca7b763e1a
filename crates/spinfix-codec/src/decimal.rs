//! Exact decimals for prices and quantities.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use crate::digits;
use crate::text::Escaped;
use crate::value::{FromValue, ToValue};

/// The number `mantissa / 10^scale`. No operation rounds. It keeps its scale when written, so `1.50` stays
/// `1.50`, and compares by value, so `1.50` equals `1.5`.
#[derive(Clone, Copy, Default)]
pub struct Decimal {
    mantissa: i64,
    scale: u32,
}

/// The text is not a decimal, or has more digits than a [`Decimal`] holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a decimal number of at most 18 significant digits")]
#[non_exhaustive]
pub struct ParseDecimalError;

impl Decimal {
    /// The maximum number of digits after the point.
    pub const MAX_SCALE: u32 = 18;

    /// Zero.
    pub const ZERO: Self = Self::new(0, 0);

    /// `Decimal::new(10825, 4)` is 1.0825.
    ///
    /// # Panics
    /// If `scale` is above [`MAX_SCALE`](Self::MAX_SCALE).
    pub const fn new(mantissa: i64, scale: u32) -> Self {
        assert!(scale <= Self::MAX_SCALE, "a Decimal has at most 18 digits after the point");
        Self { mantissa, scale }
    }

    /// The digits without the point.
    pub const fn mantissa(self) -> i64 {
        self.mantissa
    }

    /// The number of digits after the point.
    pub const fn scale(self) -> u32 {
        self.scale
    }

    /// The same value with this scale, if that is exact and fits. Its mantissa counts ticks of `10^-scale`.
    pub fn rescale(self, scale: u32) -> Option<Self> {
        let unit = 10i128.pow(Self::MAX_SCALE.checked_sub(scale)?);
        let finest = self.at_scale(Self::MAX_SCALE);
        let mantissa = i64::try_from(finest / unit).ok()?;
        (finest % unit == 0).then_some(Self { mantissa, scale })
    }

    /// The exact sum, if it fits.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        let scale = self.scale.max(other.scale);
        Self::fit(self.at_scale(scale) + other.at_scale(scale), scale)
    }

    /// The exact difference, if it fits.
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        let scale = self.scale.max(other.scale);
        Self::fit(self.at_scale(scale) - other.at_scale(scale), scale)
    }

    /// The exact product, if it fits.
    pub fn checked_mul(self, other: Self) -> Option<Self> {
        Self::fit(i128::from(self.mantissa) * i128::from(other.mantissa), self.scale + other.scale)
    }

    fn at_scale(self, scale: u32) -> i128 {
        i128::from(self.mantissa) * 10i128.pow(scale - self.scale)
    }

    /// Removes only as many trailing zeros as are needed to make the value fit.
    fn fit(mut mantissa: i128, mut scale: u32) -> Option<Self> {
        loop {
            match i64::try_from(mantissa) {
                Ok(mantissa) if scale <= Self::MAX_SCALE => return Some(Self { mantissa, scale }),
                _ if scale > 0 && mantissa % 10 == 0 => {
                    mantissa /= 10;
                    scale -= 1;
                }
                _ => return None,
            }
        }
    }

    fn from_digits(negative: bool, whole: &[u8], fraction: &[u8]) -> Option<Self> {
        let part = |text: &[u8]| if text.is_empty() { Some(0) } else { digits::parse(text) };
        let scale = u32::try_from(fraction.len()).ok().filter(|scale| *scale <= Self::MAX_SCALE)?;
        let magnitude = i128::from(part(whole)?) * i128::from(10u64.pow(scale)) + i128::from(part(fraction)?);
        Self::fit(if negative { -magnitude } else { magnitude }, scale)
    }
}

impl From<i64> for Decimal {
    fn from(whole: i64) -> Self {
        Self::new(whole, 0)
    }
}

impl FromValue<'_> for Decimal {
    fn from_value(value: &[u8]) -> Option<Self> {
        let unsigned = value.strip_prefix(b"-").unwrap_or(value);
        let (whole, mut fraction) = match unsigned.iter().position(|byte| *byte == b'.') {
            Some(point) => (&unsigned[..point], &unsigned[point + 1..]),
            None => (unsigned, &[][..]),
        };
        if whole.is_empty() && fraction.is_empty() {
            return None;
        }
        while let [shorter @ .., b'0'] = fraction
            && fraction.len() > Self::MAX_SCALE as usize
        {
            fraction = shorter;
        }
        Self::from_digits(unsigned.len() < value.len(), whole, fraction)
    }
}

impl ToValue for Decimal {
    const MAY_HOLD_SOH: bool = false;

    fn write_value(&self, out: &mut [u8]) -> Option<usize> {
        let magnitude = self.mantissa.unsigned_abs();
        let unit = 10u64.pow(self.scale);
        let sign = if self.mantissa < 0 { b"-".write_value(out)? } else { 0 };
        let point = sign + digits::write(&mut out[sign..], magnitude / unit)?;
        if self.scale == 0 {
            return Some(point);
        }
        let end = point + 1 + self.scale as usize;
        digits::fill(out.get_mut(point + 1..end)?, magnitude % unit);
        out[point] = b'.';
        Some(end)
    }
}

impl FromStr for Decimal {
    type Err = ParseDecimalError;

    fn from_str(text: &str) -> Result<Self, ParseDecimalError> {
        Self::from_value(text.as_bytes()).ok_or(ParseDecimalError)
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = [0; 24];
        let len = self.write_value(&mut text).ok_or(fmt::Error)?;
        Escaped(&text[..len]).fmt(f)
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        let scale = self.scale.max(other.scale);
        self.at_scale(scale).cmp(&other.at_scale(scale))
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal {}

impl Hash for Decimal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.at_scale(Self::MAX_SCALE).hash(state);
    }
}

//! What the values of each FIX type look like.

use spinfix_codec::{digits, is_date, is_time_of_day};

/// What the values of a field look like.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// Anything without SOH.
    #[default]
    Text,
    /// Space-separated values. Each is checked against the field's listed values.
    Words,
    /// Any bytes, read by length.
    Data,
    /// One character.
    Char,
    /// `Y` or `N`.
    Boolean,
    /// A whole number.
    Int,
    /// A whole number without a sign.
    Unsigned,
    /// A count of bytes.
    Length,
    /// A price, quantity or other decimal number.
    Decimal,
    /// A date and time in UTC.
    Timestamp,
    /// A date in UTC.
    Date,
    /// A time of day in UTC.
    TimeOfDay,
}

impl Format {
    /// The format of a type name from QuickFIX or the FIX Repository.
    pub(crate) fn of_type(name: &str) -> Option<Self> {
        Some(match name.to_ascii_uppercase().as_str() {
            "MULTIPLEVALUESTRING" | "MULTIPLESTRINGVALUE" | "MULTIPLECHARVALUE" => Self::Words,
            "DATA" | "XMLDATA" => Self::Data,
            "CHAR" => Self::Char,
            "BOOLEAN" => Self::Boolean,
            "INT" | "LONG" | "TAGNUM" => Self::Int,
            "SEQNUM" | "NUMINGROUP" | "DAYOFMONTH" => Self::Unsigned,
            "LENGTH" => Self::Length,
            "FLOAT" | "QTY" | "QUANTITY" | "PRICE" | "PRICEOFFSET" | "AMT" | "PERCENTAGE" => Self::Decimal,
            "UTCTIMESTAMP" | "TIME" => Self::Timestamp,
            "UTCDATE" | "UTCDATEONLY" | "DATE" => Self::Date,
            "UTCTIMEONLY" => Self::TimeOfDay,
            // Venues put tenors and similar text in the local date and time types, and QuickFIX accepts that.
            "STRING" | "CURRENCY" | "EXCHANGE" | "COUNTRY" | "LANGUAGE" | "MONTHYEAR" | "LOCALMKTDATE"
            | "LOCALMKTTIME" | "TZTIMEONLY" | "TZTIMESTAMP" | "XID" | "XIDREF" => Self::Text,
            _ => return None,
        })
    }

    /// This format in a dictionary of the given version. Before FIX.4.2, CHAR means any text.
    pub(crate) fn in_version(self, begin_string: Option<&str>) -> Self {
        if self == Self::Char && matches!(begin_string, Some("FIX.4.0" | "FIX.4.1")) {
            Self::Text
        } else {
            self
        }
    }

    /// Whether a value that is not empty has this format.
    #[inline(always)]
    pub(crate) fn accepts(self, value: &[u8]) -> bool {
        match self {
            Self::Text | Self::Words | Self::Data => true,
            Self::Char => value.len() == 1,
            Self::Boolean => matches!(value, b"Y" | b"N"),
            Self::Int => is_digits(without_sign(value)),
            Self::Unsigned | Self::Length => is_digits(value),
            Self::Decimal => is_decimal(without_sign(value)),
            Self::Timestamp => {
                matches!(value.split_at_checked(8), Some((date, [b'-', time @ ..])) if is_date(date) && is_time_of_day(time))
            }
            Self::Date => is_date(value),
            Self::TimeOfDay => is_time_of_day(value),
        }
    }
}

#[inline]
fn without_sign(value: &[u8]) -> &[u8] {
    value.strip_prefix(b"-").unwrap_or(value)
}

#[inline]
fn is_digits(value: &[u8]) -> bool {
    !value.is_empty() && value.iter().all(u8::is_ascii_digit)
}

#[inline]
fn is_decimal(value: &[u8]) -> bool {
    match value.iter().position(|byte| !byte.is_ascii_digit()) {
        None => !value.is_empty(),
        Some(point) => {
            value[point] == b'.' && value.len() > 1 && value[point + 1..].iter().all(u8::is_ascii_digit)
        }
    }
}

/// Values that the standard allows in addition to a field's list, and that are too many to list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "standard"), expect(dead_code, reason = "only standard dictionaries have them"))]
pub(crate) enum Pattern {
    Any,
    /// Any number from this one up. The standard reserves that range for bilateral agreement.
    NumberFrom(u32),
    Quantity,
    /// `D`, `W`, `M` or `Y`, followed by a number of days, weeks, months or years.
    Tenor,
}

impl Pattern {
    #[cold]
    fn accepts(self, value: &[u8]) -> bool {
        let is_at_least = |min: u32, text| digits::parse(text).is_some_and(|number| number >= min.into());
        match self {
            Self::Any => true,
            Self::NumberFrom(min) => is_at_least(min, value),
            Self::Quantity => is_decimal(value),
            Self::Tenor => matches!(value, [b'D' | b'W' | b'M' | b'Y', count @ ..] if is_at_least(1, count)),
        }
    }
}

/// The valid values of a field.
#[derive(Clone, Debug, Default)]
pub(crate) struct ValueSet {
    /// One bit for each one-byte value. Most values have one byte.
    single: [u64; 4],
    /// Sorted.
    longer: Vec<Box<[u8]>>,
    pattern: Option<Pattern>,
}

impl ValueSet {
    pub(crate) fn new<'a>(values: impl Iterator<Item = &'a str>, pattern: Option<Pattern>) -> Self {
        let mut set = Self { pattern, ..Self::default() };
        for value in values {
            match *value.as_bytes() {
                [byte] => set.single[usize::from(byte / 64)] |= 1 << (byte % 64),
                _ => set.longer.push(value.as_bytes().into()),
            }
        }
        set.longer.sort();
        set
    }

    #[inline]
    pub(crate) fn accepts(&self, value: &[u8], format: Format) -> bool {
        self.contains(value)
            || (format == Format::Words && value.split(|byte| *byte == b' ').all(|word| self.contains(word)))
            || self.pattern.is_some_and(|pattern| pattern.accepts(value))
    }

    #[inline]
    pub(crate) fn has_byte(&self, byte: u8) -> bool {
        self.single[usize::from(byte / 64)] >> (byte % 64) & 1 == 1
    }

    #[inline]
    fn contains(&self, value: &[u8]) -> bool {
        match *value {
            [byte] => self.has_byte(byte),
            _ => self.longer.binary_search_by(|known| (**known).cmp(value)).is_ok(),
        }
    }
}

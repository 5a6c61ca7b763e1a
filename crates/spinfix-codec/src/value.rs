//! Conversions between Rust values and the bytes of a field.

use crate::digits;
use crate::msg_type::MsgType;

/// A type that a field's value can be read as.
pub trait FromValue<'a>: Sized {
    /// Parses the bytes of a field's value. Returns `None` if they are malformed.
    fn from_value(value: &'a [u8]) -> Option<Self>;
}

/// A type that can be written as a field's value.
pub trait ToValue {
    /// Whether the writer must check the bytes for SOH. Numbers and the like turn this off.
    const MAY_HOLD_SOH: bool = true;

    /// Writes the value at the start of `out` and returns its length, or `None` if it does not fit.
    fn write_value(&self, out: &mut [u8]) -> Option<usize>;

    /// The value's bytes, if they need no formatting. The writer then copies them and checks for SOH in one
    /// step.
    #[doc(hidden)]
    #[inline(always)]
    fn as_text(&self) -> Option<&[u8]> {
        None
    }
}

impl<'a> FromValue<'a> for &'a [u8] {
    #[inline]
    fn from_value(value: &'a [u8]) -> Option<Self> {
        Some(value)
    }
}

impl<'a> FromValue<'a> for &'a str {
    #[inline]
    fn from_value(value: &'a [u8]) -> Option<Self> {
        str::from_utf8(value).ok()
    }
}

impl FromValue<'_> for char {
    #[inline]
    fn from_value(value: &[u8]) -> Option<Self> {
        match value {
            [byte] if byte.is_ascii() => Some(char::from(*byte)),
            _ => None,
        }
    }
}

impl FromValue<'_> for bool {
    #[inline]
    fn from_value(value: &[u8]) -> Option<Self> {
        match value {
            b"Y" => Some(true),
            b"N" => Some(false),
            _ => None,
        }
    }
}

impl FromValue<'_> for MsgType {
    #[inline]
    fn from_value(value: &[u8]) -> Option<Self> {
        Self::from_bytes(value)
    }
}

impl<T: ToValue + ?Sized> ToValue for &T {
    const MAY_HOLD_SOH: bool = T::MAY_HOLD_SOH;

    #[inline]
    fn write_value(&self, out: &mut [u8]) -> Option<usize> {
        T::write_value(self, out)
    }

    #[inline(always)]
    fn as_text(&self) -> Option<&[u8]> {
        T::as_text(self)
    }
}

impl ToValue for [u8] {
    #[inline]
    fn write_value(&self, out: &mut [u8]) -> Option<usize> {
        out.get_mut(..self.len())?.copy_from_slice(self);
        Some(self.len())
    }

    #[inline(always)]
    fn as_text(&self) -> Option<&[u8]> {
        Some(self)
    }
}

impl<const N: usize> ToValue for [u8; N] {
    #[inline]
    fn write_value(&self, out: &mut [u8]) -> Option<usize> {
        self.as_slice().write_value(out)
    }

    #[inline(always)]
    fn as_text(&self) -> Option<&[u8]> {
        Some(self)
    }
}

macro_rules! written_as_bytes {
    ($($type:ty => $bytes:ident),*) => {$(
        impl ToValue for $type {
            #[inline]
            fn write_value(&self, out: &mut [u8]) -> Option<usize> {
                self.$bytes().write_value(out)
            }

            #[inline(always)]
            fn as_text(&self) -> Option<&[u8]> {
                Some(self.$bytes())
            }
        }
    )*};
}

written_as_bytes!(str => as_bytes, String => as_bytes, Vec<u8> => as_slice, MsgType => as_bytes);

impl ToValue for char {
    #[inline(always)]
    fn write_value(&self, out: &mut [u8]) -> Option<usize> {
        if self.is_ascii() {
            *out.first_mut()? = *self as u8;
            return Some(1);
        }
        self.encode_utf8(&mut [0; 4]).as_bytes().write_value(out)
    }
}

impl ToValue for bool {
    const MAY_HOLD_SOH: bool = false;

    #[inline]
    fn write_value(&self, out: &mut [u8]) -> Option<usize> {
        if *self { b"Y" } else { b"N" }.write_value(out)
    }
}

// `u8` is left out, so that `b'1'` is not sent as 49.
macro_rules! integers {
    ($($type:ty),*) => {$(
        impl FromValue<'_> for $type {
            #[inline]
            fn from_value(value: &[u8]) -> Option<Self> {
                match value {
                    [b'-', magnitude @ ..] => Self::try_from(-i128::from(digits::parse(magnitude)?)).ok(),
                    _ => Self::try_from(digits::parse(value)?).ok(),
                }
            }
        }

        impl ToValue for $type {
            const MAY_HOLD_SOH: bool = false;

            #[inline]
            fn write_value(&self, out: &mut [u8]) -> Option<usize> {
                let number = *self as i128;
                let sign = if number < 0 { b"-".write_value(out)? } else { 0 };
                Some(sign + digits::write(&mut out[sign..], number.unsigned_abs() as u64)?)
            }
        }
    )*};
}

integers!(u16, u32, u64, usize, i16, i32, i64);

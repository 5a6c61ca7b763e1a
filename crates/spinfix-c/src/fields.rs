//! Reading fields in place.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use spinfix::{Decimal, Fields, FromValue, Tag, Timestamp};

use crate::boundary::{guard, required};
use crate::failure::Failure;
use crate::status::*;
use crate::values::{checked_scale, spinfix_decimal, spinfix_text, spinfix_timestamp};

/// The fields of a message, or of one entry of a repeating group. A getter reads the first field with the given
/// tag. If it fails, it leaves `*value` unchanged, so a default can be stored there first.
#[derive(Clone, Copy)]
pub struct spinfix_fields<'a>(pub(crate) Fields<'a>);

#[inline]
fn get<'a, V: FromValue<'a>, T>(
    fields: Option<&spinfix_fields<'a>>,
    tag: u32,
    value: Option<&mut MaybeUninit<T>>,
    convert: impl FnOnce(V) -> T,
) -> spinfix_status {
    guard(|| {
        required(value, "value")?.write(convert(required(fields, "fields")?.0.parse(Tag(tag))?));
        Ok(SPINFIX_OK)
    })
}

/// Points `*value` at the bytes of a text or data field. They are valid as long as the message.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_get_text(
    fields: Option<&spinfix_fields>,
    tag: u32,
    value: Option<&mut MaybeUninit<spinfix_text>>,
) -> spinfix_status {
    get::<&[u8], _>(fields, tag, value, Into::into)
}

/// Reads one ASCII character.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_get_char(
    fields: Option<&spinfix_fields>,
    tag: u32,
    value: Option<&mut MaybeUninit<c_char>>,
) -> spinfix_status {
    get(fields, tag, value, |ascii: char| ascii as c_char)
}

/// Reads `Y` or `N`.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_get_bool(
    fields: Option<&spinfix_fields>,
    tag: u32,
    value: Option<&mut MaybeUninit<bool>>,
) -> spinfix_status {
    get::<bool, _>(fields, tag, value, Into::into)
}

/// Reads an integer.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_get_int(
    fields: Option<&spinfix_fields>,
    tag: u32,
    value: Option<&mut MaybeUninit<i64>>,
) -> spinfix_status {
    get::<i64, _>(fields, tag, value, Into::into)
}

/// Reads an unsigned integer.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_get_uint(
    fields: Option<&spinfix_fields>,
    tag: u32,
    value: Option<&mut MaybeUninit<u64>>,
) -> spinfix_status {
    get::<u64, _>(fields, tag, value, Into::into)
}

/// Reads a price or a quantity, with the scale that the peer wrote.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_get_decimal(
    fields: Option<&spinfix_fields>,
    tag: u32,
    value: Option<&mut MaybeUninit<spinfix_decimal>>,
) -> spinfix_status {
    get::<Decimal, _>(fields, tag, value, Into::into)
}

/// Reads a decimal as a count of `10^-scale`: `1.5` at scale 4 is 15000. It never rounds: a value that is too
/// precise or too large gives `SPINFIX_ERROR_INCORRECT`.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_get_scaled(
    fields: Option<&spinfix_fields>,
    tag: u32,
    scale: u32,
    value: Option<&mut MaybeUninit<i64>>,
) -> spinfix_status {
    guard(|| {
        let tag = Tag(tag);
        let value = required(value, "value")?;
        let scale = checked_scale(scale, tag)?;
        let inexact = Failure::AtTag(SPINFIX_ERROR_INCORRECT, tag, "is too fine or too large for the scale");
        let decimal: Decimal = required(fields, "fields")?.0.parse(tag)?;
        value.write(decimal.rescale(scale).ok_or(inexact)?.mantissa());
        Ok(SPINFIX_OK)
    })
}

/// Reads a UTCTimestamp.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_get_timestamp(
    fields: Option<&spinfix_fields>,
    tag: u32,
    value: Option<&mut MaybeUninit<spinfix_timestamp>>,
) -> spinfix_status {
    get::<Timestamp, _>(fields, tag, value, Into::into)
}

/// Reads the field at `position`. Positions count from 0 in wire order, and include the header, groups and
/// trailer. After the last field it returns `SPINFIX_DONE`.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_field_at(
    fields: Option<&spinfix_fields>,
    position: u32,
    tag: Option<&mut MaybeUninit<u32>>,
    value: Option<&mut MaybeUninit<spinfix_text>>,
) -> spinfix_status {
    guard(|| {
        let tag = required(tag, "tag")?;
        let value = required(value, "value")?;
        let Some(field) = required(fields, "fields")?.0.at(position as usize) else {
            return Ok(SPINFIX_DONE);
        };
        tag.write(field.tag().0);
        value.write(field.value().into());
        Ok(SPINFIX_OK)
    })
}

//! Setting a message's fields.

use std::ffi::{c_char, c_void};

use spinfix::{Tag, ToValue, Writer};

use crate::boundary::{c_bytes, c_slice, guard, required};
use crate::failure::Failure;
use crate::status::*;
use crate::values::{precision, spinfix_decimal, spinfix_timestamp};

/// Writes fields in the order of the calls, and is valid until the fill callback returns. Standard header
/// fields are moved before the body. To write a repeating group, set its count field and then each entry's
/// fields.
///
/// The writer remembers its first error: the message is not sent, and the send returns that error. So there is
/// no need to check the setters' results, which report only bad arguments.
pub struct spinfix_writer<'w, 'b> {
    writer: &'w mut Writer<'b>,
    failure: Option<Failure>,
}

impl<'w, 'b> spinfix_writer<'w, 'b> {
    #[inline]
    pub(crate) fn new(writer: &'w mut Writer<'b>) -> Self {
        Self { writer, failure: None }
    }

    /// Returns the first failure, if there was one.
    #[inline]
    pub(crate) fn finish(self) -> Result<&'w mut Writer<'b>, Failure> {
        match self.failure {
            None => Ok(self.writer),
            Some(failure) => Err(failure),
        }
    }
}

#[inline]
fn write(
    writer: Option<&mut spinfix_writer>,
    act: impl FnOnce(&mut Writer<'_>) -> Result<(), Failure>,
) -> spinfix_status {
    guard(|| {
        let c_writer = required(writer, "writer")?;
        // If the setter panics, this failure stays, so the message is not sent without its field.
        let earlier = c_writer.failure.replace(Failure::Plain(SPINFIX_ERROR_PANIC, "a setter panicked"));
        let outcome = act(c_writer.writer);
        c_writer.failure = earlier.or(outcome.err());
        outcome.map(|()| SPINFIX_OK)
    })
}

#[inline]
fn set(
    writer: Option<&mut spinfix_writer>,
    tag: u32,
    value: Result<impl ToValue, Failure>,
) -> spinfix_status {
    write(writer, |writer| value.map(|value| _ = writer.set(Tag(tag), value)))
}

/// Adds a field with `len` bytes of text, without SOH.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_set_text(
    writer: Option<&mut spinfix_writer>,
    tag: u32,
    text: *const c_char,
    len: usize,
) -> spinfix_status {
    // SAFETY: the header asks for `len` bytes.
    set(writer, tag, unsafe { c_slice(text.cast::<u8>(), len, "text") })
}

/// Adds a field with a C string, without SOH.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_set_string(
    writer: Option<&mut spinfix_writer>,
    tag: u32,
    text: *const c_char,
) -> spinfix_status {
    // SAFETY: the header asks for a C string.
    set(writer, tag, unsafe { c_bytes(text, "text") })
}

/// Adds a field with one printable ASCII character.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_set_char(
    writer: Option<&mut spinfix_writer>,
    tag: u32,
    value: c_char,
) -> spinfix_status {
    let unprintable = Failure::AtTag(SPINFIX_ERROR_ARGUMENT, Tag(tag), "needs a printable ASCII character");
    set(
        writer,
        tag,
        Some(value.to_ne_bytes()).filter(|byte| matches!(byte, [b' '..=b'~'])).ok_or(unprintable),
    )
}

/// Adds a field with `Y` or `N`.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_set_bool(
    writer: Option<&mut spinfix_writer>,
    tag: u32,
    value: bool,
) -> spinfix_status {
    set(writer, tag, Ok(value))
}

/// Adds a field with an integer.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_set_int(
    writer: Option<&mut spinfix_writer>,
    tag: u32,
    value: i64,
) -> spinfix_status {
    set(writer, tag, Ok(value))
}

/// Adds a field with an unsigned integer, such as a message's id or a group's count.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_set_uint(
    writer: Option<&mut spinfix_writer>,
    tag: u32,
    value: u64,
) -> spinfix_status {
    set(writer, tag, Ok(value))
}

/// Adds a field with a decimal, which keeps its scale: {150, 2} is `1.50`.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_set_decimal(
    writer: Option<&mut spinfix_writer>,
    tag: u32,
    value: spinfix_decimal,
) -> spinfix_status {
    set(writer, tag, value.checked(Tag(tag)))
}

/// Adds a field with a time from 1970 to 9999, and 0, 3, 6 or 9 fractional `digits`. FIX.4.0 and FIX.4.1 allow
/// only 0.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_set_timestamp(
    writer: Option<&mut spinfix_writer>,
    tag: u32,
    value: spinfix_timestamp,
    digits: u32,
) -> spinfix_status {
    write(writer, |writer| {
        writer.set(Tag(tag), value.checked(Tag(tag))?.with(precision(digits, Tag(tag))?));
        Ok(())
    })
}

/// Adds a length field and its data field. The `len` bytes may have any values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_set_data(
    writer: Option<&mut spinfix_writer>,
    length_tag: u32,
    data_tag: u32,
    data: *const c_void,
    len: usize,
) -> spinfix_status {
    write(writer, |writer| {
        // SAFETY: the header asks for `len` bytes.
        writer.set_data(Tag(length_tag), Tag(data_tag), unsafe { c_slice(data.cast(), len, "data") }?);
        Ok(())
    })
}

/// Discards the message, so that the send returns `SPINFIX_ERROR_CANCELLED`. Like a bad argument to a setter,
/// this is slow and may allocate.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_cancel(writer: Option<&mut spinfix_writer>) -> spinfix_status {
    guard(|| {
        let cancelled = Failure::Plain(SPINFIX_ERROR_CANCELLED, "the fill callback cancelled the message");
        required(writer, "writer")?.failure.get_or_insert(cancelled);
        Ok(SPINFIX_OK)
    })
}

//! Writing fields in place.

use std::ops::Range;

use crate::copy::copy_short;
use crate::digits;
use crate::fields::Field;
use crate::frame::write_trailer;
use crate::msg_type::MsgType;
use crate::scan::Scanner;
use crate::tag::{self, Tag};
use crate::value::ToValue;
use crate::wire::{SOH, TRAILER_LEN};

/// Why a message could not be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    /// The buffer is too small.
    #[error("the message does not fit its buffer")]
    Full,
    /// A text value contains SOH, which would end the field early.
    #[error("{0} contains SOH, which is allowed only in a data field")]
    Delimiter(Tag),
    /// A value is empty, which FIX does not allow.
    #[error("{0} is empty")]
    Empty(Tag),
    /// The tag is 0, or is one that the session or the framing writes.
    #[error("{0} is reserved, so the application cannot set it")]
    Reserved(Tag),
    /// A typed writer was not given a required field, or the first field of a group's entry.
    #[error("{0} is required, and was not set")]
    Missing(Tag),
    /// A typed writer was given the same field or group twice.
    #[error("{0} was set twice")]
    Repeated(Tag),
}

/// What a [`Writer`] wrote: any header fields, then the body's.
#[derive(Clone, Copy)]
pub struct Body<'a> {
    /// The fields, each ending in SOH.
    pub bytes: &'a [u8],
    /// Whether one of them is a password.
    pub holds_password: bool,
}

/// Writes fields into a buffer, in the order of the calls. Standard header fields, such as PossResend(97),
/// move ahead of the body. A repeating group is its count field followed by its entries' fields.
///
/// The writer keeps its first error, and the message is then not sent. Calls can therefore be chained without
/// checking each one.
pub struct Writer<'a> {
    buffer: &'a mut [u8],
    len: usize,
    header_len: usize,
    error: Option<WriteError>,
    holds_password: bool,
    writes_session_fields: bool,
}

impl<'a> Writer<'a> {
    /// A writer for the part of a message that an application owns. It refuses the tags that a session
    /// writes: 8, 9, 10, 34, 35, 43, 49, 52, 56 and 122.
    #[inline]
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self {
            buffer,
            len: 0,
            header_len: 0,
            error: None,
            holds_password: false,
            writes_session_fields: false,
        }
    }

    /// Adds a field. The value may be text or bytes without SOH, a `char`, `bool`, integer,
    /// [`Decimal`](crate::Decimal) or [`Timestamp`](crate::Timestamp).
    #[inline(always)]
    pub fn set<V: ToValue>(&mut self, tag: Tag, value: V) -> &mut Self {
        self.push::<true>(
            tag,
            #[inline(always)]
            |out| write_checked(tag, &value, out),
        )
    }

    /// Adds a field if there is a value for it.
    #[inline(always)]
    pub fn set_optional(&mut self, tag: Tag, value: Option<impl ToValue>) -> &mut Self {
        match value {
            Some(value) => self.set(tag, value),
            None => self,
        }
    }

    /// Adds a length field and its data field, whose value may hold any byte.
    pub fn set_data(&mut self, length: Tag, data: Tag, value: &[u8]) -> &mut Self {
        if value.is_empty() {
            self.fail(WriteError::Empty(data));
        }
        self.set(length, value.len()).copy(Field { tag: data, value })
    }

    /// Copies a field of a received message unchanged. If it is a data field, copy its length field too.
    #[inline]
    pub fn copy(&mut self, field: Field<'_>) -> &mut Self {
        self.push::<true>(field.tag, |out| field.value.write_value(out).ok_or(WriteError::Full))
    }

    /// Adds what another writer wrote, unchecked.
    #[doc(hidden)]
    pub fn append(&mut self, fields: &[u8]) -> &mut Self {
        let (header, body) = fields.split_at(header_len(fields));
        for (part, is_header) in [(header, true), (body, false)] {
            match part.write_value(&mut self.buffer[self.len..]) {
                Some(len) => {
                    self.len += len;
                    self.move_to_header(if is_header { len } else { 0 });
                }
                None => self.fail(WriteError::Full),
            }
        }
        self
    }

    /// The fields, or the first error.
    #[doc(hidden)]
    #[inline]
    pub fn finish(self) -> Result<Body<'a>, WriteError> {
        match self.error {
            None => Ok(Body { bytes: &self.buffer[..self.len], holds_password: self.holds_password }),
            Some(error) => Err(error),
        }
    }

    /// Appends a field. If `MOVES_HEADER_FIELDS` is true, a standard header field is then moved ahead of the
    /// body.
    // Inlined so that, for a constant tag, the compiler computes the digits and the checks.
    #[inline(always)]
    pub(crate) fn push<const MOVES_HEADER_FIELDS: bool>(
        &mut self,
        tag: Tag,
        write: impl FnOnce(&mut [u8]) -> Result<usize, WriteError>,
    ) -> &mut Self {
        let is_framing = matches!(tag.0, 0 | 8 | 9 | 10 | 35);
        if is_framing || (matches!(tag.0, 34 | 43 | 49 | 52 | 56 | 122) && !self.writes_session_fields) {
            self.fail(WriteError::Reserved(tag));
            return self;
        }
        match write_field(&mut self.buffer[self.len..], tag, write) {
            Ok(field_len) => {
                self.len += field_len;
                self.holds_password |= tag.is_password();
                if MOVES_HEADER_FIELDS && tag.is_header() {
                    self.move_to_header(field_len);
                }
            }
            Err(error) => self.fail(error),
        }
        self
    }

    /// The number of bytes written.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The length of the standard header fields written.
    #[inline(always)]
    pub(crate) fn header_len(&self) -> usize {
        self.header_len
    }

    /// The bytes written from `start` on, so that the caller can reorder fields.
    #[inline(always)]
    pub(crate) fn written_from(&mut self, start: usize) -> &mut [u8] {
        &mut self.buffer[start..self.len]
    }

    /// Removes whole fields from the body.
    #[inline(always)]
    pub(crate) fn remove(&mut self, fields: Range<usize>) {
        self.buffer.copy_within(fields.end..self.len, fields.start);
        self.len -= fields.len();
    }

    /// Moves the last field written to the end of the header.
    pub(crate) fn move_to_header(&mut self, field_len: usize) {
        self.buffer[self.header_len..self.len].rotate_right(field_len);
        self.header_len += field_len;
    }

    #[cold]
    pub(crate) fn fail(&mut self, error: WriteError) {
        self.error.get_or_insert(error);
    }
}

/// Writes the value of a field that is not a data field. It must not be empty or contain SOH.
#[inline(always)]
#[expect(clippy::manual_contains, reason = "`contains` is a call, and the value is mostly one constant byte")]
pub(crate) fn write_checked<V: ToValue>(tag: Tag, value: &V, out: &mut [u8]) -> Result<usize, WriteError> {
    let written = match value.as_text() {
        Some(text) => out.get_mut(..text.len()).map(
            #[inline(always)]
            |out| (text.len(), copy_short(out, text)),
        ),
        None => value.write_value(out).and_then(|len| out.get(..len)).map(
            #[inline(always)]
            |text| (text.len(), V::MAY_HOLD_SOH && text.iter().any(|byte| *byte == SOH)),
        ),
    };
    let (len, holds_soh) = written.ok_or(WriteError::Full)?;
    if holds_soh {
        Err(WriteError::Delimiter(tag))
    } else if len == 0 {
        Err(WriteError::Empty(tag))
    } else {
        Ok(len)
    }
}

#[inline(always)]
fn write_field(
    out: &mut [u8],
    tag: Tag,
    write: impl FnOnce(&mut [u8]) -> Result<usize, WriteError>,
) -> Result<usize, WriteError> {
    let tag_len = tag.0.checked_ilog10().map_or(1, |log| log as usize + 1);
    let (head, rest) = out.split_at_mut_checked(tag_len + 1).ok_or(WriteError::Full)?;
    digits::fill(&mut head[..tag_len], u64::from(tag.0));
    head[tag_len] = b'=';
    let len = write(rest)?;
    *rest.get_mut(len).ok_or(WriteError::Full)? = SOH;
    Ok(tag_len + len + 2)
}

/// The length of the standard header fields at the start of `fields`. It stops at SecureDataLen and
/// XmlDataLen, because the data that follows them may look like fields.
pub fn header_len(fields: &[u8]) -> usize {
    let is_plain_header = |field: &&[u8]| {
        let number = field
            .split(|byte| *byte == b'=')
            .next()
            .and_then(digits::parse)
            .and_then(|tag| u32::try_from(tag).ok());
        number.is_some_and(|number| Tag(number).is_header() && !matches!(number, 90 | 91 | 212 | 213))
    };
    fields.split_inclusive(|byte| *byte == SOH).take_while(is_plain_header).map(<[u8]>::len).sum()
}

/// Writes a whole frame at the start of `buffer`: tags 8, 9 and 35, what `fill` sets, and the checksum.
pub fn encode<'a>(
    buffer: &'a mut [u8],
    begin_string: &str,
    msg_type: MsgType,
    fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
) -> Result<&'a [u8], WriteError> {
    if begin_string.as_bytes().contains(&SOH) {
        return Err(WriteError::Delimiter(tag::BEGIN_STRING));
    }
    let type_len = "35=|".len() + msg_type.as_bytes().len();
    let prefix_len = |length_digits: usize| "8=|9=|".len() + begin_string.len() + length_digits + type_len;
    // Most bodies have a three-digit length. Any other body is moved once its length is known.
    let guessed_at = prefix_len(3);
    let mut writer = Writer::new(buffer.get_mut(guessed_at..).ok_or(WriteError::Full)?);
    writer.writes_session_fields = true;
    fill(&mut writer);
    let fields_len = writer.finish()?.bytes.len();

    let body_len = type_len + fields_len;
    let fields_at = prefix_len(digits::count(body_len as u64));
    let frame_len = fields_at + fields_len + TRAILER_LEN;
    let frame = buffer.get_mut(..frame_len).ok_or(WriteError::Full)?;
    if fields_at != guessed_at {
        frame.copy_within(guessed_at..guessed_at + fields_len, fields_at);
    }
    let full = WriteError::Full;
    let mut at = write_field(frame, tag::BEGIN_STRING, |out| begin_string.write_value(out).ok_or(full))?;
    at += write_field(&mut frame[at..], tag::BODY_LENGTH, |out| body_len.write_value(out).ok_or(full))?;
    write_field(&mut frame[at..], tag::MSG_TYPE, |out| msg_type.write_value(out).ok_or(full))?;
    write_trailer(frame, Scanner::detect());
    Ok(frame)
}

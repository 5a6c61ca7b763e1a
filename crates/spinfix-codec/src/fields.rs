//! Reading indexed fields.

use std::fmt;

use crate::tag::Tag;
use crate::text::{Escaped, MASK};
use crate::value::FromValue;
use crate::wire::SOH;

/// One entry of a field index: a tag and where its value lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Span {
    pub(crate) tag: u32,
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Span {
    /// The field's tag.
    #[inline]
    pub fn tag(&self) -> Tag {
        Tag(self.tag)
    }

    /// Whether the field has no value.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    /// The field's value, given the bytes of its message.
    #[inline]
    pub fn value<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        bytes.get(self.start as usize..self.end as usize).unwrap_or_default()
    }

    /// Where the field's tag starts.
    pub(crate) fn field_start(&self, bytes: &[u8]) -> usize {
        let before = bytes.get(..self.start as usize).unwrap_or_default();
        before.iter().rposition(|byte| *byte == SOH).map_or(0, |at| at + 1)
    }
}

/// A tag and its value, borrowed from a message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Field<'a> {
    pub(crate) tag: Tag,
    pub(crate) value: &'a [u8],
}

impl<'a> Field<'a> {
    /// The tag, or 0 if the peer wrote a number that is negative or too large.
    #[inline]
    pub fn tag(&self) -> Tag {
        self.tag
    }

    /// The value's bytes.
    #[inline]
    pub fn value(&self) -> &'a [u8] {
        self.value
    }
}

impl fmt::Debug for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = if self.tag.is_credential() { MASK } else { self.value };
        write!(f, "{}={}", self.tag.0, Escaped(value))
    }
}

/// Why a field could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FieldError {
    /// The field is absent.
    #[error("{0} is missing")]
    Missing(Tag),
    /// The value is not of the type that was asked for.
    #[error("{0} has the wrong format")]
    Malformed(Tag),
    /// This count field does not match the number of entries that follow it.
    #[error("{0} does not match the number of entries")]
    GroupCount(Tag),
    /// The dictionary does not list the value.
    #[error("{0} has a value that the dictionary does not list")]
    Unlisted(Tag),
}

/// A sequence of fields: a whole message, or one entry of a repeating group. `Debug` masks credentials.
#[derive(Clone, Copy)]
pub struct Fields<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) spans: &'a [Span],
}

impl<'a> Fields<'a> {
    /// The value of the first field with this tag, if there is one.
    #[inline]
    pub fn find(&self, tag: Tag) -> Option<&'a [u8]> {
        // Unrolled by four, because the loop condition costs more than a tag comparison.
        let (fours, rest) = self.spans.as_chunks::<4>();
        let first = |spans: &'a [Span]| spans.iter().find(|span| span.tag == tag.0);
        fours.iter().find_map(|four| first(four)).or_else(|| first(rest)).map(|span| span.value(self.bytes))
    }

    /// The value of a required field.
    #[inline]
    pub fn get(&self, tag: Tag) -> Result<&'a [u8], FieldError> {
        self.find(tag).ok_or(FieldError::Missing(tag))
    }

    /// The value of a required field, as a number, decimal, timestamp or other type.
    #[inline]
    pub fn parse<T: FromValue<'a>>(&self, tag: Tag) -> Result<T, FieldError> {
        self.parse_optional(tag)?.ok_or(FieldError::Missing(tag))
    }

    /// Like [`parse`](Self::parse), for a field that may be absent.
    #[inline]
    pub fn parse_optional<T: FromValue<'a>>(&self, tag: Tag) -> Result<Option<T>, FieldError> {
        self.find(tag).map(|value| T::from_value(value).ok_or(FieldError::Malformed(tag))).transpose()
    }

    /// Whether the field is present with the value `Y`.
    #[inline]
    pub fn flag(&self, tag: Tag) -> bool {
        matches!(self.find(tag), Some(b"Y"))
    }

    /// Every field in wire order, including the fields inside groups.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Field<'a>> + Clone + use<'a> {
        let bytes = self.bytes;
        self.spans.iter().map(move |span| Field { tag: Tag(span.tag), value: span.value(bytes) })
    }

    /// The field at this position.
    #[inline]
    pub fn at(&self, position: usize) -> Option<Field<'a>> {
        self.spans.get(position).map(|span| Field { tag: Tag(span.tag), value: span.value(self.bytes) })
    }
}

impl fmt::Debug for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|field| write!(f, "{field:?}|"))
    }
}

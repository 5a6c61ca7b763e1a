//! Reading indexed fields.

use std::fmt;

use crate::{Entries, Escaped, FromValue, Group, SOH, Tag};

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

    /// The value, out of the message's bytes.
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
    /// The tag. It is 0 where the peer wrote a number that cannot be one.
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
        let value = if self.tag.is_credential() { b"***" } else { self.value };
        write!(f, "{}={}", self.tag.0, Escaped(value))
    }
}

/// Why a field could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FieldError {
    /// The field is not there.
    #[error("{0} is missing")]
    Missing(Tag),
    /// The value is not of the type that was asked for.
    #[error("{0} has the wrong format")]
    Malformed(Tag),
    /// This count field does not match the entries behind it.
    #[error("{0} does not match the number of entries")]
    GroupCount(Tag),
    /// The value is none of those that the dictionary lists.
    #[error("{0} has a value that the dictionary does not list")]
    Unlisted(Tag),
}

/// A run of fields: a whole message, or one entry of a repeating group. `Debug` masks credentials.
#[derive(Clone, Copy)]
pub struct Fields<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) spans: &'a [Span],
}

impl<'a> Fields<'a> {
    /// The value of the first field with this tag, if there is one.
    #[inline]
    pub fn find(&self, tag: Tag) -> Option<&'a [u8]> {
        // Four at a time, since the loop's own test costs more than a comparison.
        let (fours, rest) = self.spans.as_chunks::<4>();
        let first = |spans: &'a [Span]| spans.iter().find(|span| span.tag == tag.0);
        fours.iter().find_map(|four| first(four)).or_else(|| first(rest)).map(|span| span.value(self.bytes))
    }

    /// The value of a field that must be there.
    #[inline]
    pub fn get(&self, tag: Tag) -> Result<&'a [u8], FieldError> {
        self.find(tag).ok_or(FieldError::Missing(tag))
    }

    /// The value of a field that must be there, as a number, decimal, timestamp or other type.
    #[inline]
    pub fn parse<T: FromValue<'a>>(&self, tag: Tag) -> Result<T, FieldError> {
        self.parse_optional(tag)?.ok_or(FieldError::Missing(tag))
    }

    /// Like [`parse`](Self::parse), for a field that may be absent.
    #[inline]
    pub fn parse_optional<T: FromValue<'a>>(&self, tag: Tag) -> Result<Option<T>, FieldError> {
        self.find(tag).map(|value| T::from_value(value).ok_or(FieldError::Malformed(tag))).transpose()
    }

    /// Whether the field is there and says `Y`.
    #[inline]
    pub fn flag(&self, tag: Tag) -> bool {
        matches!(self.find(tag), Some(b"Y"))
    }

    /// The entries of a repeating group. An absent group has none.
    pub fn group(&self, group: &Group<'_>) -> Result<Entries<'a>, FieldError> {
        group.entries(*self)
    }

    /// Every field in wire order, those of groups included.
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

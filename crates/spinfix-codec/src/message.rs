//! A decoded frame.

use std::fmt;
use std::ops::Deref;

use crate::fields::{Fields, Span};
use crate::msg_type::MsgType;

/// A frame with its field index. It dereferences to [`Fields`].
#[derive(Clone, Copy)]
pub struct Message<'a> {
    fields: Fields<'a>,
    msg_type: MsgType,
    holds_password: bool,
}

impl<'a> Message<'a> {
    /// Rebuilds a message from its [`bytes`](Self::bytes) and [`spans`](Self::spans) without parsing it
    /// again. Returns `None` unless the first three tags are 8, 9 and 35.
    #[inline]
    pub fn from_parts(bytes: &'a [u8], spans: &'a [Span], holds_password: bool) -> Option<Self> {
        let [Span { tag: 8, .. }, Span { tag: 9, .. }, msg_type @ Span { tag: 35, .. }, ..] = spans else {
            return None;
        };
        let msg_type = MsgType::from_bytes(msg_type.value(bytes)).unwrap_or(MsgType::MALFORMED);
        Some(Self { fields: Fields { bytes, spans }, msg_type, holds_password })
    }

    /// The frame as it was received.
    #[inline]
    pub fn bytes(&self) -> &'a [u8] {
        self.fields.bytes
    }

    /// The field index.
    #[inline]
    pub fn spans(&self) -> &'a [Span] {
        self.fields.spans
    }

    /// The value of BeginString(8).
    #[inline]
    pub fn begin_string(&self) -> &'a [u8] {
        self.spans()[0].value(self.bytes())
    }

    /// The message type. Its code is empty if the value of MsgType(35) is malformed.
    #[inline]
    pub fn msg_type(&self) -> MsgType {
        self.msg_type
    }

    /// Whether any field is a password. If so, the bytes must be masked before they are stored or logged.
    #[inline]
    pub fn holds_password(&self) -> bool {
        self.holds_password
    }

    /// The text of the tag at `position`, as the peer wrote it. It may be a number that is not a valid tag.
    pub fn tag_text(&self, position: usize) -> Option<&'a [u8]> {
        let span = self.spans().get(position)?;
        self.bytes().get(span.field_start(self.bytes())..(span.start as usize).checked_sub(1)?)
    }
}

impl<'a> Deref for Message<'a> {
    type Target = Fields<'a>;

    #[inline]
    fn deref(&self) -> &Fields<'a> {
        &self.fields
    }
}

impl fmt::Debug for Message<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fields.fmt(f)
    }
}

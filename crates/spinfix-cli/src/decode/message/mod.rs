//! A message as it was sent, as far as that can be recovered from a log.

mod best_parse;
mod parser;

use std::ops::Range;

use spinfix::Tag;
use spinfix::tag::{BODY_LENGTH, CHECK_SUM};
use spinfix_codec::digits;

pub use self::best_parse::best_parse;

/// Where a field is in its message's bytes.
#[derive(Clone)]
pub struct FieldSpan {
    /// `None` for text between separators that is not `tag=value`. The value is then all of that text.
    pub tag: Option<Tag>,
    pub start: usize,
    pub value: Range<usize>,
}

/// Its secrets are not masked, so it must be shown only through a `MessageView`.
pub struct LoggedMessage {
    /// The fields, each ending in SOH.
    wire: Vec<u8>,
    spans: Vec<FieldSpan>,
    /// Whether it was cut off at the limit on its length or its number of fields.
    is_too_long: bool,
}

impl LoggedMessage {
    pub fn spans(&self) -> &[FieldSpan] {
        &self.spans
    }

    pub fn is_too_long(&self) -> bool {
        self.is_too_long
    }

    pub fn value(&self, span: &FieldSpan) -> &[u8] {
        &self.wire[span.value.clone()]
    }

    pub fn position(&self, tag: Tag) -> Option<usize> {
        self.spans.iter().position(|span| span.tag == Some(tag))
    }

    pub fn find(&self, tag: Tag) -> Option<&[u8]> {
        Some(self.value(&self.spans[self.position(tag)?]))
    }

    pub fn number(&self, tag: Tag) -> Option<u64> {
        digits::parse(self.find(tag)?)
    }

    pub fn has_trailer(&self) -> bool {
        self.spans.last().is_some_and(|span| span.tag == Some(CHECK_SUM))
    }

    /// The bytes that CheckSum covers.
    pub fn before_trailer(&self) -> &[u8] {
        let trailer = self.spans.last().filter(|_| self.has_trailer());
        &self.wire[..trailer.map_or(self.wire.len(), |span| span.start)]
    }

    /// The correct value of BodyLength.
    pub fn body_length(&self) -> usize {
        let framing = self.spans.iter().take(2).take_while(|span| matches!(span.tag, Some(Tag(8 | 9))));
        self.before_trailer().len() - framing.last().map_or(0, |span| span.value.end + 1)
    }

    pub fn has_right_length(&self) -> bool {
        self.number(BODY_LENGTH) == Some(self.body_length() as u64)
    }

    pub fn has_right_checksum(&self) -> bool {
        let stated = self.spans.last().filter(|_| self.has_trailer()).map(|span| self.value(span));
        stated.is_some_and(|text| {
            text.len() == 3 && digits::parse(text) == Some(sum(self.before_trailer()).into())
        })
    }
}

pub fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

//! Parsing a message's text under one set of assumptions about how it was logged.

use spinfix::Tag;
use spinfix::tag::{BODY_LENGTH, CHECK_SUM, MSG_TYPE};
use spinfix_codec::{DataFields, SOH, digits};

use super::{FieldSpan, LoggedMessage};
use crate::decode::syntax::{self, MAX_TAG_LEN, Separator, is_line_end, skip_spaces};
use crate::decode::window::{LogWindow, MAX_MESSAGE_LEN};

/// The gateway's default `FieldLimit`.
const MAX_FIELDS: usize = 131_072;
/// How many fields before a data field its length field may be.
const LENGTH_LOOKBACK: usize = 4;

/// One guess at each thing that a log leaves ambiguous.
#[derive(Clone, Copy)]
pub struct Assumptions {
    pub separator: Separator,
    /// Whether a backslash starts an escape.
    pub has_escapes: bool,
    /// The quote or bracket that ends a message without a CheckSum.
    pub closer: Option<u8>,
    pub line_ends: LineEnds,
    pub data: DataMode,
}

/// How a line end inside a value is restored.
#[derive(Clone, Copy, PartialEq)]
pub enum LineEnds {
    /// It was sent as it is.
    Unchanged,
    /// It was sent as a line feed, and an editor converted it.
    LineFeed,
    /// It was not sent: a mail program wrapped the line.
    Removed,
}

/// How a data field is read.
#[derive(Clone, Copy, PartialEq)]
pub enum DataMode {
    /// By its length. A separator inside it was sent as SOH.
    Sized,
    /// By its length. An ambiguous separator inside it, such as `|`, was sent as it is.
    SizedWithLiteralSeparators,
    /// Like any other field, because someone removed the data and left its length.
    Text,
}

pub struct ParsedMessage {
    pub message: LoggedMessage,
    /// How many bytes of the log it covers.
    pub len: usize,
    pub has_ambiguous_separator_in_data: bool,
    pub has_trailer_in_data: bool,
}

/// Reads the message at the start of the window, and consumes nothing.
pub fn parse(
    window: &mut LogWindow<'_>,
    assumptions: Assumptions,
    data_fields: &DataFields,
) -> ParsedMessage {
    let message =
        LoggedMessage { wire: Vec::with_capacity(512), spans: Vec::with_capacity(32), is_too_long: false };
    let parsed =
        ParsedMessage { message, len: 0, has_ambiguous_separator_in_data: false, has_trailer_in_data: false };
    let mut parser = MessageParser { window, assumptions, data_fields, at: 0, trailer_at: 0, parsed };
    while parser.read_field() && parser.skip_to_next_field() {}
    ParsedMessage { len: parser.at, ..parser.parsed }
}

struct MessageParser<'a, 'w> {
    window: &'a mut LogWindow<'w>,
    assumptions: Assumptions,
    data_fields: &'a DataFields,
    at: usize,
    /// Where looking ahead past a line end has found the CheckSum.
    trailer_at: usize,
    parsed: ParsedMessage,
}

impl MessageParser<'_, '_> {
    /// Returns whether another field may follow.
    fn read_field(&mut self) -> bool {
        let start = self.wire().len();
        let tag = self.read_tag();
        let value_start = if tag.is_some() { self.wire().len() } else { start };
        let continues = match tag {
            Some(CHECK_SUM) => self.read_check_sum(),
            Some(tag) if self.read_data(tag) => true,
            _ => self.read_text(tag, value_start),
        };
        let end = self.wire().len();
        if end > start || continues {
            self.parsed.message.spans.push(FieldSpan { tag, start, value: value_start..end });
            self.wire().push(SOH);
        }
        continues
    }

    fn read_tag(&mut self) -> Option<Tag> {
        let start = self.wire().len();
        while self.wire().len() - start <= MAX_TAG_LEN {
            match self.window.get(self.at)? {
                b'8' if self.starts_new_message() => return None,
                b'=' => {
                    // A tag with a leading zero stays text, so that 0554 is not shown as 554.
                    let text = Some(&self.wire()[start..]).filter(|text| !text.starts_with(b"0"));
                    let tag = Tag(digits::parse(text?)? as u32);
                    self.push(b'=');
                    return Some(tag);
                }
                digit @ b'0'..=b'9' => self.push(digit),
                b'\n' | b'\r'
                    if self.assumptions.line_ends == LineEnds::Removed && self.continues_on_next_line() =>
                {
                    self.at += 1
                }
                _ => return None,
            }
        }
        None
    }

    /// Returns whether a separator ends the value.
    fn read_text(&mut self, tag: Option<Tag>, start: usize) -> bool {
        while let Some(byte) = self.window.get(self.at) {
            if self.at >= MAX_MESSAGE_LEN {
                self.parsed.message.is_too_long = true;
                break;
            } else if let Some(len) = self.separator(self.at, byte) {
                let is_ambiguous = self.assumptions.separator.is_ambiguous && byte != SOH;
                if is_ambiguous && !tag.is_some_and(Tag::is_header) && !self.may_start_field(self.at + len) {
                    self.push(byte);
                    continue;
                }
                self.at += len;
                if self.assumptions.separator.is_padded
                    || (is_ambiguous && self.window.get(self.at) == Some(b' '))
                {
                    self.trim(start);
                }
                return true;
            } else if (is_line_end(byte) && !self.continues_on_next_line())
                || (byte == b'8' && self.starts_new_message())
                || self.is_closer(self.at, byte)
            {
                break;
            }
            self.push_unescaped(byte);
        }
        self.trim(start);
        false
    }

    /// Reads a data field's value by its length. Returns false, having read nothing, if there is no length or
    /// no separator where the length ends.
    fn read_data(&mut self, tag: Tag) -> bool {
        let Some(len) = self.stated_length(tag) else { return false };
        let from = self.at;
        let start = self.wire().len();
        let mut has_ambiguous = false;
        while self.wire().len() < start + len && self.at < MAX_MESSAGE_LEN {
            let Some(byte) = self.window.get(self.at) else { break };
            let Some(end) = self.padded_separator(byte) else {
                self.push_unescaped(byte);
                continue;
            };
            let is_ambiguous = self.assumptions.separator.is_ambiguous && byte != SOH;
            has_ambiguous |= is_ambiguous;
            if is_ambiguous && self.assumptions.data == DataMode::SizedWithLiteralSeparators {
                self.push(byte);
            } else {
                self.wire().push(SOH);
                self.at = end;
            }
        }
        let is_whole = self.wire().len() == start + len;
        let next = self.window.get(self.at).filter(|_| is_whole);
        let Some(end) = next.and_then(|byte| self.padded_separator(byte)) else {
            self.at = from;
            self.wire().truncate(start);
            return false;
        };
        self.at = end;
        self.parsed.has_ambiguous_separator_in_data |= has_ambiguous;
        self.parsed.has_trailer_in_data |= memchr::memmem::find(&self.wire()[start..], b"\x0110=").is_some();
        true
    }

    fn stated_length(&self, data: Tag) -> Option<usize> {
        let tag = self.data_fields.length_of(data)?;
        let message = &self.parsed.message;
        let span = message.spans.iter().rev().take(LENGTH_LOOKBACK).find(|span| span.tag == Some(tag))?;
        let len = digits::parse(message.value(span)).filter(|len| *len <= MAX_MESSAGE_LEN as u64)?;
        (self.assumptions.data != DataMode::Text && self.window.may_look_ahead()).then_some(len as usize)
    }

    /// Reads the CheckSum, and the final separator if there is one. It looks no further, so that the message
    /// is shown without waiting for more input.
    fn read_check_sum(&mut self) -> bool {
        let mut end =
            self.window.skip(self.at, 8, |byte| byte.is_ascii_alphanumeric() || b"*?".contains(&byte));
        if self.window.get(end).is_some_and(|byte| !is_line_end(byte) && self.separator(end, byte).is_none())
        {
            end = end.min(self.at + 3);
        }
        while self.at < end && !self.starts_new_message() {
            self.push(self.window.bytes()[self.at]);
        }
        let at =
            if self.assumptions.separator.is_padded { skip_spaces(self.window, self.at) } else { self.at };
        let byte = self.window.get(at).filter(|byte| !is_line_end(*byte));
        self.at = byte.and_then(|byte| self.separator(at, byte)).map_or(self.at, |len| at + len);
        false
    }

    /// Skips spaces and wrapped lines, and returns whether the message continues.
    fn skip_to_next_field(&mut self) -> bool {
        while let Some(byte) = self.window.get(self.at) {
            if self.at >= MAX_MESSAGE_LEN || self.parsed.message.spans.len() >= MAX_FIELDS {
                self.parsed.message.is_too_long = true;
                return false;
            } else if !byte.is_ascii_whitespace() {
                return !self.is_closer(self.at, byte) && !self.window.has(self.at, b"8=");
            } else if is_line_end(byte) && !self.continues_on_next_line() {
                return false;
            }
            self.at += 1;
        }
        false
    }

    /// Whether the following lines contain this message's CheckSum before another message starts.
    fn continues_on_next_line(&mut self) -> bool {
        if self.at < self.trailer_at {
            return true;
        }
        if !self.window.has(0, b"8=FIX") || !self.window.may_look_ahead() {
            return false;
        }
        let has_type = self.parsed.message.position(MSG_TYPE).is_some();
        let mut at = self.at;
        let mut follows_separator = self.wire().last() == Some(&SOH);
        while let Some(byte) = self.window.get(at).filter(|_| at < MAX_MESSAGE_LEN) {
            let starts_word = follows_separator || !self.window.bytes()[at - 1].is_ascii_digit();
            if follows_separator && self.window.has(at, b"10=") {
                self.trailer_at = at;
                return true;
            } else if self.window.has(at, b"8=FIX")
                || (has_type && starts_word && self.window.has(at, b"35="))
            {
                return !syntax::starts_new_message(self.window, at, &self.assumptions.separator)
                    && self.reaches_trailer_by_length();
            }
            let separator = self.separator(at, byte);
            follows_separator = separator.is_some() || (follows_separator && byte.is_ascii_whitespace());
            at += separator.unwrap_or(1);
        }
        false
    }

    /// Whether BodyLength leads to a CheckSum, as when a Text of several lines quotes another message.
    fn reaches_trailer_by_length(&mut self) -> bool {
        let message = &self.parsed.message;
        let stated = message.number(BODY_LENGTH).filter(|len| *len <= MAX_MESSAGE_LEN as u64);
        let rest = stated.and_then(|stated| (stated as usize).checked_sub(message.body_length()));
        if let Some(at) = rest.map(|rest| self.at + rest)
            && self.window.has(at - 1, b"\x0110=")
        {
            self.trailer_at = at;
            return true;
        }
        false
    }

    /// Whether a tag starts at `at`, or the line ends in what may be the start of a tag.
    fn may_start_field(&mut self, at: usize) -> bool {
        let start = skip_spaces(self.window, at);
        let end = self.window.skip(start, MAX_TAG_LEN, |byte| byte.is_ascii_digit());
        self.window.get(end).is_none_or(|byte| {
            (byte == b'=' && end > start) || is_line_end(byte) || self.is_closer(end, byte)
        })
    }

    /// Whether `byte` is the quote or bracket that ends the message.
    fn is_closer(&mut self, at: usize, byte: u8) -> bool {
        if self.assumptions.closer != Some(byte) {
            return false;
        }
        let next = skip_spaces(self.window, at + 1);
        let is_quote = syntax::closer_of(byte).is_some();
        self.window.get(next).is_none_or(|next| is_line_end(next) || (is_quote && b",}])".contains(&next)))
    }

    fn starts_new_message(&mut self) -> bool {
        self.at > 0 && syntax::starts_new_message(self.window, self.at, &self.assumptions.separator)
    }

    fn separator(&mut self, at: usize, byte: u8) -> Option<usize> {
        self.assumptions.separator.len_at(self.window, at, byte)
    }

    /// The position after the separator that is here. A padded separator includes one space on each side.
    fn padded_separator(&mut self, byte: u8) -> Option<usize> {
        if self.assumptions.separator.is_padded && byte == b' ' {
            let next = self.window.get(self.at + 1)?;
            let end = self.at + 1 + self.separator(self.at + 1, next)?;
            return Some(self.window.skip(end, 1, |byte| byte == b' '));
        }
        Some(self.at + self.separator(self.at, byte)?)
    }

    /// Appends `byte`, or what the escape or line end that starts with it stands for.
    fn push_unescaped(&mut self, byte: u8) {
        let Assumptions { has_escapes, line_ends, .. } = self.assumptions;
        match byte {
            b'\\' if has_escapes => {
                match syntax::unescape(self.window, self.at, &mut self.parsed.message.wire) {
                    Some(len) => self.at += len,
                    None => self.push(byte),
                }
            }
            // CSV doubles a quote.
            b'"' if has_escapes && self.window.has(self.at, b"\"\"") => {
                self.at += 1;
                self.push(byte);
            }
            b'\n' | b'\r' if line_ends == LineEnds::Removed => self.at += 1,
            b'\r' if line_ends == LineEnds::LineFeed => {
                self.at += usize::from(self.window.has(self.at, b"\r\n"));
                self.push(b'\n');
            }
            _ => self.push(byte),
        }
    }

    fn push(&mut self, byte: u8) {
        self.wire().push(byte);
        self.at += 1;
    }

    fn trim(&mut self, start: usize) {
        let spaces = self.wire()[start..].iter().rev().take_while(|byte| **byte == b' ').count();
        let len = self.wire().len() - spaces;
        self.wire().truncate(len);
    }

    fn wire(&mut self) -> &mut Vec<u8> {
        &mut self.parsed.message.wire
    }
}

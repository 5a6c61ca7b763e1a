//! One reading of a message's text.

use spinfix::Tag;
use spinfix::tag::{BODY_LENGTH, CHECK_SUM, MSG_TYPE};
use spinfix_codec::{DataFields, SOH, digits};

use super::message::{Message, Span};
use super::syntax::{self, MAX_TAG_LEN, Separator, is_line_end, skip_spaces};
use super::window::{MAX_MESSAGE_LEN, Window};

/// The gateway's default `FieldLimit`.
const MAX_FIELDS: usize = 131_072;
/// How many fields before a data field its length may stand.
const LENGTH_REACH: usize = 4;

/// An answer to each question that a log leaves open.
#[derive(Clone, Copy)]
pub struct Reading {
    pub separator: Separator,
    /// Whether a backslash starts an escape.
    pub has_escapes: bool,
    /// The quote or bracket that ends a message without a CheckSum.
    pub closer: Option<u8>,
    pub line_ends: LineEnds,
    pub data: Data,
}

/// What a line end inside a value was when it was sent.
#[derive(Clone, Copy, PartialEq)]
pub enum LineEnds {
    Same,
    /// An editor converted it.
    LineFeed,
    /// A mail program wrapped the line.
    Nothing,
}

/// How a data field is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Data {
    /// By its length, and a separator in it was SOH.
    Sized,
    /// By its length, and a separator in it was that sign.
    SizedWithSigns,
    /// Like any other, since someone blanked it and left its length.
    Text,
}

pub struct Parsed {
    pub message: Message,
    /// How much of the log it takes.
    pub len: usize,
    pub holds_sign_in_data: bool,
    pub holds_trailer_in_data: bool,
}

/// Reads the message at the start of the window, and consumes nothing.
pub fn parse(window: &mut Window<'_>, reading: Reading, data_fields: &DataFields) -> Parsed {
    let message =
        Message { wire: Vec::with_capacity(512), spans: Vec::with_capacity(32), is_too_long: false };
    let parsed = Parsed { message, len: 0, holds_sign_in_data: false, holds_trailer_in_data: false };
    let mut parser = Parser { window, reading, data_fields, at: 0, trailer_at: 0, parsed };
    while parser.field() && parser.reach_next_field() {}
    Parsed { len: parser.at, ..parser.parsed }
}

struct Parser<'a, 'w> {
    window: &'a mut Window<'w>,
    reading: Reading,
    data_fields: &'a DataFields,
    at: usize,
    /// Where a look over a line end has found the CheckSum.
    trailer_at: usize,
    parsed: Parsed,
}

impl Parser<'_, '_> {
    /// Returns whether another field may follow.
    fn field(&mut self) -> bool {
        let start = self.wire().len();
        let tag = self.tag();
        let value_start = if tag.is_some() { self.wire().len() } else { start };
        let goes_on = match tag {
            Some(CHECK_SUM) => self.check_sum(),
            Some(tag) if self.data(tag) => true,
            _ => self.text(tag, value_start),
        };
        let end = self.wire().len();
        if end > start || goes_on {
            self.parsed.message.spans.push(Span { tag, start, value: value_start..end });
            self.wire().push(SOH);
        }
        goes_on
    }

    fn tag(&mut self) -> Option<Tag> {
        let start = self.wire().len();
        while self.wire().len() - start <= MAX_TAG_LEN {
            match self.window.get(self.at)? {
                b'8' if self.starts_anew() => return None,
                b'=' => {
                    // 0554 is shown as it stands, and not as 554.
                    let text = Some(&self.wire()[start..]).filter(|text| !text.starts_with(b"0"));
                    let tag = Tag(digits::parse(text?)? as u32);
                    self.take(b'=');
                    return Some(tag);
                }
                digit @ b'0'..=b'9' => self.take(digit),
                b'\n' | b'\r' if self.reading.line_ends == LineEnds::Nothing && self.goes_on_below() => {
                    self.at += 1
                }
                _ => return None,
            }
        }
        None
    }

    /// Returns whether a separator ends the value.
    fn text(&mut self, tag: Option<Tag>, start: usize) -> bool {
        while let Some(byte) = self.window.get(self.at) {
            if self.at >= MAX_MESSAGE_LEN {
                self.parsed.message.is_too_long = true;
                break;
            } else if let Some(len) = self.separator(self.at, byte) {
                let is_sign = self.reading.separator.is_sign && byte != SOH;
                if is_sign && !tag.is_some_and(Tag::is_header) && !self.may_start_field(self.at + len) {
                    self.take(byte);
                    continue;
                }
                self.at += len;
                if self.reading.separator.is_padded || (is_sign && self.window.get(self.at) == Some(b' ')) {
                    self.trim(start);
                }
                return true;
            } else if (is_line_end(byte) && !self.goes_on_below())
                || (byte == b'8' && self.starts_anew())
                || self.closes(self.at, byte)
            {
                break;
            }
            self.take_escaped(byte);
        }
        self.trim(start);
        false
    }

    /// Reads the value by its length, if it has one and a separator stands where that says.
    fn data(&mut self, tag: Tag) -> bool {
        let Some(len) = self.stated_length(tag) else { return false };
        let (from, start, mut holds_sign) = (self.at, self.wire().len(), false);
        while self.wire().len() < start + len && self.at < MAX_MESSAGE_LEN {
            let Some(byte) = self.window.get(self.at) else { break };
            let Some(end) = self.padded_separator(byte) else {
                self.take_escaped(byte);
                continue;
            };
            let is_sign = self.reading.separator.is_sign && byte != SOH;
            holds_sign |= is_sign;
            if is_sign && self.reading.data == Data::SizedWithSigns {
                self.take(byte);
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
        self.parsed.holds_sign_in_data |= holds_sign;
        self.parsed.holds_trailer_in_data |=
            memchr::memmem::find(&self.wire()[start..], b"\x0110=").is_some();
        true
    }

    fn stated_length(&self, data: Tag) -> Option<usize> {
        let (tag, message) = (self.data_fields.length_of(data)?, &self.parsed.message);
        let span = message.spans.iter().rev().take(LENGTH_REACH).find(|span| span.tag == Some(tag))?;
        let len = digits::parse(message.value(span)).filter(|len| *len <= MAX_MESSAGE_LEN as u64)?;
        (self.reading.data != Data::Text && self.window.may_guess()).then_some(len as usize)
    }

    /// Takes the last separator if it is there, and looks no further, so that the message is shown at once.
    fn check_sum(&mut self) -> bool {
        let mut end =
            self.window.skip(self.at, 8, |byte| byte.is_ascii_alphanumeric() || b"*?".contains(&byte));
        if self.window.get(end).is_some_and(|byte| !is_line_end(byte) && self.separator(end, byte).is_none())
        {
            end = end.min(self.at + 3);
        }
        while self.at < end && !self.starts_anew() {
            self.take(self.window.bytes()[self.at]);
        }
        let at = if self.reading.separator.is_padded { skip_spaces(self.window, self.at) } else { self.at };
        let byte = self.window.get(at).filter(|byte| !is_line_end(*byte));
        self.at = byte.and_then(|byte| self.separator(at, byte)).map_or(self.at, |len| at + len);
        false
    }

    /// Passes over spaces and wrapped lines, and returns whether the message goes on.
    fn reach_next_field(&mut self) -> bool {
        while let Some(byte) = self.window.get(self.at) {
            if self.at >= MAX_MESSAGE_LEN || self.parsed.message.spans.len() >= MAX_FIELDS {
                self.parsed.message.is_too_long = true;
                return false;
            } else if !byte.is_ascii_whitespace() {
                return !self.closes(self.at, byte) && !self.window.has(self.at, b"8=");
            } else if is_line_end(byte) && !self.goes_on_below() {
                return false;
            }
            self.at += 1;
        }
        false
    }

    /// Whether the lines below bring this message's CheckSum before they start another.
    fn goes_on_below(&mut self) -> bool {
        if self.at < self.trailer_at {
            return true;
        }
        if !self.window.has(0, b"8=FIX") || !self.window.may_guess() {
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
                return !syntax::starts_anew(self.window, at, &self.reading.separator)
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
        let found = rest.map(|rest| self.at + rest).filter(|at| self.window.has(at - 1, b"\x0110="));
        found.inspect(|at| self.trailer_at = *at).is_some()
    }

    /// Whether a tag stands here, or as much of one as the line holds.
    fn may_start_field(&mut self, at: usize) -> bool {
        let start = skip_spaces(self.window, at);
        let end = self.window.skip(start, MAX_TAG_LEN, |byte| byte.is_ascii_digit());
        self.window
            .get(end)
            .is_none_or(|byte| (byte == b'=' && end > start) || is_line_end(byte) || self.closes(end, byte))
    }

    fn closes(&mut self, at: usize, byte: u8) -> bool {
        if self.reading.closer != Some(byte) {
            return false;
        }
        let next = skip_spaces(self.window, at + 1);
        let is_quote = syntax::closer_of(byte).is_some();
        self.window.get(next).is_none_or(|next| is_line_end(next) || (is_quote && b",}])".contains(&next)))
    }

    fn starts_anew(&mut self) -> bool {
        self.at > 0 && syntax::starts_anew(self.window, self.at, &self.reading.separator)
    }

    fn separator(&mut self, at: usize, byte: u8) -> Option<usize> {
        self.reading.separator.len_at(self.window, at, byte)
    }

    /// The position behind the separator that stands here, with a space on each side if it is padded.
    fn padded_separator(&mut self, byte: u8) -> Option<usize> {
        if self.reading.separator.is_padded && byte == b' ' {
            let next = self.window.get(self.at + 1)?;
            let end = self.at + 1 + self.separator(self.at + 1, next)?;
            return Some(self.window.skip(end, 1, |byte| byte == b' '));
        }
        Some(self.at + self.separator(self.at, byte)?)
    }

    /// Takes `byte`, or the escape or line end that it starts.
    fn take_escaped(&mut self, byte: u8) {
        let Reading { has_escapes, line_ends, .. } = self.reading;
        match byte {
            b'\\' if has_escapes => {
                match syntax::unescape(self.window, self.at, &mut self.parsed.message.wire) {
                    Some(len) => self.at += len,
                    None => self.take(byte),
                }
            }
            // CSV doubles a quote.
            b'"' if has_escapes && self.window.has(self.at, b"\"\"") => {
                self.at += 1;
                self.take(byte);
            }
            b'\n' | b'\r' if line_ends == LineEnds::Nothing => self.at += 1,
            b'\r' if line_ends == LineEnds::LineFeed => {
                self.at += usize::from(self.window.has(self.at, b"\r\n"));
                self.take(b'\n');
            }
            _ => self.take(byte),
        }
    }

    fn take(&mut self, byte: u8) {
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

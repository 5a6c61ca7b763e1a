//! Finding the messages in a log. Each has a prefix: the text before it on its line.

use spinfix::Tag;
use spinfix_codec::{DataFields, MASK};

use super::message::{LoggedMessage, best_parse};
use super::syntax::{self, MAX_TAG_LEN, Separator};
use super::window::{LogWindow, StreamError};
use crate::unicode::BOM;

const MAX_PREFIX_LEN: usize = 4096;
/// A message is recognised at its first `=`, so the tag and the byte before the tag must still be in the
/// window.
const LOOK_BACK: usize = MAX_TAG_LEN + 1;

pub struct LogScanner<'a> {
    window: LogWindow<'a>,
    data_fields: &'a DataFields,
    /// The text skipped since the last message or line end.
    skipped: Vec<u8>,
    line_above: Vec<u8>,
    /// The closing quote or bracket of the last message, which may still follow.
    closer: Option<u8>,
    /// Whether the text ahead is the rest of a message that was cut off at a limit.
    is_in_value: bool,
}

impl<'a> LogScanner<'a> {
    pub fn new(window: LogWindow<'a>, data_fields: &'a DataFields) -> Self {
        Self {
            window,
            data_fields,
            skipped: Vec::new(),
            line_above: Vec::new(),
            closer: None,
            is_in_value: false,
        }
    }

    /// The next message's prefix, and the message.
    pub fn next(&mut self) -> Option<(Vec<u8>, LoggedMessage)> {
        let (start, separator) = self.find_start()?;
        let closer = self.window.slice(0..start).last().copied().and_then(syntax::closer_of);
        self.skip(start);
        let parsed = best_parse(&mut self.window, separator, closer, self.data_fields);
        self.window.consume(parsed.len);

        // A log that starts in the middle of a message may start in the middle of a password.
        let has_framing =
            matches!(parsed.message.spans().first().and_then(|span| span.tag), Some(Tag(8 | 9 | 35)));
        let is_in_value = self.is_in_value || (!has_framing && separator.ends(self.skipped.trim_ascii_end()));
        let prefix = if is_in_value { MASK } else { self.prefix(closer.is_some()) }.to_vec();
        self.skipped.clear();
        self.line_above.clear();
        self.closer = closer;
        self.is_in_value = parsed.message.is_too_long();
        Some((prefix, parsed.message))
    }

    pub fn finish(self) -> Result<(), StreamError> {
        self.window.finish()
    }

    fn find_start(&mut self) -> Option<(usize, Separator)> {
        let mut at = 0;
        loop {
            if at > LOOK_BACK {
                self.skip(at - LOOK_BACK);
                at = LOOK_BACK;
            }
            let Some(offset) = memchr::memchr3(b'=', b'\n', b'\r', &self.window.bytes()[at..]) else {
                at = self.window.bytes().len();
                if !self.window.extend() {
                    return None;
                }
                continue;
            };
            at += offset;
            if self.window.bytes()[at] != b'=' {
                self.end_line(at);
                at = 0;
            } else if let Some(found) = syntax::start_of_message(&mut self.window, at) {
                return Some(found);
            } else {
                at += 1;
            }
        }
    }

    fn skip(&mut self, len: usize) {
        let text = self.window.slice(0..len);
        // A log that was truncated while in use starts with NULs.
        let room = MAX_PREFIX_LEN - self.skipped.len();
        self.skipped.extend(text.iter().filter(|byte| **byte != 0).take(room));
        self.window.consume(len);
    }

    fn end_line(&mut self, at: usize) {
        self.skip(at);
        self.window.consume(1);
        if !self.skipped.is_empty() {
            std::mem::swap(&mut self.skipped, &mut self.line_above);
            self.skipped.clear();
        }
        self.closer = None;
        self.is_in_value = false;
    }

    /// The text before the message, without the punctuation that separates the two.
    fn prefix(&self, has_opener: bool) -> &[u8] {
        let mut text = &self.skipped[..];
        if has_opener && text.len() < MAX_PREFIX_LEN {
            text = text.split_last().map_or(text, |(_, before)| before);
        }
        if let Some(closer) = self.closer {
            text = trim(text.strip_prefix(&[closer]).unwrap_or(text));
            text = text.strip_prefix(b",").unwrap_or(text);
        }
        text = trim(text);
        match (trim(text.strip_suffix(b":").unwrap_or(text)), trim(&self.line_above)) {
            // QuickFIX's screen log has `<time, session, direction>` on a line of its own.
            ([], above @ [b'<', .., b'>']) if has_opener => above,
            (text, _) => text,
        }
    }
}

fn trim(text: &[u8]) -> &[u8] {
    text.strip_prefix(BOM).unwrap_or(text).trim_ascii()
}

//! Finding the messages in a log, each with the text before it on its line.

use spinfix::Tag;
use spinfix_codec::DataFields;

use super::message::Message;
use super::readings;
use super::secrets::MASK;
use super::syntax::{self, MAX_TAG_LEN, Separator};
use super::window::{Failure, Window};
use crate::unicode::BOM;

const MAX_PREFIX_LEN: usize = 4096;
/// A message shows at its first `=`, so its tag and the byte before that must still be in the window.
const LOOK_BACK: usize = MAX_TAG_LEN + 1;

pub struct Scanner<'a> {
    window: Window<'a>,
    data_fields: &'a DataFields,
    /// What has been passed over since the last message or line end.
    passed: Vec<u8>,
    line_above: Vec<u8>,
    /// What is still to come of the quotes or brackets round the last message.
    closer: Option<u8>,
    /// Whether the text ahead is the rest of a message that passed a limit.
    is_in_value: bool,
}

impl<'a> Scanner<'a> {
    pub fn new(window: Window<'a>, data_fields: &'a DataFields) -> Self {
        Self {
            window,
            data_fields,
            passed: Vec::new(),
            line_above: Vec::new(),
            closer: None,
            is_in_value: false,
        }
    }

    /// The next message, behind its prefix.
    pub fn next(&mut self) -> Option<(Vec<u8>, Message)> {
        let (start, separator) = self.find_start()?;
        let closer = self.window.slice(0..start).last().copied().and_then(syntax::closer_of);
        self.pass(start);
        let parsed = readings::best(&mut self.window, separator, closer, self.data_fields);
        self.window.consume(parsed.len);

        // A log that starts in the middle of a message may start in the middle of a password.
        let has_head =
            matches!(parsed.message.spans.first().and_then(|span| span.tag), Some(Tag(8 | 9 | 35)));
        let is_in_value = self.is_in_value || (!has_head && separator.ends(self.passed.trim_ascii_end()));
        let prefix = if is_in_value { MASK } else { self.prefix(closer.is_some()) }.to_vec();
        self.passed.clear();
        self.line_above.clear();
        (self.closer, self.is_in_value) = (closer, parsed.message.is_too_long);
        Some((prefix, parsed.message))
    }

    pub fn finish(self) -> Result<(), Failure> {
        self.window.finish()
    }

    fn find_start(&mut self) -> Option<(usize, Separator)> {
        let mut at = 0;
        loop {
            if at > LOOK_BACK {
                self.pass(at - LOOK_BACK);
                at = LOOK_BACK;
            }
            let Some(offset) = memchr::memchr3(b'=', b'\n', b'\r', &self.window.bytes()[at..]) else {
                at = self.window.bytes().len();
                self.window.extend().then_some(())?;
                continue;
            };
            at += offset;
            if self.window.bytes()[at] != b'=' {
                self.end_line(std::mem::take(&mut at));
            } else if let Some(found) = syntax::start_of_message(&mut self.window, at) {
                return Some(found);
            } else {
                at += 1;
            }
        }
    }

    fn pass(&mut self, len: usize) {
        let text = self.window.slice(0..len);
        // A log that was emptied while in use starts with zeros.
        let room = MAX_PREFIX_LEN - self.passed.len();
        self.passed.extend(text.iter().filter(|byte| **byte != 0).take(room));
        self.window.consume(len);
    }

    fn end_line(&mut self, at: usize) {
        self.pass(at);
        self.window.consume(1);
        if !self.passed.is_empty() {
            std::mem::swap(&mut self.passed, &mut self.line_above);
            self.passed.clear();
        }
        (self.closer, self.is_in_value) = (None, false);
    }

    /// The text before the message, without the punctuation that sets the two apart.
    fn prefix(&self, has_opener: bool) -> &[u8] {
        let mut text = &self.passed[..];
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

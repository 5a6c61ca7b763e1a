//! A message with its secrets masked, ready to be filtered and printed.

use std::borrow::Cow;

use spinfix::Tag;
use spinfix::tag::MSG_TYPE;
use spinfix_codec::{FieldMasker, MASK, find_secret};

use super::catalog::NameLookup;
use super::field::MaskedField;
use super::groups;
use super::message::LoggedMessage;
use super::problems::{self, Problem};

pub struct MessageView<'a> {
    /// Its file, if there are several.
    pub file: Option<&'a str>,
    pub prefix: Cow<'a, [u8]>,
    pub msg_type: Option<Cow<'a, [u8]>>,
    /// Flat until [`analyse`](Self::analyse) nests the groups.
    pub fields: Vec<MaskedField<'a>>,
    /// In the order of their fields, followed by the problems that have no field.
    pub problems: Vec<Problem>,
    pub names: NameLookup<'a>,
}

impl<'a> MessageView<'a> {
    pub fn new(
        file: Option<&'a str>,
        prefix: &'a [u8],
        message: &'a LoggedMessage,
        names: NameLookup<'a>,
        secret_tags: &[Tag],
    ) -> Self {
        let msg_type = message.find(MSG_TYPE).or_else(|| queued_type(prefix));
        let tags = message.spans().iter().filter_map(|span| span.tag);
        let mut masker = FieldMasker::new(msg_type, tags, secret_tags);
        let fields = message.spans().iter().enumerate().map(|(position, span)| {
            let value = message.value(span);
            let secret_start = masker.secret_start(span.tag, value);
            MaskedField {
                position,
                tag: span.tag,
                value: masked(value, secret_start),
                is_masked: secret_start.is_some(),
                entries: None,
            }
        });
        Self {
            file,
            prefix: masked(prefix, find_secret(prefix, secret_tags)),
            msg_type: msg_type.map(|code| masked(code, find_secret(code, secret_tags))),
            fields: fields.collect(),
            problems: Vec::new(),
            names,
        }
    }

    /// Nests the groups and finds the problems. It is a separate step, so that it can be skipped for a
    /// message that is filtered out.
    pub fn analyse(&mut self, message: &LoggedMessage) {
        if message.position(MSG_TYPE).is_some() || queued_type(&self.prefix).is_none() {
            self.problems = problems::find(message);
        }
        let layouts = self.names.layouts(self.msg_type.as_deref());
        self.fields = groups::nest(std::mem::take(&mut self.fields), layouts, &mut self.problems);
        self.problems.sort_by_key(|problem| problem.position.unwrap_or(usize::MAX));
    }

    pub fn msg_name(&self) -> Option<&'a str> {
        self.names.message(self.msg_type.as_deref()?)
    }

    pub fn name(&self, field: &MaskedField<'_>) -> Option<&'a str> {
        self.names.field(field.tag?)
    }

    pub fn value_name(&self, field: &MaskedField<'_>) -> Option<Cow<'a, str>> {
        self.names.value(field.tag?, &field.value)
    }
}

fn masked(text: &[u8], secret_start: Option<usize>) -> Cow<'_, [u8]> {
    match secret_start {
        Some(start) => Cow::Owned([&text[..start], MASK].concat()),
        None => Cow::Borrowed(text),
    }
}

/// A send that is queued in the journal has no header yet, so `spinfix journal dump` puts its type in the prefix.
fn queued_type(prefix: &[u8]) -> Option<&[u8]> {
    let mut words = prefix.rsplit(|byte| *byte == b' ');
    words.next()?.strip_prefix(b"msg_type=").filter(|_| words.nth(1) == Some(b"queued"))
}

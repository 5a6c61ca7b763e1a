//! What may be shown of a message.

use std::borrow::Cow;

use spinfix::Tag;
use spinfix::tag::MSG_TYPE;

use super::catalog::Names;
use super::groups;
use super::message::Message;
use super::problems::{self, Problem};
use super::secrets::Secrets;

pub struct Field<'a> {
    /// Its place among all the fields of the message.
    pub position: usize,
    /// `None` for text that is no `tag=value`.
    pub tag: Option<Tag>,
    pub value: Cow<'a, [u8]>,
    pub is_masked: bool,
    /// The entries, if it counts a group.
    pub entries: Option<Vec<Vec<Field<'a>>>>,
}

pub struct View<'a> {
    /// Its file, if there are several.
    pub file: Option<&'a str>,
    pub prefix: Cow<'a, [u8]>,
    pub msg_type: Option<Cow<'a, [u8]>>,
    /// Flat until the message is examined.
    pub fields: Vec<Field<'a>>,
    /// In the order of the fields, and then those about no field that is there.
    pub problems: Vec<Problem>,
    pub names: Names<'a>,
}

impl<'a> View<'a> {
    pub fn new(
        file: Option<&'a str>,
        prefix: &'a [u8],
        message: &'a Message,
        names: Names<'a>,
        secrets: &Secrets,
    ) -> Self {
        let msg_type = message.find(MSG_TYPE).or_else(|| queued_type(prefix));
        let values = message.spans.iter().zip(secrets.mask(message, msg_type)).enumerate();
        let fields = values.map(|(position, (span, value))| Field {
            position,
            tag: span.tag,
            is_masked: matches!(value, Cow::Owned(_)),
            value,
            entries: None,
        });
        Self {
            file,
            prefix: secrets.scrub(prefix),
            msg_type: msg_type.map(|code| secrets.scrub(code)),
            fields: fields.collect(),
            problems: Vec::new(),
            names,
        }
    }

    /// Nests the groups and finds the problems, which a message that is filtered out is spared.
    pub fn examine(&mut self, message: &Message) {
        if message.position(MSG_TYPE).is_some() || queued_type(&self.prefix).is_none() {
            self.problems = problems::of(message);
        }
        let layouts = self.names.layouts(self.msg_type.as_deref());
        self.fields = groups::nest(std::mem::take(&mut self.fields), layouts, &mut self.problems);
        self.problems.sort_by_key(|problem| problem.position.unwrap_or(usize::MAX));
    }

    pub fn msg_name(&self) -> Option<&'a str> {
        self.names.message(self.msg_type.as_deref()?)
    }

    pub fn name(&self, field: &Field<'_>) -> Option<&'a str> {
        self.names.field(field.tag?)
    }

    pub fn value_name(&self, field: &Field<'_>) -> Option<Cow<'a, str>> {
        self.names.value(field.tag?, &field.value)
    }
}

/// A send that waits in the journal has no header yet, so `spinfix journal dump` gives its type before it.
fn queued_type(prefix: &[u8]) -> Option<&[u8]> {
    let mut words = prefix.rsplit(|byte| *byte == b' ');
    words.next()?.strip_prefix(b"msg_type=").filter(|_| words.nth(1) == Some(b"queued"))
}

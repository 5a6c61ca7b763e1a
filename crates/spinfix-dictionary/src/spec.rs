//! A dictionary as its file describes it, before names are resolved.

use std::collections::HashMap;

use spinfix_codec::{MsgType, Tag, tag};

use crate::format::{Format, Pattern};
use crate::text::printable;

/// The highest tag of any standard header.
const LAST_HEADER_TAG: u32 = 1156;
/// NoHops and the members of its entries, in their order.
pub(crate) const HOP_TAGS: [u32; 4] = [627, 628, 629, 630];

/// An error in a dictionary, or a warning about something that was tolerated.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct Problem {
    /// The line of the XML, from 1.
    pub line: u32,
    /// What is wrong there, and how to fix it.
    pub cause: String,
}

impl Problem {
    pub(crate) fn new(line: u32, cause: &str) -> Self {
        Self { line, cause: printable(cause) }
    }
}

/// The definitions of one dictionary file.
#[derive(Clone, Debug, Default)]
pub struct Spec {
    /// Its fields, in the order of the file.
    pub fields: Vec<FieldSpec>,
    /// The layout of the standard header.
    pub header: Vec<Item>,
    /// The layout of the standard trailer.
    pub trailer: Vec<Item>,
    /// Its messages, in the order of the file.
    pub messages: Vec<MessageSpec>,
    /// The layout of each component, by name.
    pub components: HashMap<String, Vec<Item>>,
    pub(crate) begin_string: Option<String>,
    pub(crate) warnings: Vec<Problem>,
}

impl Spec {
    /// The version that the file declares, in the form of a BeginString.
    pub fn begin_string(&self) -> Option<&str> {
        self.begin_string.as_deref()
    }

    /// The irregularities that were tolerated.
    pub fn warnings(&self) -> &[Problem] {
        &self.warnings
    }

    /// The tags of each field name. A file may give one name to several tags.
    pub fn tags_by_name(&self) -> HashMap<&str, Vec<Tag>> {
        let mut tags = HashMap::<_, Vec<_>>::new();
        for field in &self.fields {
            let named = tags.entry(field.name.as_str()).or_default();
            if named.last() != Some(&field.tag) {
                named.push(field.tag);
            }
        }
        tags
    }

    /// The tags that the header and the trailer may contain even if the file does not list them. These are
    /// the tags that a session itself sends, because venues trim their headers. If the file's header is
    /// empty, they include every standard header and trailer tag.
    pub fn implied_tags(&self) -> impl Iterator<Item = Tag> {
        let is_session_tag = |tag: Tag| matches!(tag.0, 8 | 9 | 10 | 34 | 35 | 43 | 49 | 52 | 56 | 97 | 122);
        // The hops are a group, and not single fields.
        let is_standard_tag = |tag: Tag| (tag.is_header() || tag.is_trailer()) && !HOP_TAGS.contains(&tag.0);
        (1..=LAST_HEADER_TAG)
            .map(Tag)
            .filter(move |tag| is_session_tag(*tag) || (self.header.is_empty() && is_standard_tag(*tag)))
    }
}

/// The definition of a field.
#[derive(Clone, Debug)]
pub struct FieldSpec {
    /// Its number.
    pub tag: Tag,
    /// The name by which messages and components refer to it.
    pub name: String,
    /// What its values look like.
    pub format: Format,
    /// Each value with its name.
    pub values: Vec<(String, String)>,
    /// Whether a value that is not listed is valid too.
    pub allows_other_values: bool,
    pub(crate) also_valid: AlsoValid,
}

impl FieldSpec {
    pub(crate) fn new(tag: Tag, name: &str, format: Format) -> Self {
        let name = name.to_owned();
        let also_valid = AlsoValid::default();
        Self { tag, name, format, values: Vec::new(), allows_other_values: false, also_valid }
    }

    /// Whether validation accepts only listed values. MsgType(35) is exempt: the list of messages defines
    /// which types exist, and the values of tag 35 are often out of date.
    pub(crate) fn is_closed(&self) -> bool {
        !self.values.is_empty()
            && !self.allows_other_values
            && self.also_valid.pattern != Some(Pattern::Any)
            && self.tag != tag::MSG_TYPE
    }

    /// Every value that validation treats as listed.
    pub(crate) fn valid_values(&self) -> impl Iterator<Item = &str> {
        self.values.iter().map(|(value, _)| value).chain(&self.also_valid.values).map(String::as_str)
    }
}

/// What validation accepts in addition to a field's public definition. Code generation does not see it.
#[derive(Clone, Debug, Default)]
pub(crate) struct AlsoValid {
    pub(crate) values: Vec<String>,
    pub(crate) pattern: Option<Pattern>,
    pub(crate) format: Option<Format>,
}

/// The definition of a message.
#[derive(Clone, Debug)]
pub struct MessageSpec {
    /// Its type.
    pub msg_type: MsgType,
    /// Its name.
    pub name: String,
    /// The layout of its body.
    pub items: Vec<Item>,
}

/// A reference to a field, component or group in a layout.
#[derive(Clone, Debug)]
pub struct Item {
    /// The name of the field, of the component, or of the group's counter.
    pub name: String,
    /// Which of the three it is.
    pub kind: ItemKind,
    /// Whether it must be present whenever its parent is.
    pub required: bool,
    /// The line of the XML, or 0 in a standard dictionary.
    pub line: u32,
}

/// What an [`Item`] refers to.
#[derive(Clone, Debug)]
pub enum ItemKind {
    /// One field.
    Field,
    /// The items of a component.
    Component,
    /// A repeating group, with the layout of an entry.
    Group(Vec<Item>),
}

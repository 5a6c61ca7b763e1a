//! A dictionary as its file describes it, before names are resolved.

use std::collections::HashMap;

use spinfix_codec::{MsgType, Tag, tag};

use crate::format::{Format, Pattern};
use crate::text::printable;

/// The highest tag of any standard header.
const LAST_HEADER_TAG: u32 = 1156;
/// NoHops and the members of its entries, in their order.
pub(crate) const HOP_TAGS: [u32; 4] = [627, 628, 629, 630];

/// Something wrong with a dictionary: an error, or a warning where a choice was made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct Problem {
    /// The line of the XML, from 1.
    pub line: u32,
    /// What is wrong there, and how to mend it.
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
    /// The version that the file declares, spelled as a BeginString.
    pub fn begin_string(&self) -> Option<&str> {
        self.begin_string.as_deref()
    }

    /// The oddities that were accepted.
    pub fn warnings(&self) -> &[Problem] {
        &self.warnings
    }

    /// The tags that each field's name stands for. A file may give one name to several.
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

    /// The fields that the header and the trailer may hold although the file does not list them: what a session
    /// itself may send, since venues trim their headers, and every standard one if the header is empty.
    pub fn implied_tags(&self) -> impl Iterator<Item = Tag> {
        let of_session = |tag: Tag| matches!(tag.0, 8 | 9 | 10 | 34 | 35 | 43 | 49 | 52 | 56 | 97 | 122);
        // The hops are a group, and not single fields.
        let of_standard = |tag: Tag| (tag.is_header() || tag.is_trailer()) && !HOP_TAGS.contains(&tag.0);
        (1..=LAST_HEADER_TAG)
            .map(Tag)
            .filter(move |tag| of_session(*tag) || (self.header.is_empty() && of_standard(*tag)))
    }
}

/// The definition of a field.
#[derive(Clone, Debug)]
pub struct FieldSpec {
    /// Its number.
    pub tag: Tag,
    /// The name by which layouts mention it.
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
        let (name, also_valid) = (name.to_owned(), AlsoValid::default());
        Self { tag, name, format, values: Vec::new(), allows_other_values: false, also_valid }
    }

    /// Whether validation holds its values to a list. The list of messages says which types exist; the values of
    /// tag 35 often lag behind it.
    pub(crate) fn is_closed(&self) -> bool {
        !self.values.is_empty()
            && !self.allows_other_values
            && self.also_valid.pattern != Some(Pattern::Any)
            && self.tag != tag::MSG_TYPE
    }

    /// Each value that validation finds on its list.
    pub(crate) fn valid_values(&self) -> impl Iterator<Item = &str> {
        self.values.iter().map(|(value, _)| value).chain(&self.also_valid.values).map(String::as_str)
    }
}

/// What validation accepts beyond a field's public definition, from which code is generated.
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

/// A mention of a field, component or group in a layout.
#[derive(Clone, Debug)]
pub struct Item {
    /// The name of the field, of the component, or of the group's counter.
    pub name: String,
    /// Which of the three it is.
    pub kind: ItemKind,
    /// Whether it must be there wherever its parent is.
    pub required: bool,
    /// The line of the XML, or 0 in a standard dictionary.
    pub line: u32,
}

/// What an [`Item`] mentions.
#[derive(Clone, Debug)]
pub enum ItemKind {
    /// One field.
    Field,
    /// The items of a component.
    Component,
    /// A repeating group, with the layout of an entry.
    Group(Vec<Item>),
}

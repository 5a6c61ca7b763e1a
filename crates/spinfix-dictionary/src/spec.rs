//! A dictionary as its file describes it, before names are resolved.

use std::collections::HashMap;

use spinfix_codec::{MsgType, Tag};

use crate::format::Format;

/// Something wrong with a dictionary: an error, or a warning where a choice was made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct Problem {
    /// The line of the XML, from 1.
    pub line: u32,
    /// What is wrong there.
    pub cause: String,
}

/// The definitions of one dictionary file.
#[derive(Clone, Debug, Default)]
pub struct Spec {
    pub(crate) fields: Vec<FieldSpec>,
    pub(crate) header: Vec<Item>,
    pub(crate) trailer: Vec<Item>,
    pub(crate) messages: Vec<MessageSpec>,
    pub(crate) components: HashMap<String, Vec<Item>>,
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
}

#[derive(Clone, Debug)]
pub(crate) struct FieldSpec {
    pub(crate) tag: Tag,
    pub(crate) name: String,
    pub(crate) format: Format,
    /// Each value with its name.
    pub(crate) values: Vec<(String, String)>,
    pub(crate) allows_other_values: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct MessageSpec {
    pub(crate) msg_type: MsgType,
    pub(crate) name: String,
    pub(crate) items: Vec<Item>,
}

/// A mention of a field, component or group in a layout.
#[derive(Clone, Debug)]
pub(crate) struct Item {
    pub(crate) name: String,
    pub(crate) kind: ItemKind,
    pub(crate) required: bool,
    pub(crate) line: u32,
}

#[derive(Clone, Debug)]
pub(crate) enum ItemKind {
    Field,
    Component,
    Group(Vec<Item>),
}

//! A compiled dictionary.

use std::collections::BTreeMap;
use std::fmt;

use spinfix_codec::{DataFields, MsgType, Tag};

use crate::format::ValueSet;
use crate::scope::Scope;
use crate::spec::FieldSpec;

/// The tables that validate one version's messages and name their parts.
pub struct Dictionary {
    pub(crate) fields: BTreeMap<Tag, FieldSpec>,
    /// Sorted by type.
    pub(crate) messages: Vec<MessageLayout>,
    /// For each type of one ASCII character, which most are, its place in `messages`.
    pub(crate) by_character: [Option<u16>; 128],
    pub(crate) groups: Vec<Scope>,
    pub(crate) value_sets: Vec<ValueSet>,
    pub(crate) data_fields: DataFields,
}

pub(crate) struct MessageLayout {
    pub(crate) msg_type: MsgType,
    pub(crate) name: String,
    pub(crate) scope: Scope,
}

impl Dictionary {
    /// The fields that this dictionary's messages read by length.
    pub fn data_fields(&self) -> &DataFields {
        &self.data_fields
    }

    /// The name of a message type, if it is defined.
    pub fn message_name(&self, msg_type: MsgType) -> Option<&str> {
        self.layout(msg_type).map(|layout| layout.name.as_str())
    }

    /// The name of a field, if it is defined.
    pub fn field_name(&self, tag: Tag) -> Option<&str> {
        self.fields.get(&tag).map(|field| field.name.as_str())
    }

    /// The name of one of a field's values, if it is listed.
    pub fn value_name(&self, tag: Tag, value: &[u8]) -> Option<&str> {
        let (_, name) = self.fields.get(&tag)?.values.iter().find(|(known, _)| known.as_bytes() == value)?;
        Some(name)
    }

    #[inline]
    pub(crate) fn layout(&self, msg_type: MsgType) -> Option<&MessageLayout> {
        self.messages.get(match *msg_type.as_bytes() {
            [character] => usize::from((*self.by_character.get(usize::from(character))?)?),
            _ => self.messages.binary_search_by_key(&msg_type, |layout| layout.msg_type).ok()?,
        })
    }
}

impl fmt::Debug for Dictionary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Dictionary({} messages, {} fields)", self.messages.len(), self.fields.len())
    }
}

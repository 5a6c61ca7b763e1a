//! A compiled dictionary.

mod compile;
mod scope;
mod validate;

use std::collections::BTreeMap;
use std::fmt;

use spinfix_codec::{DataFields, MsgType, Tag};

use self::scope::Scope;
pub use self::validate::{Checks, validate_structure};
use crate::format::ValueSet;
use crate::spec::FieldSpec;

/// The tables for validating one version's messages, and for naming their fields and values.
pub struct Dictionary {
    fields: BTreeMap<Tag, FieldSpec>,
    /// Sorted by type.
    messages: Vec<MessageLayout>,
    /// The index in `messages` of each one-character type. Most types have one character.
    by_character: [Option<u16>; 128],
    groups: Vec<Scope>,
    value_sets: Vec<ValueSet>,
    data_fields: DataFields,
}

struct MessageLayout {
    msg_type: MsgType,
    name: String,
    scope: Scope,
}

impl Dictionary {
    /// The data fields of this dictionary, with their length fields.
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
    fn layout(&self, msg_type: MsgType) -> Option<&MessageLayout> {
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

//! Which members get methods.

use crate::field::Field;
use crate::model::{Member, Model, Scope};

/// A member that has methods.
pub(super) struct Accessor<'m> {
    pub(super) member: &'m Member,
    pub(super) field: &'m Field<'m>,
    /// The length field that goes with a data field.
    pub(super) length: Option<&'m Member>,
}

/// The members of `scope` that get methods. A length field gets none: its data field takes its position.
///
/// A data field is treated as text if the scope has no length field for it, because the peer would reject the
/// length. It is also text if it starts an entry, because its length cannot come before it.
pub(super) fn accessors_of<'m>(model: &'m Model, scope: &'m Scope, is_entry: bool) -> Vec<Accessor<'m>> {
    let length_of = |data: &Member| {
        let length = scope.get(model.data_fields.length_of(data.tag)?)?;
        let opens_entry = is_entry && scope.members()[0].tag == data.tag;
        (data.entry.is_none() && length.entry.is_none() && !opens_entry).then_some(length)
    };
    let pairs: Vec<_> = scope.members().iter().filter_map(|data| Some((length_of(data)?, data))).collect();
    let mut accessors = Vec::new();
    for member in scope.members().iter().filter(|member| length_of(member).is_none()) {
        let mut data_fields = pairs.iter().filter(|(length, _)| length.tag == member.tag).peekable();
        let plain = data_fields.peek().is_none().then_some((None, member));
        for (length, member) in data_fields.map(|(length, data)| (Some(*length), *data)).chain(plain) {
            // The session's tags are in every header, even if the dictionary does not define them. Those get
            // no methods.
            if let Some(field) = model.fields.get(&member.tag) {
                accessors.push(Accessor { member, field, length });
            }
        }
    }
    accessors
}

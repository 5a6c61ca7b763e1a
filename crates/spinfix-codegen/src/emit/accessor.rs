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

/// The members of `scope` but for length fields, whose data fields take their places.
///
/// A data field whose length the scope lacks is text, since the peer would refuse the length. So is one that
/// opens an entry, since its length cannot stand before it.
pub(super) fn of<'m>(model: &'m Model, scope: &'m Scope, is_entry: bool) -> Vec<Accessor<'m>> {
    let length_of = |data: &Member| {
        let length = scope.get(model.data_fields.length_of(data.tag)?)?;
        let opens_entry = is_entry && scope.members[0].tag == data.tag;
        (data.entry.is_none() && length.entry.is_none() && !opens_entry).then_some(length)
    };
    let pairs: Vec<_> = scope.members.iter().filter_map(|data| Some((length_of(data)?, data))).collect();
    let mut accessors = Vec::new();
    for member in scope.members.iter().filter(|member| length_of(member).is_none()) {
        let mut measured = pairs.iter().filter(|(length, _)| length.tag == member.tag).peekable();
        let plain = measured.peek().is_none().then_some((None, member));
        for (length, member) in measured.map(|(length, data)| (Some(*length), *data)).chain(plain) {
            // The session's fields are in every header, even where the dictionary does not define them.
            accessors.extend(model.fields.get(&member.tag).map(|field| Accessor { member, field, length }));
        }
    }
    accessors
}

//! Fields that the standard lists in a message and `hotfix-dictionary` omits. All are optional, so adding
//! them only adds methods to generated code.

use spinfix_codec::Tag;

use crate::format::Format;
use crate::spec::{FieldSpec, Item, ItemKind, Spec};

const TRANSPORT_FIELDS: [(u32, &str, Format); 11] = [
    (925, "NewPassword", Format::Text),
    (1156, "ApplExtID", Format::Int),
    (1400, "EncryptedPasswordMethod", Format::Int),
    (1401, "EncryptedPasswordLen", Format::Length),
    (1402, "EncryptedPassword", Format::Data),
    (1403, "EncryptedNewPasswordLen", Format::Length),
    (1404, "EncryptedNewPassword", Format::Data),
    (1406, "RefApplExtID", Format::Int),
    (1407, "DefaultApplExtID", Format::Int),
    (1408, "DefaultCstmApplVerID", Format::Text),
    (1409, "SessionStatus", Format::Int),
];

const TRANSPORT_MEMBERS: [(&str, &str); 3] = [
    ("Reject", "RefApplVerID RefApplExtID RefCstmApplVerID"),
    ("Logout", "SessionStatus"),
    (
        "Logon",
        "NewPassword EncryptedPasswordMethod EncryptedPasswordLen EncryptedPassword EncryptedNewPasswordLen
        EncryptedNewPassword SessionStatus DefaultApplExtID DefaultCstmApplVerID Text EncodedTextLen EncodedText",
    ),
];

pub(super) fn add_to_transport(spec: &mut Spec) {
    spec.fields.extend(TRANSPORT_FIELDS.map(|(tag, name, format)| FieldSpec::new(Tag(tag), name, format)));
    spec.header.push(optional("ApplExtID"));
    for (name, members) in TRANSPORT_MEMBERS {
        if let Some(message) = spec.messages.iter_mut().find(|message| message.name == name) {
            message.items.extend(members.split_whitespace().map(optional));
        }
    }
}

/// From FIX 5.0 on, LegPrice is the last field of InstrumentLeg. An entry that already lists it is not
/// changed.
pub(super) fn add_leg_price(spec: &mut Spec) {
    let messages = spec.messages.iter_mut().map(|message| &mut message.items);
    for items in messages.chain(spec.components.values_mut()) {
        add_leg_price_to(items);
    }
}

fn add_leg_price_to(items: &mut Vec<Item>) {
    if let Some(leg) = items.iter().position(|item| item.name == "InstrumentLeg")
        && !items.iter().any(|item| item.name == "LegPrice")
    {
        items.insert(leg + 1, optional("LegPrice"));
    }
    for item in items {
        if let ItemKind::Group(entry) = &mut item.kind {
            add_leg_price_to(entry);
        }
    }
}

fn optional(name: &str) -> Item {
    Item { name: name.to_owned(), kind: ItemKind::Field, required: false, line: 0 }
}

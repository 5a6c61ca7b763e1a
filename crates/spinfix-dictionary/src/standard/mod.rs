//! The standard dictionaries. They come from the `hotfix-dictionary` crate, with its omissions filled in.

mod members;
mod values;

use hotfix_dictionary::{Dictionary as Source, LayoutItem, LayoutItemKind};
use spinfix_codec::{MsgType, Tag};

use crate::format::Format;
use crate::spec::{FieldSpec, Item, ItemKind, MessageSpec, Spec};
use crate::version::ApplVerId;

/// Times with a time zone, to which `hotfix-dictionary` wrongly gives the UTC types.
const ZONED_TIME_TAGS: [u32; 6] = [1079, 1132, 1212, 1213, 1253, 1405];

pub(crate) fn application(version: ApplVerId) -> Option<Spec> {
    let mut spec = convert(&match version {
        ApplVerId::Fix40 => Source::fix40(),
        ApplVerId::Fix41 => Source::fix41(),
        ApplVerId::Fix42 => Source::fix42(),
        ApplVerId::Fix43 => Source::fix43(),
        ApplVerId::Fix44 => Source::fix44(),
        ApplVerId::Fix50 => Source::fix50(),
        ApplVerId::Fix50Sp1 => Source::fix50sp1(),
        ApplVerId::Fix50Sp2 => Source::fix50sp2(),
        ApplVerId::Latest => return None,
    });
    values::add_to_application(&mut spec.fields, version);
    if version >= ApplVerId::Fix50 {
        members::add_leg_price(&mut spec);
    }
    Some(spec)
}

pub(crate) fn transport() -> Spec {
    let mut spec = convert(&Source::fixt11());
    values::add_to_transport(&mut spec.fields);
    members::add_to_transport(&mut spec);
    spec
}

fn convert(source: &Source) -> Spec {
    let mut spec = Spec { begin_string: Some(source.version().to_owned()), ..Spec::default() };
    for field in source.fields() {
        let tag = field.tag().get();
        let format = Format::of_type(field.data_type().name()).filter(|_| !ZONED_TIME_TAGS.contains(&tag));
        let values = field.enums().into_iter().flatten();
        let format = format.unwrap_or_default().in_version(Some(source.version()));
        spec.fields.push(FieldSpec {
            values: values.map(|value| (value.value().to_owned(), value.description().to_owned())).collect(),
            ..FieldSpec::new(Tag(tag), field.name(), format)
        });
    }
    for component in source.components() {
        spec.components.insert(component.name().to_owned(), component.items().map(item).collect());
    }
    spec.header = spec.components.remove("StandardHeader").unwrap_or_default();
    spec.trailer = spec.components.remove("StandardTrailer").unwrap_or_default();
    for message in source.messages() {
        if let Some(msg_type) = MsgType::from_bytes(message.msg_type().as_bytes()) {
            let name = message.name().to_owned();
            let items = message.layout().map(item).collect();
            spec.messages.push(MessageSpec { msg_type, name, items });
        }
    }
    spec
}

fn item(source: LayoutItem<'_>) -> Item {
    let (name, kind) = match source.kind() {
        LayoutItemKind::Field(field) => (field.name().to_owned(), ItemKind::Field),
        LayoutItemKind::Component(component) => (component.name().to_owned(), ItemKind::Component),
        LayoutItemKind::Group(count, items) => {
            (count.name().to_owned(), ItemKind::Group(items.into_iter().map(item).collect()))
        }
    };
    Item { name, kind, required: source.required(), line: 0 }
}

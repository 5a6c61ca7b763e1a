//! The methods of a writer, whose only field is its `Draft`. A member's number is its position among the
//! setters.

use spinfix_codec::{Tag, WriteError, Writer};

use super::accessor::Accessor;
use super::code::{Code, put};
use super::types;
use crate::field::Scalar;
use crate::names::writer_of;

/// Keeps the accessors of the fields that an application may write.
pub(super) fn writable(mut accessors: Vec<Accessor>) -> Vec<Accessor> {
    accessors.retain(|accessor| !is_reserved(accessor.member.tag));
    accessors
}

fn is_reserved(tag: Tag) -> bool {
    let mut writer = Writer::new(&mut []);
    writer.set(tag, true);
    matches!(writer.finish(), Err(WriteError::Reserved(_)))
}

/// The trait bound of a closure that takes and returns `writer`. `more` lists its other parameters.
pub(super) fn closure(kind: &str, writer: &str, more: &str) -> String {
    format!("impl for<'x, 'y, 'z> {kind}(&'x mut {writer}<'y, 'z>{more}) -> &'x mut {writer}<'y, 'z>")
}

/// Declares a writer, and opens its `impl` block. The caller has already emitted its doc comment.
pub(super) fn open(code: &mut Code, writer: &str) {
    put!(code, "#[derive(Debug)]", "pub struct {writer}<'d, 'b>(spinfix::typed::Draft<'d, 'b>);", "");
    put!(code, "impl {writer}<'_, '_> {{", "/// Sets a field that the dictionary does not list here.");
    put!(code, "#[inline(always)]");
    put!(code, "pub fn set(&mut self, tag: spinfix::Tag, value: impl spinfix::ToValue) -> &mut Self {{");
    put!(code, "self.0.unlisted(tag, value);", "self", "}}");
}

pub(super) fn emit(code: &mut Code, accessors: &[Accessor]) {
    for (number, accessor) in accessors.iter().enumerate() {
        let presence = if is_required(accessor) { "required" } else { "optional" };
        setter(code, accessor, presence, &call(number, accessor));
    }
}

/// The setters of header fields that a body lists too.
pub(super) fn emit_for_header<'m>(code: &mut Code, accessors: impl Iterator<Item = &'m Accessor<'m>>) {
    for accessor in accessors {
        let arguments = if accessor.member.entry.is_some() { "items, &mut fill" } else { "value" };
        let call = format!("self.header(|header| header.{}({arguments}));", accessor.field.method);
        setter(code, accessor, "in the header", &call);
    }
}

/// The statements that check a writer called `draft`.
pub(super) fn emit_checks(code: &mut Code, accessors: &[Accessor]) {
    for (number, accessor) in accessors.iter().enumerate().filter(|(_, accessor)| is_required(accessor)) {
        let tag = types::tag(accessor.member.tag);
        put!(code, "draft.0.require({number}, {tag});");
    }
}

fn is_required(accessor: &Accessor) -> bool {
    accessor.member.is_required || accessor.length.is_some_and(|length| length.is_required)
}

fn setter(code: &mut Code, accessor: &Accessor, note: &str, call: &str) {
    let method = &accessor.field.method;
    let title = types::title(accessor.field);
    let more = match accessor {
        _ if accessor.member.entry.is_some() => {
            " `fill` writes an entry for each item. The count field is written automatically.".into()
        }
        Accessor { length: Some(length), .. } => format!(" Its length goes in tag {}.", length.tag.0),
        _ => String::new(),
    };
    let (generics, parameters) = signature(accessor);
    put!(code, "", "/// {title}, {note}.{more}", "#[inline(always)]");
    put!(code, "pub fn {method}{generics}(&mut self, {parameters}) -> &mut Self {{", "{call}", "self", "}}");
}

fn signature(Accessor { member, field, length }: &Accessor) -> (&'static str, String) {
    if let Some(entry) = &member.entry {
        let fill = closure("FnMut", &format!("super::groups::{}", writer_of(&entry.name)), ", T");
        return ("<T>", format!("items: impl IntoIterator<Item = T>, mut fill: {fill}"));
    }
    if length.is_some() {
        return (
            "",
            "value: impl spinfix::typed::Input<spinfix::typed::Text, Value: AsRef<[u8]>>".to_owned(),
        );
    }
    let input = match field.scalar == Scalar::Text && field.enum_name.is_none() {
        true => "impl spinfix::typed::Input<spinfix::typed::Text>".to_owned(),
        false => format!("impl spinfix::typed::Input<{}>", types::value(field)),
    };
    let value = if field.has_words() { format!("impl IntoIterator<Item = {input}>") } else { input };
    (if field.enum_borrows() { "<'a>" } else { "" }, format!("value: {value}"))
}

fn call(number: usize, accessor @ Accessor { member, field, length }: &Accessor) -> String {
    let tag = types::tag(member.tag);
    if let Some(entry) = &member.entry {
        let write = format!("super::groups::{}::write(writer, item, &mut fill)", writer_of(&entry.name));
        format!(
            "self.0.group({number}, {tag}, {}, items.into_iter(), |writer, item| {write});",
            is_required(accessor)
        )
    } else if let Some(length) = length {
        format!("self.0.data({number}, {}, {tag}, value.into_value());", types::tag(length.tag))
    } else if field.has_words() {
        format!(
            "self.0.words({number}, {tag}, value.into_iter().filter_map(spinfix::typed::Input::into_value));"
        )
    } else {
        format!("self.0.field({number}, {tag}, value.into_value());")
    }
}

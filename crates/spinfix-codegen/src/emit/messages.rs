//! A reader and a writer for each message and for the header, and the enum of all readers.

use std::collections::BTreeSet;

use super::accessor::{Accessor, accessors_of};
use super::code::{Code, put, quoted};
use super::{getters, setters};
use crate::model::{Message, Model, Scope};
use crate::names::writer_of;

const READ: &str = "pub fn read(message: spinfix::Message<'a>) -> Result<Self, spinfix::Reject> {";

pub(super) fn emit(code: &mut Code, model: &Model) {
    let header_setters = setters::writable(accessors_of(model, &model.header, false));
    any_message(code, model);
    for message in &model.messages {
        let mut accessors = setters::writable(accessors_of(model, &message.body, false));
        accessors.retain(|accessor| model.header.get(accessor.member.tag).is_none());
        let ordered = put_shared_first(&mut accessors, &message.body);
        reader(code, model, message);
        entry_points(code, message, &accessors, ordered);
        writer(code, message, &accessors, &header_setters);
    }
    header(code, model, &header_setters);
}

fn title(Message { spec, .. }: &Message) -> String {
    format!("{} ({})", quoted(&spec.name), quoted(format_args!("35={}", spec.msg_type)))
}

fn any_message(code: &mut Code, model: &Model) {
    put!(code, "/// A reader for any of the messages that were generated.", "#[derive(Clone, Copy, Debug)]");
    put!(code, "pub enum AnyMessage<'a> {{");
    for message in &model.messages {
        let name = &message.name;
        let title = title(message);
        put!(code, "/// {title}.", "{name}({name}<'a>),");
    }
    put!(code, "}}", "", "impl<'a> AnyMessage<'a> {{");
    put!(
        code,
        "/// The reader for `message`. Any other type is refused as unsupported.",
        "#[inline]",
        "{READ}"
    );
    put!(code, "match message.msg_type() {{");
    for Message { name, .. } in &model.messages {
        put!(code, "{name}::MSG_TYPE => Ok(Self::{name}({name}(*message))),");
    }
    put!(code, "_ => Err(spinfix::Reject::unsupported_message_type()),", "}}", "}}", "}}");
}

fn reader(code: &mut Code, model: &Model, message: &Message) {
    let name = &message.name;
    let title = title(message);
    let layout = format!("&super::layouts::messages::{name}");
    let msg_type = String::from_utf8_lossy(message.spec.msg_type.as_bytes());
    put!(code, "", "/// Reads {title}. `From` accepts any fields without checking their MsgType.");
    getters::declare(code, name);
    put!(code, "", "impl<'a> {name}<'a> {{", "/// Its type.");
    put!(code, "pub const MSG_TYPE: spinfix::MsgType = spinfix::MsgType::new({msg_type:?});", "");
    put!(
        code,
        "/// A reader for `message`. Any other type is refused as unsupported.",
        "#[inline]",
        "{READ}"
    );
    put!(code, "match message.msg_type() {{", "{name}::MSG_TYPE => Ok(Self(*message)),");
    put!(code, "_ => Err(spinfix::Reject::unsupported_message_type()),", "}}", "}}", "");
    put!(code, "/// Its header.", "#[inline]", "pub fn header(&self) -> Header<'a> {{");
    put!(code, "Header(self.0, {layout})", "}}");
    getters::emit(code, &accessors_of(model, &message.body, false), &layout, message.whole.nested_tags());
    put!(code, "}}");
}

/// Emits `reply`, `send` and `write`, which pass a writer to a closure.
fn entry_points(code: &mut Code, message: &Message, accessors: &[Accessor], ordered: usize) {
    let name = &message.name;
    let writer = writer_of(name);
    let marks = accessors.len();
    let fill = setters::closure("FnOnce", &writer, "");
    put!(code, "", "impl {name}<'_> {{");
    if !message.spec.msg_type.is_session() {
        put!(code, "/// `Outbox::reply` with this message.", "#[inline]");
        put!(code, "pub fn reply(out: &mut spinfix::Outbox<'_>, fill: {fill}) -> spinfix::Replied {{");
        put!(code, "out.reply(Self::MSG_TYPE, |writer| Self::write(writer, fill))", "}}", "");
        put!(code, "/// `Outbox::send` with this message.", "#[inline]");
        let returned = "Result<spinfix::SendToken, spinfix::SendError>";
        put!(
            code,
            "pub fn send(out: &mut spinfix::Outbox<'_>, session: spinfix::SessionId, fill: {fill}) -> {returned} {{"
        );
        put!(code, "out.send(session, Self::MSG_TYPE, |writer| Self::write(writer, fill))", "}}", "");
    }
    let plain = "&'w mut spinfix::Writer<'b>";
    put!(
        code,
        "/// Adds the fields that `fill` sets to `writer`. The message fails if a required field is missing."
    );
    put!(code, "#[inline(always)]", "pub fn write<'w, 'b>(writer: {plain}, fill: {fill}) -> {plain} {{");
    put!(code, "let mut marks = [0; {marks}];");
    put!(code, "let mut draft = {writer}(spinfix::typed::Draft::message(writer, &mut marks, {ordered}));");
    put!(code, "fill(&mut draft);");
    setters::emit_checks(code, accessors);
    put!(code, "writer", "}}", "}}");
}

fn writer(code: &mut Code, message: &Message, accessors: &[Accessor], header: &[Accessor]) {
    let name = &message.name;
    let title = title(message);
    put!(code, "", "/// Writes {title}. [`{name}::write`] passes it to its closure.");
    setters::open(code, &writer_of(name));
    let fill = setters::closure("FnOnce", "HeaderWriter", "");
    let marks = header.len();
    put!(code, "", "/// Sets fields of the header, which go ahead of the body.", "#[inline(always)]");
    put!(code, "pub fn header(&mut self, fill: {fill}) -> &mut Self {{");
    put!(code, "self.0.header(&mut [0; {marks}], |draft| {{", "fill(&mut HeaderWriter(draft));", "}});");
    put!(code, "self", "}}");
    setters::emit(code, accessors);
    setters::emit_for_header(
        code,
        header.iter().filter(|field| message.body.get(field.member.tag).is_some()),
    );
    put!(code, "}}");
}

fn header(code: &mut Code, model: &Model, setters: &[Accessor]) {
    let nested: BTreeSet<_> =
        model.messages.iter().flat_map(|message| message.whole.nested_tags()).copied().collect();
    put!(code, "", "/// Reads the header of a message.", "#[derive(Clone, Copy, Debug)]");
    put!(code, "pub struct Header<'a>(spinfix::Fields<'a>, &'static spinfix::typed::Layout);", "");
    put!(code, "impl<'a> Header<'a> {{");
    getters::emit(code, &accessors_of(model, &model.header, false), "self.1", &nested);
    put!(code, "}}", "");
    put!(
        code,
        "/// Writes the header fields that the session does not write. None is required, because a session"
    );
    put!(code, "/// adds the header fields in its configuration.");
    setters::open(code, "HeaderWriter");
    setters::emit(code, setters);
    put!(code, "}}");
}

/// Moves to the front the members whose tag a group may also contain, followed by those groups. Returns how
/// many members that is.
fn put_shared_first(accessors: &mut [Accessor], body: &Scope) -> usize {
    let rank = |accessor: &Accessor| {
        let is_shared = [Some(accessor.member), accessor.length]
            .iter()
            .flatten()
            .any(|member| body.nested_tags().contains(&member.tag));
        match &accessor.member.entry {
            None => is_shared.then_some((0, 0)),
            Some(entry) if is_shared => Some((1, entry.scope.depth())),
            Some(entry) => entry.scope.all_tags().any(|tag| body.get(tag).is_some()).then_some((2, 0)),
        }
    };
    accessors.sort_by_cached_key(|accessor| rank(accessor).unwrap_or((3, 0)));
    accessors.partition_point(|accessor| rank(accessor).is_some())
}

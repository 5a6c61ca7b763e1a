//! A reader and a writer for the entry of each group.

use super::accessor::accessors_of;
use super::code::{Code, put};
use super::{getters, setters, types};
use crate::model::{Entry, Model};
use crate::names::writer_of;

pub(super) fn emit(code: &mut Code, model: &Model) {
    for entry in &model.entries {
        let title = types::title(&model.fields[&entry.counter]);
        put!(code, "", "/// Reads an entry of {title}.");
        reader(code, model, entry);
        put!(
            code,
            "",
            "/// Writes an entry of {title}, in the dictionary's order, whatever the order of the calls."
        );
        writer(code, model, entry);
    }
}

fn reader(code: &mut Code, model: &Model, Entry { name, scope, .. }: &Entry) {
    getters::declare(code, name);
    put!(code, "", "impl<'a> {name}<'a> {{");
    let layout = format!("&super::layouts::groups::{name}");
    getters::emit(code, &accessors_of(model, scope, true), &layout, scope.nested_tags());
    put!(code, "}}");
}

fn writer(code: &mut Code, model: &Model, Entry { name, scope, .. }: &Entry) {
    let writer = writer_of(name);
    let accessors = setters::writable(accessors_of(model, scope, true));
    setters::open(code, &writer);
    put!(
        code,
        "",
        "/// Copies a received entry unchanged. Use it instead of the other setters.",
        "#[inline]"
    );
    put!(
        code,
        "pub fn copy(&mut self, entry: {name}<'_>) -> &mut Self {{",
        "self.0.copy(entry.0);",
        "self",
        "}}"
    );
    setters::emit(code, &accessors);

    let fill = setters::closure("FnMut", &writer, ", T");
    let marks = accessors.len() + 1;
    put!(code, "", "#[inline(always)]");
    put!(code, "pub(super) fn write<T>(writer: &mut spinfix::Writer<'_>, item: T, fill: &mut {fill}) {{");
    put!(code, "let mut marks = [0; {marks}];");
    put!(code, "let mut draft = {writer}(spinfix::typed::Draft::entry(writer, &mut marks));");
    put!(code, "fill(&mut draft, item);");
    setters::emit_checks(code, &accessors);
    put!(code, "}}", "}}");
}

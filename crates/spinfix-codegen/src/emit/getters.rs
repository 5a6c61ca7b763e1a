//! The methods of a reader, whose first field is its `Fields`.

use std::collections::BTreeSet;

use spinfix_codec::Tag;

use super::accessor::Accessor;
use super::code::{Code, put};
use super::types;
use crate::field::Scalar;

/// Declares a reader that only wraps `Fields`. The caller has already emitted its doc comment.
pub(super) fn declare(code: &mut Code, name: &str) {
    put!(code, "#[derive(Clone, Copy, Debug)]", "pub struct {name}<'a>(spinfix::Fields<'a>);", "");
    put!(code, "impl<'a> From<spinfix::Fields<'a>> for {name}<'a> {{");
    put!(code, "#[inline]", "fn from(fields: spinfix::Fields<'a>) -> Self {{", "Self(fields)", "}}", "}}");
}

/// `layout` is an expression for the reader's `&Layout`, and `nested` has the tags that its groups may hold.
pub(super) fn emit(code: &mut Code, accessors: &[Accessor], layout: &str, nested: &BTreeSet<Tag>) {
    put!(code, "", "/// The fields, for access by tag.", "#[inline]");
    put!(code, "pub fn fields(&self) -> spinfix::Fields<'a> {{", "self.0", "}}");
    for accessor in accessors {
        let method = &accessor.field.method;
        let title = types::title(accessor.field);
        let fields = match nested.contains(&accessor.member.tag) {
            true => {
                format!("spinfix::typed::Layout::seek({layout}, self.0, {})", types::tag(accessor.member.tag))
            }
            false => "self.0".to_owned(),
        };
        let presence = if accessor.member.is_required { "required" } else { "optional" };
        let (return_type, body) = return_type_and_body(accessor, &fields, layout);
        put!(
            code,
            "",
            "/// {title}, {presence}.",
            "#[inline]",
            "pub fn {method}(&self) -> {return_type} {{",
            "{body}",
            "}}"
        );
    }
}

fn return_type_and_body(
    Accessor { member, field, .. }: &Accessor,
    fields: &str,
    layout: &str,
) -> (String, String) {
    let tag = types::tag(member.tag);
    let value = types::value(field);
    let result = |value: &str| format!("Result<{value}, spinfix::FieldError>");
    if let Some(entry) = &member.entry {
        let name = &entry.name;
        return (
            result(&format!("spinfix::typed::GroupEntries<'a, super::groups::{name}<'a>>")),
            format!(
                "spinfix::typed::GroupEntries::new({fields}, {layout}, {tag}, &super::layouts::groups::{name})"
            ),
        );
    }
    let words = format!("spinfix::typed::Words<'a, {value}>");
    let is_text = field.scalar == Scalar::Text && field.enum_name.is_none();
    let is_closed = field.enum_name.is_some() && !field.spec.allows_other_values;
    let map_error = if is_closed { ".map_err(spinfix::typed::unlisted)" } else { "" };
    match member.is_required {
        true if field.has_words() => {
            (result(&words), format!("Ok(spinfix::typed::Words::new({tag}, {fields}.get({tag})?))"))
        }
        false if field.has_words() => {
            (words, format!("spinfix::typed::Words::new({tag}, {fields}.find({tag}).unwrap_or_default())"))
        }
        true if is_text => (result(&value), format!("{fields}.get({tag})")),
        false if is_text => (format!("Option<{value}>"), format!("{fields}.find({tag})")),
        true => (result(&value), format!("{fields}.parse({tag}){map_error}")),
        false => (result(&format!("Option<{value}>")), format!("{fields}.parse_optional({tag}){map_error}")),
    }
}

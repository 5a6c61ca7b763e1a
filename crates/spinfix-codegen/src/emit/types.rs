//! How a field appears in source: its title, its tag and its type.

use spinfix_codec::Tag;

use super::code::quoted;
use crate::field::{Field, Scalar};

/// `ClOrdID(11)`, for a comment.
pub(super) fn title(field: &Field) -> String {
    quoted(format_args!("{}({})", field.spec.name, field.spec.tag.0))
}

pub(super) fn tag(tag: Tag) -> String {
    format!("spinfix::Tag({})", tag.0)
}

pub(super) fn scalar(scalar: Scalar, lifetime: &str) -> String {
    match scalar {
        Scalar::Text => return format!("&{lifetime} [u8]"),
        Scalar::Char => "char",
        Scalar::Boolean => "bool",
        Scalar::Int => "i64",
        Scalar::Unsigned => "u64",
        Scalar::Decimal => "spinfix::Decimal",
        Scalar::Timestamp => "spinfix::Timestamp",
        Scalar::MsgType => "spinfix::MsgType",
    }
    .to_owned()
}

/// The type of one value of the field, borrowing for `'a`.
pub(super) fn value(field: &Field) -> String {
    match &field.enum_name {
        Some(name) if field.enum_borrows() => format!("super::enums::{name}<'a>"),
        Some(name) => format!("super::enums::{name}"),
        None => scalar(field.scalar, "'a"),
    }
}

//! An enum for each field with listed values.

use super::code::{Code, put, quoted};
use super::types;
use crate::field::{Field, Scalar, Variant};
use crate::model::Model;

pub(super) fn emit(code: &mut Code, model: &Model) {
    for field in model.fields_in_use() {
        let Some(name) = &field.enum_name else { continue };
        let (generics, lifetime) = if field.enum_borrows() { ("<'a>", "'a") } else { ("", "'static") };
        let emitter = EnumEmitter {
            field,
            variants: field.variants(),
            name: format!("{name}{generics}"),
            generics,
            scalar: types::scalar(field.scalar, lifetime),
            is_open: field.spec.allows_other_values,
        };
        emitter.declare(code);
        emitter.read(code);
        emitter.write(code);
    }
}

struct EnumEmitter<'m> {
    field: &'m Field<'m>,
    variants: Vec<Variant<'m>>,
    /// With its generics.
    name: String,
    generics: &'static str,
    scalar: String,
    /// Whether the dictionary allows values that it does not list.
    is_open: bool,
}

impl EnumEmitter<'_> {
    fn declare(&self, code: &mut Code) {
        let Self { name, scalar, .. } = self;
        let title = types::title(self.field);
        put!(code, "", "/// The values of {title}.", "#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]");
        put!(code, "pub enum {name} {{");
        for Variant { name, value, description } in &self.variants {
            let wire = quoted(format_args!("{}={value}", self.field.spec.tag.0));
            let about =
                if description.is_empty() { wire } else { format!("{wire}, {}", quoted(description)) };
            put!(code, "/// {about}.", "{name},");
        }
        if self.is_open {
            put!(code, "/// A value that the dictionary allows without listing it.", "Unlisted({scalar}),");
        }
        put!(code, "}}");
    }

    fn read(&self, code: &mut Code) {
        let Self { name, scalar, .. } = self;
        put!(code, "", "impl<'a> spinfix::FromValue<'a> for {name} {{");
        put!(code, "#[inline]", "fn from_value(value: &'a [u8]) -> Option<Self> {{");
        match self.field.scalar {
            Scalar::Text => put!(code, "match value {{"),
            _ => put!(code, "match <{scalar} as spinfix::FromValue<'a>>::from_value(value)? {{"),
        }
        for variant in &self.variants {
            code.line(format_args!("{} => Some(Self::{}),", self.literal(variant), variant.name));
        }
        code.line(if self.is_open { "other => Some(Self::Unlisted(other))," } else { "_ => None," });
        put!(code, "}}", "}}", "}}");
    }

    fn write(&self, code: &mut Code) {
        let Self { name, generics, scalar, .. } = self;
        put!(code, "", "impl{generics} {name} {{", "/// The value on the wire.");
        put!(code, "#[inline]", "pub const fn value(self) -> {scalar} {{", "match self {{");
        for variant in &self.variants {
            code.line(format_args!("Self::{} => {},", variant.name, self.literal(variant)));
        }
        if self.is_open {
            put!(code, "Self::Unlisted(other) => other,");
        }
        put!(code, "}}", "}}", "}}");

        let may_hold_soh = self.is_open && self.field.scalar != Scalar::Int;
        put!(code, "", "impl{generics} spinfix::ToValue for {name} {{");
        put!(code, "const MAY_HOLD_SOH: bool = {may_hold_soh};", "");
        put!(code, "#[inline(always)]", "fn write_value(&self, out: &mut [u8]) -> Option<usize> {{");
        put!(code, "spinfix::ToValue::write_value(&self.value(), out)", "}}", "}}");
    }

    fn literal(&self, variant: &Variant) -> String {
        let bytes = variant.value.as_bytes();
        match self.field.scalar {
            Scalar::Int => variant.value.to_owned(),
            Scalar::Char => format!("{:?}", char::from(bytes[0])),
            _ => format!("b\"{}\"", bytes.escape_ascii()),
        }
    }
}

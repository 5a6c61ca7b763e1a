//! The Rust name and type of each field.

use std::collections::{BTreeMap, HashSet};

use spinfix_codec::{Tag, tag};
use spinfix_dictionary::{FieldSpec, Format};

use crate::names::Namespace;
use crate::source::Dictionaries;

/// The type of one value, or the underlying type of an enum's values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scalar {
    Text,
    Char,
    Boolean,
    Int,
    Unsigned,
    Decimal,
    Timestamp,
    MsgType,
}

pub(crate) struct Field<'a> {
    pub(crate) spec: &'a FieldSpec,
    /// The name of its getters and setters.
    pub(crate) method: String,
    pub(crate) scalar: Scalar,
    /// The name of its enum, if it has one.
    pub(crate) enum_name: Option<String>,
}

pub(crate) struct Variant<'a> {
    pub(crate) name: String,
    pub(crate) value: &'a str,
    pub(crate) description: &'a str,
}

impl<'a> Field<'a> {
    /// Names every field of the dictionary, so that names do not depend on which messages are listed. If a
    /// tag is defined twice, the later definition is used. If names collide, the lowest tag keeps the plain
    /// name.
    pub(crate) fn all(dictionaries: &'a Dictionaries) -> BTreeMap<Tag, Self> {
        let definitions =
            dictionaries.transport.iter().chain([&dictionaries.spec]).flat_map(|spec| &spec.fields);
        let specs: BTreeMap<_, _> = definitions.map(|spec| (spec.tag, spec)).collect();
        let mut methods = Namespace::methods();
        let mut enums = Namespace::types();
        let field = |(tag, spec): (Tag, &'a FieldSpec)| {
            let number = tag.0.to_string();
            let is_enum = is_enum(spec);
            let method = methods.claim(&spec.name, "Tag", &number);
            let enum_name = is_enum.then(|| enums.claim(&spec.name, "Tag", &number));
            (
                tag,
                Self {
                    spec,
                    method,
                    enum_name,
                    scalar: if is_enum { enum_scalar(spec) } else { scalar(spec) },
                },
            )
        };
        specs.into_iter().map(field).collect()
    }

    pub(crate) fn has_words(&self) -> bool {
        self.spec.format == Format::Words
    }

    /// Whether its enum has a variant that borrows a value which is not listed.
    pub(crate) fn enum_borrows(&self) -> bool {
        self.enum_name.is_some() && self.spec.allows_other_values && self.scalar == Scalar::Text
    }

    /// A value that is listed twice keeps its first name.
    pub(crate) fn variants(&self) -> Vec<Variant<'a>> {
        let mut names = Namespace::variants();
        let mut seen = HashSet::new();
        let listed = self.spec.values.iter().filter(|(value, _)| !value.is_empty() && seen.insert(value));
        let variant = |(value, description): &'a (String, String)| Variant {
            name: names.claim(description, "Value", value),
            value,
            description,
        };
        listed.map(variant).collect()
    }
}

fn values(spec: &FieldSpec) -> impl Iterator<Item = &str> {
    spec.values.iter().map(|(value, _)| value.as_str()).filter(|value| !value.is_empty())
}

fn is_enum(spec: &FieldSpec) -> bool {
    let has_names = match spec.format {
        Format::Text | Format::Char | Format::Int | Format::Unsigned => true,
        // A listed value that contains a space is valid as a whole, so it cannot be read word by word.
        Format::Words => !values(spec).any(|value| value.contains(' ')),
        _ => false,
    };
    // MsgType(35) gets no enum: the list of messages defines which types exist, and the values of tag 35 are
    // often out of date.
    has_names && spec.tag != tag::MSG_TYPE && values(spec).next().is_some()
}

fn scalar(spec: &FieldSpec) -> Scalar {
    match spec.format {
        _ if spec.tag == tag::MSG_TYPE => Scalar::MsgType,
        Format::Char => Scalar::Char,
        Format::Boolean => Scalar::Boolean,
        Format::Int => Scalar::Int,
        Format::Unsigned | Format::Length => Scalar::Unsigned,
        Format::Decimal => Scalar::Decimal,
        Format::Timestamp => Scalar::Timestamp,
        _ => Scalar::Text,
    }
}

/// The narrowest type that writes every value exactly as the dictionary does.
fn enum_scalar(spec: &FieldSpec) -> Scalar {
    let is_number = |value: &str| value.parse::<i64>().is_ok_and(|number| number.to_string() == value);
    let may_be_longer = spec.allows_other_values && spec.format != Format::Char;
    if matches!(spec.format, Format::Int | Format::Unsigned) && values(spec).all(is_number) {
        Scalar::Int
    } else if !may_be_longer && values(spec).all(|value| value.len() == 1) {
        Scalar::Char
    } else {
        Scalar::Text
    }
}

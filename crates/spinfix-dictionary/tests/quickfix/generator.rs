//! Random valid messages of a dictionary.

use std::collections::{HashMap, HashSet};

use fastrand::Rng;
use spinfix_codec::{DataFields, Tag, tag};
use spinfix_dictionary::{FieldSpec, Format, Item, ItemKind, MessageSpec, Spec};

#[derive(Clone, Debug)]
pub struct Field {
    pub tag: Tag,
    pub value: String,
    pub format: Format,
    /// How many groups enclose it.
    pub depth: usize,
    pub is_count: bool,
    pub is_listed: bool,
    /// Whether it is a data field or the length of one.
    pub is_paired: bool,
}

impl Field {
    pub fn plain(tag: Tag, value: &str) -> Self {
        let value = value.to_owned();
        Self {
            tag,
            value,
            format: Format::Text,
            depth: 0,
            is_count: false,
            is_listed: false,
            is_paired: false,
        }
    }
}

/// Adds BeginString, BodyLength and CheckSum.
pub fn frame(begin_string: &str, fields: &[Field]) -> String {
    let body: String = fields.iter().map(|field| format!("{}={}\x01", field.tag.0, field.value)).collect();
    let text = format!("8={begin_string}\x019={}\x01{body}", body.len());
    format!("{text}10={:03}\x01", text.bytes().fold(0, u8::wrapping_add))
}

pub struct Generator<'a> {
    spec: &'a Spec,
    fields: HashMap<&'a str, &'a FieldSpec>,
    data_fields: &'a DataFields,
}

/// The fields chosen so far for a message or for one entry.
struct Scope {
    fields: Vec<Field>,
    tags: HashSet<Tag>,
    depth: usize,
}

impl<'a> Generator<'a> {
    pub fn new(spec: &'a Spec, data_fields: &'a DataFields) -> Self {
        Self {
            spec,
            fields: spec.fields.iter().map(|field| (field.name.as_str(), field)).collect(),
            data_fields,
        }
    }

    /// The fields from MsgType on, without CheckSum. `transport` has the header and the trailer.
    pub fn message(&self, transport: &Self, message: &MessageSpec, rng: &mut Rng) -> Vec<Field> {
        let mut scope = Scope {
            fields: vec![Field::plain(tag::MSG_TYPE, &message.msg_type.to_string())],
            tags: [tag::BEGIN_STRING, tag::BODY_LENGTH, tag::MSG_TYPE, tag::CHECK_SUM].into(),
            depth: 0,
        };
        transport.add(&transport.spec.header, &mut scope, rng);
        self.add(&message.items, &mut scope, rng);
        transport.add(&transport.spec.trailer, &mut scope, rng);
        scope.fields
    }

    /// A random body field of the dictionary that is neither a data field nor a length field.
    pub fn any_field(&self, rng: &mut Rng) -> Field {
        loop {
            let spec = rng.choice(&self.spec.fields).unwrap();
            if !self.is_paired(spec.tag) && !spec.tag.is_header() && !spec.tag.is_trailer() {
                return self.field(spec, 0, rng);
            }
        }
    }

    fn add(&self, items: &[Item], scope: &mut Scope, rng: &mut Rng) {
        for item in items {
            let one_in = if matches!(item.kind, ItemKind::Field) { 10 } else { 3 };
            // An entry must have its first field.
            if !item.required && !scope.fields.is_empty() && rng.u8(..one_in) > 0 {
                continue;
            }
            if let ItemKind::Component = item.kind {
                self.add(&self.spec.components[&item.name], scope, rng);
                continue;
            }
            let spec = self.fields[item.name.as_str()];
            let is_length = self.is_paired(spec.tag) && spec.format != Format::Data;
            if is_length || !scope.tags.insert(spec.tag) {
                continue;
            }
            let field = self.field(spec, scope.depth, rng);
            if let ItemKind::Group(entry) = &item.kind {
                let count = rng.u8(1..=2);
                let depth = scope.depth + 1;
                scope.fields.push(Field { value: count.to_string(), is_count: true, ..field });
                for _ in 0..count {
                    let mut inner = Scope { fields: Vec::new(), tags: HashSet::new(), depth };
                    self.add(entry, &mut inner, rng);
                    scope.fields.append(&mut inner.fields);
                }
                continue;
            }
            if let Some(tag) = self.data_fields.length_of(spec.tag) {
                let value = field.value.len().to_string();
                scope.fields.push(Field { tag, value, format: Format::Length, ..field });
            }
            scope.fields.push(field);
        }
    }

    fn is_paired(&self, tag: Tag) -> bool {
        self.data_fields.iter().any(|(length, data)| tag == length || tag == data)
    }

    fn field(&self, spec: &FieldSpec, depth: usize, rng: &mut Rng) -> Field {
        let samples: &[&str] = match spec.format {
            Format::Text | Format::Words => &["A", "some text", "x=1"],
            Format::Data => &["data", "10=000"],
            Format::Char => &["A", "1"],
            Format::Boolean => &["Y", "N"],
            Format::Int => &["0", "-3", "0042"],
            Format::Unsigned | Format::Length => &["1", "007"],
            Format::Decimal => &["0", "-1.5", "100.", ".25", "0012.3400"],
            Format::Timestamp => &["20240229-23:59:59", "20240102-03:04:05.678", "20240102-03:04:05.678901"],
            Format::Date => &["20240229"],
            Format::TimeOfDay => &["23:59:59", "03:04:05.678"],
        };
        let listed = rng.choice(&spec.values).map(|(value, _)| value.as_str());
        let value = listed.or_else(|| rng.choice(samples).copied()).unwrap();
        Field {
            format: spec.format,
            depth,
            is_listed: listed.is_some(),
            is_paired: self.is_paired(spec.tag),
            ..Field::plain(spec.tag, value)
        }
    }
}

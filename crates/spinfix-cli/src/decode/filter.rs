//! Choosing messages by type and by field.

use std::str::FromStr;

use spinfix::Tag;

use super::view::{Field, View};

#[derive(clap::Args)]
pub struct Filter {
    /// Only messages of one of these types, by code or name: D,ExecutionReport
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = clap::builder::NonEmptyStringValueParser::new())]
    types: Vec<String>,
    /// Only messages with this field: 11, 11=A or Side=BUY. If it is repeated, all must be there.
    #[arg(long = "tag", value_name = "TAG[=VALUE]")]
    fields: Vec<Wanted>,
}

impl Filter {
    pub fn passes(&self, view: &View<'_>) -> bool {
        // Codes differ by letter case alone, and names do not.
        let is_type = |wanted: &String| {
            view.msg_type.as_deref() == Some(wanted.as_bytes())
                || (wanted.len() > 2 && view.msg_name().is_some_and(|name| name.eq_ignore_ascii_case(wanted)))
        };
        (self.types.is_empty() || self.types.iter().any(is_type))
            && self.fields.iter().all(|wanted| view.fields.iter().any(|field| wanted.is(field, view)))
    }
}

#[derive(Clone)]
struct Wanted {
    key: Key,
    value: Option<String>,
}

#[derive(Clone)]
enum Key {
    Number(Tag),
    Name(String),
}

impl Wanted {
    fn is(&self, field: &Field<'_>, view: &View<'_>) -> bool {
        let has_tag = match &self.key {
            Key::Number(tag) => field.tag == Some(*tag),
            Key::Name(wanted) => view.name(field).is_some_and(|name| name.eq_ignore_ascii_case(wanted)),
        };
        let has_value = |wanted: &String| {
            *field.value == *wanted.as_bytes()
                || view.value_name(field).is_some_and(|name| name.eq_ignore_ascii_case(wanted))
        };
        has_tag && self.value.as_ref().is_none_or(has_value)
    }
}

impl FromStr for Wanted {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (key, value) =
            text.split_once('=').map_or((text, None), |(key, value)| (key, Some(value.to_owned())));
        let key = match key.parse() {
            Ok(number @ 1..) => Key::Number(Tag(number)),
            _ if key.starts_with(char::is_alphabetic) => Key::Name(key.to_owned()),
            _ => return Err("it must start with a field's number or name, as in 11, 11=A or Side=BUY"),
        };
        Ok(Self { key, value })
    }
}

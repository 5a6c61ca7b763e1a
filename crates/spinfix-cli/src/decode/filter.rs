//! Choosing messages by type and by field.

use std::str::FromStr;

use spinfix::Tag;

use super::field::MaskedField;
use super::view::MessageView;

#[derive(clap::Args)]
pub struct MessageFilter {
    /// Show only messages of these types, by code or name: D,ExecutionReport
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = clap::builder::NonEmptyStringValueParser::new())]
    types: Vec<String>,
    /// Show only messages with this field: 11, 11=A or Side=BUY. If the option is repeated, all must match.
    #[arg(long = "tag", value_name = "TAG[=VALUE]")]
    fields: Vec<FieldCondition>,
}

impl MessageFilter {
    pub fn passes(&self, view: &MessageView<'_>) -> bool {
        // Codes are case-sensitive. Names are not.
        let is_type = |wanted: &String| {
            view.msg_type.as_deref() == Some(wanted.as_bytes())
                || (wanted.len() > 2 && view.msg_name().is_some_and(|name| name.eq_ignore_ascii_case(wanted)))
        };
        (self.types.is_empty() || self.types.iter().any(is_type))
            && self.fields.iter().all(|wanted| view.fields.iter().any(|field| wanted.matches(field, view)))
    }
}

#[derive(Clone)]
struct FieldCondition {
    key: FieldKey,
    value: Option<String>,
}

#[derive(Clone)]
enum FieldKey {
    Number(Tag),
    Name(String),
}

impl FieldCondition {
    fn matches(&self, field: &MaskedField<'_>, view: &MessageView<'_>) -> bool {
        let has_tag = match &self.key {
            FieldKey::Number(tag) => field.tag == Some(*tag),
            FieldKey::Name(wanted) => view.name(field).is_some_and(|name| name.eq_ignore_ascii_case(wanted)),
        };
        let has_value = |wanted: &String| {
            *field.value == *wanted.as_bytes()
                || view.value_name(field).is_some_and(|name| name.eq_ignore_ascii_case(wanted))
        };
        has_tag && self.value.as_ref().is_none_or(has_value)
    }
}

impl FromStr for FieldCondition {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (key, value) =
            text.split_once('=').map_or((text, None), |(key, value)| (key, Some(value.to_owned())));
        let key = match key.parse() {
            Ok(number @ 1..) => FieldKey::Number(Tag(number)),
            _ if key.starts_with(char::is_alphabetic) => FieldKey::Name(key.to_owned()),
            _ => return Err("it must start with a field's number or name, as in 11, 11=A or Side=BUY"),
        };
        Ok(Self { key, value })
    }
}

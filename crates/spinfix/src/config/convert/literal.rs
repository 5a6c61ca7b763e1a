//! Formatting keys and values as TOML.

use spinfix_dictionary::text::is_blank;
use toml::de::DeValue;

use crate::config::keys::ValueKind;
use crate::config::syntax::toml_value_text;

/// Formats a key. In TOML a dot makes the stem a table, so the key is quoted if the stem is also a key (`is_set`).
pub(crate) fn key(key: &str, is_set: impl Fn(&str) -> bool) -> String {
    let is_number = |suffix: &str| suffix.bytes().all(|byte| byte.is_ascii_digit());
    match key.split_once('.') {
        Some((stem, suffix)) if is_set(stem) || !is_number(suffix) => quoted(key),
        _ => key.to_owned(),
    }
}

/// Formats `text` as the TOML type that suits its key. `shown` is its usual spelling.
pub(crate) fn value(kind: &ValueKind, text: &str, shown: &str) -> String {
    match kind {
        ValueKind::Secret => quoted(text),
        _ if text.contains("${") => quoted(text),
        ValueKind::Flag if matches!(shown, "Y" | "N") => (shown == "Y").to_string(),
        ValueKind::Scalar => unquoted_literal(text, |_| true).unwrap_or_else(|| quoted(text)),
        ValueKind::List => {
            let items =
                text.split(',').map(|item| item.trim_matches(is_blank)).filter(|item| !item.is_empty());
            let items =
                items.map(|item| unquoted_literal(item, DeValue::is_integer).unwrap_or_else(|| quoted(item)));
            format!("[{}]", items.collect::<Vec<_>>().join(", "))
        }
        _ => unquoted_literal(text, DeValue::is_datetime).unwrap_or_else(|| quoted(text)),
    }
}

/// Returns `text` without quotes, if TOML reads that as a suitable type and gives back the same text.
fn unquoted_literal<'a>(text: &'a str, suits: fn(&DeValue<'a>) -> bool) -> Option<String> {
    let value = DeValue::parse(text).ok()?;
    toml_value_text(value.get_ref()).filter(|again| again == text && suits(value.get_ref()))
}

pub(crate) fn quoted(text: &str) -> String {
    let escaped = |character: char| match character {
        '"' | '\\' => format!("\\{character}"),
        _ if character.is_control() || (character != ' ' && is_blank(character)) => {
            format!("\\u{:04X}", u32::from(character))
        }
        _ => character.to_string(),
    };
    format!("\"{}\"", text.chars().map(escaped).collect::<String>())
}

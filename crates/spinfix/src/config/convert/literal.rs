//! Keys and values as TOML writes them.

use spinfix_dictionary::text::is_blank;
use toml::de::DeValue;

use crate::config::toml_syntax::text_of;
use crate::config::value::Reading;

/// A dot makes a table of the stem, so the key is quoted if its stem `is_set` too.
pub(super) fn key(key: &str, is_set: impl Fn(&str) -> bool) -> String {
    let is_number = |suffix: &str| suffix.bytes().all(|byte| byte.is_ascii_digit());
    match key.split_once('.') {
        Some((stem, suffix)) if is_set(stem) || !is_number(suffix) => quoted(key),
        _ => key.to_owned(),
    }
}

/// `text` in the type that suits its key. `shown` is its usual spelling.
pub(super) fn value(reading: &Reading, text: &str, shown: &str) -> String {
    match reading {
        Reading::Secret => quoted(text),
        _ if text.contains("${") => quoted(text),
        Reading::Flag if matches!(shown, "Y" | "N") => (shown == "Y").to_string(),
        Reading::Parsed => native(text, |_| true).unwrap_or_else(|| quoted(text)),
        Reading::List => {
            let items =
                text.split(',').map(|item| item.trim_matches(is_blank)).filter(|item| !item.is_empty());
            let items = items.map(|item| native(item, DeValue::is_integer).unwrap_or_else(|| quoted(item)));
            format!("[{}]", items.collect::<Vec<_>>().join(", "))
        }
        _ => native(text, DeValue::is_datetime).unwrap_or_else(|| quoted(text)),
    }
}

/// `text` without quotes, if TOML then reads it as a suitable type that gives the same text again.
fn native<'a>(text: &'a str, suits: fn(&DeValue<'a>) -> bool) -> Option<String> {
    let value = DeValue::parse(text).ok()?;
    text_of(value.get_ref()).filter(|again| again == text && suits(value.get_ref()))
}

pub(super) fn quoted(text: &str) -> String {
    let escaped = |character: char| match character {
        '"' | '\\' => format!("\\{character}"),
        _ if character.is_control() || (character != ' ' && is_blank(character)) => {
            format!("\\u{:04X}", u32::from(character))
        }
        _ => character.to_string(),
    };
    format!("\"{}\"", text.chars().map(escaped).collect::<String>())
}

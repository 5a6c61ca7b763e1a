//! Reading one setting's text as its type.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use spinfix_auth::Secret;
use spinfix_dictionary::text::Text;

use super::cfg_syntax::bare;
use super::document::{Document, Entry, folded};

/// The longest text for a field that we send in every header or in the Logon.
const MAX_FIELD_LEN: usize = 128;
const MAX_SECRET_LEN: usize = 1024;
const MAX_SECONDS: f64 = 1e9;

/// What is wrong with a value. It follows the key's name in the error.
pub(super) type Parsed<T> = Result<T, String>;

/// One setting as it was given. Each reader notes the value's usual spelling, which `check` shows.
pub(super) struct Value<'a> {
    entry: &'a Entry,
    document: &'a Document,
    /// What follows the name of a key that has several forms, such as the 1 of `SocketConnectHost1`.
    pub(super) suffix: &'a str,
    pub(super) shown: String,
    pub(super) warning: Option<String>,
}

impl<'a> Value<'a> {
    pub(super) fn new(entry: &'a Entry, suffix: &'a str, document: &'a Document) -> Self {
        Self { entry, document, suffix, shown: String::new(), warning: None }
    }

    pub(super) fn line(&self) -> u32 {
        self.entry.line
    }

    /// Any text.
    pub(super) fn text(&mut self) -> Parsed<String> {
        let text = expand(if self.document.is_toml { &self.entry.text } else { bare(&self.entry.text) })?;
        if text.is_empty() || text.contains(char::is_control) {
            return Err("must not be empty or hold control characters".into());
        }
        Ok(self.show(text))
    }

    /// Text that goes on the wire.
    pub(super) fn field(&mut self) -> Parsed<String> {
        Some(self.text()?)
            .filter(|text| text.len() <= MAX_FIELD_LEN)
            .ok_or(format!("is longer than {MAX_FIELD_LEN} bytes"))
    }

    /// The name of a network device. The kernel would cut a longer one, and so might take another device.
    pub(super) fn interface(&mut self) -> Parsed<String> {
        self.parsed("a device's name of at most 15 bytes", |name| (name.len() <= 15).then(|| name.to_owned()))
    }

    /// A value that `parse` recognises, which is then shown as it displays.
    pub(super) fn parsed<T: Display>(
        &mut self,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Parsed<T> {
        let text = self.text()?;
        parse(&text)
            .map(|value| self.show(value))
            .ok_or_else(|| format!("must be {expected}, not \"{text}\""))
    }

    /// Values parted by commas.
    pub(super) fn list<T>(&mut self, expected: &str, parse: impl Fn(&str) -> Option<T>) -> Parsed<Vec<T>> {
        let text = self.text()?;
        let items: Vec<_> = text.split(',').map(str::trim).filter(|item| !item.is_empty()).collect();
        if items.is_empty() {
            return Err(format!("must list {expected}"));
        }
        self.shown = items.join(", ");
        items
            .iter()
            .map(|item| parse(item).ok_or_else(|| format!("must list {expected}, not \"{item}\"")))
            .collect()
    }

    pub(super) fn flag(&mut self) -> Parsed<bool> {
        let flag =
            self.parsed(
                if self.document.is_toml { "true or false" } else { "Y or N" },
                |text| match &*folded(text) {
                    "y" | "yes" | "true" | "on" | "1" => Some('Y'),
                    "n" | "no" | "false" | "off" | "0" => Some('N'),
                    _ => None,
                },
            )?;
        Ok(flag == 'Y')
    }

    pub(super) fn number<T: Display + PartialOrd + std::str::FromStr>(
        &mut self,
        range: RangeInclusive<T>,
    ) -> Parsed<T> {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        self.parsed(&expected, |text| text.parse().ok().filter(|number| range.contains(number)))
    }

    /// Bytes, with or without a unit such as `KiB` or `M`.
    pub(super) fn size(&mut self, range: RangeInclusive<usize>) -> Parsed<usize> {
        self.parsed(
            &format!("a size from {} to {} bytes, such as 65536 or 64KiB", range.start(), range.end()),
            |text| {
                let (number, unit) =
                    text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()));
                let shift = match &*unit.trim().to_ascii_lowercase() {
                    "" | "b" => 0,
                    "k" | "kb" | "kib" => 10,
                    "m" | "mb" | "mib" => 20,
                    "g" | "gb" | "gib" => 30,
                    _ => return None,
                };
                number.parse::<usize>().ok()?.checked_mul(1 << shift).filter(|size| range.contains(size))
            },
        )
    }

    pub(super) fn seconds(&mut self) -> Parsed<Duration> {
        let in_range = |seconds: &f64| (0.001..=MAX_SECONDS).contains(seconds);
        self.parsed("a number of seconds, 0.001 or more", |text| text.parse().ok().filter(in_range))
            .map(Duration::from_secs_f64)
    }

    pub(super) fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Parsed<T> {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        let text = self.text()?;
        let found = choices.iter().find(|(name, _)| folded(name) == folded(&text));
        let (name, value) =
            found.ok_or_else(|| format!("must be one of {}, not \"{text}\"", names.join(", ")))?;
        self.show(name);
        Ok(*value)
    }

    /// A path that need not exist yet.
    pub(super) fn path(&mut self) -> Parsed<PathBuf> {
        let path = self.text()?.replace('\\', "/");
        if matches!(path.as_bytes(), [drive, b':', b'/', ..] if drive.is_ascii_alphabetic()) {
            self.warning =
                Some(format!("starts with a Windows drive, which here is a folder named \"{}\"", &path[..2]));
        }
        Ok(self.document.base.join(self.show(path)))
    }

    /// The path of a file to read. One that is not where paths start may be beside the configuration.
    pub(super) fn input_file(&mut self) -> Parsed<PathBuf> {
        let path = self.path()?;
        Ok(Some(self.document.folder.join(&self.shown))
            .filter(|beside| !path.exists() && beside.exists())
            .unwrap_or(path))
    }

    /// One line. It is taken as it stands, quotes and all, since any character may be part of it.
    pub(super) fn secret(&mut self) -> Parsed<Secret> {
        one_line(self.key()?)
    }

    /// The same from a file, without the line end.
    pub(super) fn secret_file(&mut self) -> Parsed<Secret> {
        one_line(self.key_file()?)
    }

    /// A secret of any number of lines.
    pub(super) fn key(&mut self) -> Parsed<Secret> {
        let text = &self.entry.text;
        if !self.document.is_toml && bare(text) != text {
            self.warning =
                Some("has quotes or what looks like a comment; they are taken as part of it".into());
        }
        self.shown = "***".into();
        // Only a value that is nothing but `${NAME}` comes from the environment.
        let is_variable =
            text.strip_prefix("${").and_then(|rest| rest.strip_suffix('}')).is_some_and(is_variable_name);
        not_empty(if is_variable { expand(text)? } else { text.clone() })
    }

    pub(super) fn key_file(&mut self) -> Parsed<Secret> {
        let path = self.input_file()?;
        let text =
            Text::read(&path, 1 << 20).map_err(|cause| format!("names {}, which {cause}", path.display()))?;
        not_empty(text.as_str().trim_end_matches('\n').to_owned())
    }

    fn show<T: Display>(&mut self, value: T) -> T {
        self.shown = value.to_string();
        value
    }
}

fn not_empty(text: String) -> Parsed<Secret> {
    if text.is_empty() { Err("must not be empty".into()) } else { Ok(Secret::new(text)) }
}

fn one_line(secret: Secret) -> Parsed<Secret> {
    if secret.expose().len() > MAX_SECRET_LEN || secret.expose().iter().any(u8::is_ascii_control) {
        return Err(format!(
            "must give one line of at most {MAX_SECRET_LEN} bytes, without control characters"
        ));
    }
    Ok(secret)
}

fn is_variable_name(name: &str) -> bool {
    !name.is_empty()
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || matches!(letter, '_' | '.'))
}

/// Replaces each `${NAME}` with that environment variable.
fn expand(mut text: &str) -> Parsed<String> {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once("${")
        && let Some((name, after)) = rest.split_once('}').filter(|(name, _)| is_variable_name(name))
    {
        expanded += before;
        expanded += &std::env::var(name)
            .map_err(|_| format!("needs the environment variable {name}, which is not set"))?;
        text = after;
    }
    Ok(expanded + text)
}

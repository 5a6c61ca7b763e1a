//! Reading one setting's text as its type.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use spinfix_auth::Secret;
use spinfix_codec::Tag;
use spinfix_dictionary::text::{Text, is_blank, nearest};

use super::addresses::Lookups;
use super::cfg_syntax::bare;
use super::document::{Document, Entry, folded};
use super::file_limits::MAX_SECRET_FILE_LEN;
use super::file_search::{self, Found};
use super::key::SECRET_STEMS;
use super::variables::{expand, is_variable};

/// The longest text for a field that we send in every header.
const MAX_FIELD_LEN: usize = 128;
const MAX_SECRET_LEN: usize = 1024;
/// A field of the Logon alone may hold a token or a signature.
const MAX_LOGON_FIELD_LEN: usize = 1024;
const MAX_SECONDS: f64 = 1e9;
const SECONDS: &str = "a number of seconds from 0.001 to 1000000000, such as 30 or 0.5";
/// Between the count and the delay of a step.
const TIMES: [char; 3] = ['x', 'X', '*'];

/// What is shown for a secret.
pub(super) const HIDDEN: &str = "***";
const EMPTY: &str = "must not be empty; give a value, or remove the line";
const BACKSLASH_MEND: &str = "a backslash starts an escape, so put the value in single quotes";
const GUESSED: &str = "is not UTF-8, and is read as Windows-1252; save the file as UTF-8";

/// How a key has read its value.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Reading {
    Text,
    Flag,
    /// As a number, a choice or the like.
    Parsed,
    List,
    /// With where it starts if it is relative.
    Path(PathBuf),
    /// The file that was found, which the text spells in another way.
    File(PathBuf),
    Secret,
}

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
    pub(super) reading: Reading,
    is_ignored: bool,
}

impl<'a> Value<'a> {
    pub(super) fn new(entry: &'a Entry, suffix: &'a str, document: &'a Document) -> Self {
        Self {
            entry,
            document,
            suffix,
            shown: String::new(),
            warning: None,
            reading: Reading::Text,
            is_ignored: false,
        }
    }

    pub(super) fn line(&self) -> u32 {
        self.entry.line
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entry.text.is_empty()
    }

    pub(super) fn lookups(&self) -> &'a Lookups {
        &self.document.lookups
    }

    /// Warns that the setting has no effect, and keeps it out of what `check` shows.
    pub(super) fn ignore(&mut self, cause: &str) {
        self.warning = Some(format!("is ignored: {cause}"));
        self.is_ignored = true;
    }

    pub(super) fn is_ignored(&self) -> bool {
        self.is_ignored
    }

    /// Any text.
    pub(super) fn text(&mut self) -> Parsed<String> {
        let text = expand(self.document.bare(self.entry))?;
        self.check_characters(&text)?;
        let plain = folded(&text);
        if SECRET_STEMS.iter().any(|stem| plain.contains(&format!("{stem}="))) && text.contains(is_blank) {
            return Err("runs on into a secret; put each key on a line of its own".into());
        }
        if self.entry.is_guessed && !text.is_ascii() {
            self.warning = Some(GUESSED.into());
        }
        Ok(self.show(text))
    }

    fn check_characters(&self, text: &str) -> Parsed<()> {
        // Other scripts have uses for the marks without width.
        let is_plain = text.chars().all(|letter| letter.is_ascii() || is_blank(letter));
        let is_invisible = |letter: char| is_plain && is_blank(letter) && !letter.is_whitespace();
        match text.chars().find(|letter| letter.is_control() || is_invisible(*letter)) {
            Some(_) if self.entry.is_guessed => Err("is not UTF-8; save the file as UTF-8".into()),
            Some(letter) if self.document.is_toml && letter.is_control() => {
                Err(format!("holds a control character; {BACKSLASH_MEND}"))
            }
            Some(letter) => {
                Err(format!("holds the invisible character U+{:04X}; type it again", u32::from(letter)))
            }
            None if text.is_empty() => Err(EMPTY.into()),
            None => Ok(()),
        }
    }

    /// Text that goes on the wire.
    pub(super) fn field(&mut self) -> Parsed<String> {
        self.field_of_at_most(MAX_FIELD_LEN)
    }

    pub(super) fn logon_field(&mut self) -> Parsed<String> {
        self.field_of_at_most(MAX_LOGON_FIELD_LEN)
    }

    fn field_of_at_most(&mut self, limit: usize) -> Parsed<String> {
        let text = self.text()?;
        if text.len() > limit {
            return Err(format!("is longer than the limit of {limit} bytes; shorten it"));
        } else if text.trim() != text {
            self.warning = Some("starts or ends with a space, which is sent too; remove it".into());
        } else if let Some(odd) = lookalike(&text) {
            self.warning = Some(format!("is sent as it stands, but {odd}"));
        }
        Ok(text)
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
        self.note(Reading::Parsed);
        let text = self.text()?;
        parse(text.trim())
            .map(|value| self.show(value))
            .ok_or_else(|| format!("must be {expected}, {}", not(&text)))
    }

    /// Values parted by commas.
    pub(super) fn list<T>(&mut self, expected: &str, parse: impl Fn(&str) -> Option<T>) -> Parsed<Vec<T>> {
        self.note(Reading::List);
        let text = self.text()?;
        let items: Vec<_> = text.split(',').map(str::trim).filter(|item| !item.is_empty()).collect();
        if items.is_empty() {
            return Err(format!("must list {expected}"));
        }
        self.shown = items.join(", ");
        items
            .iter()
            .map(|item| parse(item).ok_or_else(|| format!("must list {expected}, {}", not(item))))
            .collect()
    }

    pub(super) fn flag(&mut self) -> Parsed<bool> {
        self.note(Reading::Flag);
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
        self.parsed(SECONDS, |text| parse_seconds(text).filter(|seconds| *seconds > 0.0))
            .map(Duration::from_secs_f64)
    }

    /// The same, for a key to which other engines' files give 0 where they do not care.
    pub(super) fn seconds_or(&mut self, default: Duration) -> Parsed<Duration> {
        let seconds = Duration::from_secs_f64(self.parsed(SECONDS, parse_seconds)?);
        if seconds.is_zero() {
            self.ignore("it is 0, so the default is used");
        }
        Ok(if seconds.is_zero() { default } else { seconds })
    }

    /// QuickFIX/J's `3x5;15`: how often to wait for how long. `None` if the value is no list.
    pub(super) fn steps(&mut self) -> Parsed<Option<Vec<(u32, Duration)>>> {
        // In a `.cfg`, a comma may be meant for a decimal point.
        let separators: &[char] = if self.document.is_toml { &[';', ','] } else { &[';'] };
        let text = self.text()?;
        if !text.contains(separators) && !text.contains(TIMES) {
            return Ok(None);
        }
        let step = |step: &str| {
            let (count, delay) = step.split_once(TIMES).unwrap_or(("1", step));
            // QuickFIX/J looks once a second, so it takes 0 for that.
            let seconds =
                parse_seconds(delay.trim()).map(|seconds| if seconds > 0.0 { seconds } else { 1.0 });
            Some((count.trim().parse().ok().filter(|count| *count > 0)?, Duration::from_secs_f64(seconds?)))
        };
        let steps: Option<Vec<_>> =
            text.split(separators).filter(|step| !step.trim().is_empty()).map(step).collect();
        let expected = || format!("must be seconds, or a list such as 3x5;15, {}", not(&text));
        steps.filter(|steps| !steps.is_empty()).map(Some).ok_or_else(expected)
    }

    pub(super) fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Parsed<T> {
        self.note(Reading::Parsed);
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        let text = self.text()?;
        let found = choices.iter().find(|(name, _)| folded(name) == folded(&text));
        let (name, value) = found.ok_or_else(|| {
            let hint = nearest(&text, names.iter().copied()).map(|name| format!("; did you mean {name}?"));
            format!("must be one of {}, {}{}", names.join(", "), not(&text), hint.unwrap_or_default())
        })?;
        self.show(name);
        Ok(*value)
    }

    /// A path that need not exist yet.
    pub(super) fn path(&mut self) -> Parsed<PathBuf> {
        self.note(Reading::Path(self.document.base.clone()));
        let path = self.text()?.replace('\\', "/");
        let (start, _) = path.split_once('/').unwrap_or_default();
        if matches!(start.as_bytes(), [drive, b':'] if drive.is_ascii_alphabetic()) {
            self.warning = Some(format!(
                "starts with a Windows drive, which here is a folder named \"{start}\"; give a path on this host"
            ));
        } else if start == "~" || (start.len() > 2 && start.starts_with('%') && start.ends_with('%')) {
            self.warning = Some(format!(
                "starts with {start}, which here is a folder's name; write a variable as ${{HOME}}"
            ));
        }
        Ok(self.document.base.join(self.show(path)))
    }

    /// The path of a file to read. One that is not where paths start may be beside the configuration.
    pub(super) fn input_file(&mut self) -> Parsed<PathBuf> {
        let (path, folder) = (self.path()?, &self.document.folder);
        let beside = folder.join(&self.shown);
        if path.exists() {
            return Ok(path);
        }
        if beside.exists() {
            self.reading = Reading::Path(folder.clone());
            return Ok(beside);
        }
        let found = match file_search::search(&self.shown, self.document) {
            None => return Ok(path),
            Some(Found::Elsewhere(found)) => found,
            Some(Found::InOtherCase(found)) => {
                self.warning =
                    Some(format!("is taken for {}, which has other capitals; write that", found.display()));
                found
            }
        };
        self.reading = Reading::File(found.clone());
        Ok(found)
    }

    /// One line. It is taken as it stands, quotes and all, since any character may be part of it.
    pub(super) fn secret(&mut self) -> Parsed<Secret> {
        self.secret_in(&self.entry.text)
    }

    /// The two parts of `554=password`, if the tag is that of a password.
    pub(super) fn tagged_password(&mut self) -> Parsed<Option<(Tag, Secret)>> {
        fn parts(text: &str) -> Option<(Tag, &str)> {
            let (tag, password) = text.split_once('=')?;
            Some((Tag(tag.trim().parse().ok()?), password))
                .filter(|(tag, password)| tag.is_password() && !password.is_empty())
        }
        if let Some((tag, password)) = parts(&self.entry.text) {
            return Ok(Some((tag, self.secret_in(password)?)));
        }
        // The whole is in quotes, or comes from the environment.
        let bare = self.document.bare(self.entry);
        let whole = if is_variable(bare) { expand(bare)? } else { bare.to_owned() };
        let Some((tag, password)) = parts(&whole) else { return Ok(None) };
        self.shown = HIDDEN.into();
        let password = if is_variable(password) { expand(password)? } else { password.to_owned() };
        Ok(Some((tag, one_line(not_empty(password)?)?)))
    }

    fn secret_in(&mut self, text: &str) -> Parsed<Secret> {
        let secret = self.key_in(text)?;
        if self.document.is_toml && text.contains(char::is_control) {
            return Err(format!("holds a control character; {BACKSLASH_MEND}"));
        }
        one_line(secret)
    }

    /// The same from a file, without the space round it.
    pub(super) fn secret_file(&mut self) -> Parsed<Secret> {
        one_line(self.key_file()?)
    }

    /// A secret of any number of lines.
    pub(super) fn key(&mut self) -> Parsed<Secret> {
        self.key_in(&self.entry.text)
    }

    fn key_in(&mut self, text: &str) -> Parsed<Secret> {
        self.note(Reading::Secret);
        self.shown = HIDDEN.into();
        if self.entry.is_respelt {
            return Err(
                "is not a TOML string, and would be read in another spelling; put it in quotes".into()
            );
        } else if self.entry.is_guessed {
            self.warning = Some(GUESSED.into());
        } else if !self.document.is_toml && bare(text) != text {
            self.warning = Some(
                "has quotes or what looks like a comment, which are taken as part of it; remove them if they are not".into(),
            );
        } else if lookalike(text).is_some() {
            self.warning =
                Some("has a curly quote, a long dash or an odd space; type it again if it was copied".into());
        }
        // Only a value that is nothing but `${NAME}` comes from the environment.
        not_empty(if is_variable(text) { expand(text)? } else { text.to_owned() })
    }

    pub(super) fn key_file(&mut self) -> Parsed<Secret> {
        let path = self.input_file()?;
        let names = |cause: &dyn Display| format!("names {}, which {cause}", path.display());
        let file = Text::read(&path, MAX_SECRET_FILE_LEN).map_err(|cause| names(&cause))?;
        let (text, secret) = (file.as_str(), file.as_str().trim_matches(is_blank));
        if (1..).zip(text.lines()).any(|(line, _)| file.is_guessed(line)) {
            self.warning = Some(names(&GUESSED));
        } else if secret != text.trim_matches('\n') {
            self.warning = Some(names(&"has spaces round its secret; they are left out, so remove them"));
        } else if secret.len() > 1 && secret.starts_with(['"', '“']) && secret.ends_with(['"', '”']) {
            self.warning =
                Some(names(&"has quotes that are taken as part of its secret; remove them if they are not"));
        }
        not_empty(secret.to_owned()).map_err(|_| names(&"is empty; put the secret in it"))
    }

    /// Readers build on each other, and the outermost tells the type.
    fn note(&mut self, reading: Reading) {
        if self.reading == Reading::Text {
            self.reading = reading;
        }
    }

    fn show<T: Display>(&mut self, value: T) -> T {
        self.shown = value.to_string();
        value
    }
}

/// 0, or from a millisecond on. QuickFIX/Go also writes `1m30s`.
fn parse_seconds(text: &str) -> Option<f64> {
    let with_units = || {
        let duration =
            text.parse::<jiff::SignedDuration>().ok().filter(|_| text.ends_with(char::is_alphabetic));
        duration.map(|duration| duration.as_secs_f64())
    };
    // Other engines' files write the greatest `int` for "no limit".
    let is_in_range = |seconds: &f64| (0.001..=f64::from(i32::MAX)).contains(seconds);
    text.parse()
        .ok()
        .or_else(with_units)
        .filter(|seconds| *seconds == 0.0 || is_in_range(seconds))
        .map(|seconds| seconds.abs().min(MAX_SECONDS))
}

/// The end of an error about a value.
fn not(text: &str) -> String {
    lookalike(text).map_or_else(|| format!("not \"{text}\""), |odd| format!("not \"{text}\", which {odd}"))
}

/// What to say if `text` has a character that a word processor or an input method has put for one of ASCII.
fn lookalike(text: &str) -> Option<String> {
    let is_odd = |letter: &char| {
        matches!(letter, '\u{2010}'..='\u{201f}' | '\u{2212}' | '\u{ff01}'..='\u{ff5e}')
            || (!letter.is_ascii() && is_blank(*letter))
    };
    let odd = text.chars().find(is_odd)?;
    Some(format!("has U+{:04X} for what looks like ASCII; type it again", u32::from(odd)))
}

fn not_empty(text: String) -> Parsed<Secret> {
    if text.is_empty() { Err(EMPTY.into()) } else { Ok(Secret::new(text)) }
}

fn one_line(secret: Secret) -> Parsed<Secret> {
    if secret.expose().len() > MAX_SECRET_LEN || secret.expose().iter().any(u8::is_ascii_control) {
        return Err(format!(
            "must give one line of at most {MAX_SECRET_LEN} bytes, without control characters; remove the rest"
        ));
    }
    Ok(secret)
}

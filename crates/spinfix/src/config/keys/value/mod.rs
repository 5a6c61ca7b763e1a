//! Reading the text of one value as its type.

pub(crate) mod addresses;
mod file_search;
pub(crate) mod times;
pub(crate) mod tls_versions;
pub(crate) mod zones;

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use spinfix_auth::Secret;
use spinfix_codec::Tag;
use spinfix_dictionary::text::{TextFile, is_blank, nearest};

use self::file_search::FoundFile;
use crate::config::syntax::{
    ConfigEntry, Document, MAX_SECRET_FILE_LEN, SECRET_KEY_PREFIXES, expand, is_variable, normalized,
    value_and_comment,
};

pub(crate) use self::file_search::without_scheme;

/// The longest value of a field that we send in every header.
const MAX_FIELD_LEN: usize = 128;
const MAX_SECRET_LEN: usize = 1024;
/// A field that only the Logon has may be longer, since it may hold a token or a signature.
const MAX_LOGON_FIELD_LEN: usize = 1024;
const MAX_SECONDS: f64 = 1e9;
const SECONDS: &str = "a number of seconds from 0.001 to 1000000000, such as 30 or 0.5";
/// Separates the count from the delay in a step such as `3x5`.
const REPEAT_SIGNS: [char; 3] = ['x', 'X', '*'];

/// Shown in place of a secret.
pub(crate) const HIDDEN: &str = "***";
const EMPTY: &str = "must not be empty; give a value, or remove the line";
const BACKSLASH_HINT: &str = "a backslash starts an escape, so put the value in single quotes";
const NOT_UTF8: &str = "is not UTF-8, and is read as Windows-1252; save the file as UTF-8";

/// The type as which a key has read its value.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum ValueKind {
    Text,
    Flag,
    /// A number, a duration, a choice or similar.
    Scalar,
    List,
    /// A path, with the folder at which it starts if it is relative.
    Path(PathBuf),
    /// A file that was found by a search, at another path than the text gives.
    File(PathBuf),
    Secret,
}

/// The error says what is wrong with a value. In the message, it follows the key's name.
pub(crate) type ValueResult<T> = Result<T, String>;

/// The value of one entry. Each method that reads it also records its usual spelling, for `spinfix check`.
pub(crate) struct Value<'a> {
    entry: &'a ConfigEntry,
    document: &'a Document,
    /// The suffix of the key, such as the 1 of `SocketConnectHost1`.
    suffix: &'a str,
    shown: String,
    warning: Option<String>,
    kind: ValueKind,
    is_ignored: bool,
}

impl<'a> Value<'a> {
    pub(crate) fn new(entry: &'a ConfigEntry, suffix: &'a str, document: &'a Document) -> Self {
        Self {
            entry,
            document,
            suffix,
            shown: String::new(),
            warning: None,
            kind: ValueKind::Text,
            is_ignored: false,
        }
    }

    pub(crate) fn line(&self) -> u32 {
        self.entry.line
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entry.text.is_empty()
    }

    pub(crate) fn suffix(&self) -> &'a str {
        self.suffix
    }

    pub(crate) fn kind(&self) -> &ValueKind {
        &self.kind
    }

    /// The value as `spinfix check` prints it.
    pub(crate) fn shown(&self) -> &str {
        &self.shown
    }

    /// Marks the value as a secret, which must not be printed.
    pub(super) fn hide(&mut self) {
        self.shown = HIDDEN.into();
    }

    pub(crate) fn warning(&self) -> Option<&str> {
        self.warning.as_deref()
    }

    /// Sets the warning about this value. In the message, `cause` follows the key's name.
    pub(crate) fn warn(&mut self, cause: impl Into<String>) {
        self.warning = Some(cause.into());
    }

    pub(super) fn clear_warning(&mut self) {
        self.warning = None;
    }

    /// Warns that the setting has no effect, and leaves it out of the output of `spinfix check`.
    pub(super) fn ignore(&mut self, cause: &str) {
        self.warn(format!("is ignored: {cause}"));
        self.is_ignored = true;
    }

    pub(crate) fn is_ignored(&self) -> bool {
        self.is_ignored
    }

    /// Any text.
    pub(crate) fn text(&mut self) -> ValueResult<String> {
        let text = expand(self.document.unquoted(self.entry))?;
        self.check_characters(&text)?;
        let plain = normalized(&text);
        if SECRET_KEY_PREFIXES.iter().any(|stem| plain.contains(&format!("{stem}=")))
            && text.contains(is_blank)
        {
            return Err("is followed by a secret on the same line; put each key on a line of its own".into());
        }
        if self.entry.is_windows_1252 && !text.is_ascii() {
            self.warn(NOT_UTF8);
        }
        Ok(self.show(text))
    }

    fn check_characters(&self, text: &str) -> ValueResult<()> {
        // Some writing systems need zero-width characters, so those are an error only in ASCII text.
        let is_plain = text.chars().all(|letter| letter.is_ascii() || is_blank(letter));
        let is_invisible = |letter: char| is_plain && is_blank(letter) && !letter.is_whitespace();
        match text.chars().find(|letter| letter.is_control() || is_invisible(*letter)) {
            Some(_) if self.entry.is_windows_1252 => Err("is not UTF-8; save the file as UTF-8".into()),
            Some(letter) if self.document.is_toml && letter.is_control() => {
                Err(format!("contains a control character; {BACKSLASH_HINT}"))
            }
            Some(letter) => {
                Err(format!("contains the invisible character U+{:04X}; type it again", u32::from(letter)))
            }
            None if text.is_empty() => Err(EMPTY.into()),
            None => Ok(()),
        }
    }

    /// The value of a FIX field.
    pub(crate) fn field(&mut self) -> ValueResult<String> {
        self.field_of_at_most(MAX_FIELD_LEN)
    }

    pub(super) fn logon_field(&mut self) -> ValueResult<String> {
        self.field_of_at_most(MAX_LOGON_FIELD_LEN)
    }

    fn field_of_at_most(&mut self, limit: usize) -> ValueResult<String> {
        let text = self.text()?;
        if text.len() > limit {
            return Err(format!("is longer than the limit of {limit} bytes; shorten it"));
        } else if text.trim() != text {
            self.warn("starts or ends with a space, which is sent too; remove it");
        } else if let Some(lookalike_note) = lookalike(&text) {
            self.warn(format!("is sent unchanged, but {lookalike_note}"));
        }
        Ok(text)
    }

    /// The name of a network device. The kernel would truncate a longer name, and might then select another device.
    pub(crate) fn interface(&mut self) -> ValueResult<String> {
        self.parsed("a device name of at most 15 bytes", |name| (name.len() <= 15).then(|| name.to_owned()))
    }

    /// A value that `parse` accepts. Its `Display` form becomes the usual spelling.
    pub(crate) fn parsed<T: Display>(
        &mut self,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> ValueResult<T> {
        self.set_kind(ValueKind::Scalar);
        let text = self.text()?;
        parse(text.trim())
            .map(|value| self.show(value))
            .ok_or_else(|| format!("must be {expected}, {}", but_not(&text)))
    }

    /// Values separated by commas.
    pub(super) fn list<T>(
        &mut self,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> ValueResult<Vec<T>> {
        self.set_kind(ValueKind::List);
        let text = self.text()?;
        let items: Vec<_> = text.split(',').map(str::trim).filter(|item| !item.is_empty()).collect();
        if items.is_empty() {
            return Err(format!("must list {expected}"));
        }
        self.shown = items.join(", ");
        items
            .iter()
            .map(|item| parse(item).ok_or_else(|| format!("must list {expected}, {}", but_not(item))))
            .collect()
    }

    pub(crate) fn flag(&mut self) -> ValueResult<bool> {
        self.set_kind(ValueKind::Flag);
        let flag = self.parsed(if self.document.is_toml { "true or false" } else { "Y or N" }, |text| {
            match &*normalized(text) {
                "y" | "yes" | "true" | "on" | "1" => Some('Y'),
                "n" | "no" | "false" | "off" | "0" => Some('N'),
                _ => None,
            }
        })?;
        Ok(flag == 'Y')
    }

    pub(crate) fn number<T: Display + PartialOrd + std::str::FromStr>(
        &mut self,
        range: RangeInclusive<T>,
    ) -> ValueResult<T> {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        self.parsed(&expected, |text| text.parse().ok().filter(|number| range.contains(number)))
    }

    /// A size in bytes, with or without a unit such as `KiB` or `M`.
    pub(crate) fn size(&mut self, range: RangeInclusive<usize>) -> ValueResult<usize> {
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

    pub(super) fn seconds(&mut self) -> ValueResult<Duration> {
        self.parsed(SECONDS, |text| parse_seconds(text).filter(|seconds| *seconds > 0.0))
            .map(Duration::from_secs_f64)
    }

    /// Like [`Self::seconds`], but 0 means `default`. Files for other engines often have 0 for a key that does not
    /// matter.
    pub(super) fn seconds_or(&mut self, default: Duration) -> ValueResult<Duration> {
        let seconds = Duration::from_secs_f64(self.parsed(SECONDS, parse_seconds)?);
        if seconds.is_zero() {
            self.ignore("it is 0, so the default is used");
        }
        Ok(if seconds.is_zero() { default } else { seconds })
    }

    /// QuickFIX/J's list of delays, such as `3x5;15`, as pairs of count and delay. `None` if the value is not a list.
    pub(super) fn steps(&mut self) -> ValueResult<Option<Vec<(u32, Duration)>>> {
        // In a `.cfg`, a comma may be meant as a decimal point.
        let separators: &[char] = if self.document.is_toml { &[';', ','] } else { &[';'] };
        let text = self.text()?;
        if !text.contains(separators) && !text.contains(REPEAT_SIGNS) {
            return Ok(None);
        }
        let step = |step: &str| {
            let (count, delay) = step.split_once(REPEAT_SIGNS).unwrap_or(("1", step));
            // QuickFIX/J checks its timer once a second, so a delay of 0 is one second there.
            let seconds =
                parse_seconds(delay.trim()).map(|seconds| if seconds > 0.0 { seconds } else { 1.0 });
            Some((count.trim().parse().ok().filter(|count| *count > 0)?, Duration::from_secs_f64(seconds?)))
        };
        let steps: Option<Vec<_>> =
            text.split(separators).filter(|step| !step.trim().is_empty()).map(step).collect();
        let expected = || format!("must be seconds, or a list such as 3x5;15, {}", but_not(&text));
        steps.filter(|steps| !steps.is_empty()).map(Some).ok_or_else(expected)
    }

    pub(super) fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> ValueResult<T> {
        self.set_kind(ValueKind::Scalar);
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        let text = self.text()?;
        let found = choices.iter().find(|(name, _)| normalized(name) == normalized(&text));
        let (name, value) = found.ok_or_else(|| {
            let hint = nearest(&text, names.iter().copied()).map(|name| format!("; did you mean {name}?"));
            format!("must be one of {}, {}{}", names.join(", "), but_not(&text), hint.unwrap_or_default())
        })?;
        self.show(name);
        Ok(*value)
    }

    /// A path that need not exist yet.
    pub(crate) fn path(&mut self) -> ValueResult<PathBuf> {
        self.set_kind(ValueKind::Path(self.document.base.clone()));
        let path = self.text()?.replace('\\', "/");
        let (start, _) = path.split_once('/').unwrap_or_default();
        if matches!(start.as_bytes(), [drive, b':'] if drive.is_ascii_alphabetic()) {
            self.warn(format!(
                "starts with a Windows drive, which on Linux is a folder named \"{start}\"; give a path on this \
                 host"
            ));
        } else if start == "~" || (start.len() > 2 && start.starts_with('%') && start.ends_with('%')) {
            self.warn(format!("starts with {start}, which is not expanded; write a variable as ${{HOME}}"));
        }
        Ok(self.document.base.join(self.show(path)))
    }

    /// The path of a file to read. If it does not exist, the file is looked for next to the configuration, and then
    /// where other engines would find it.
    pub(super) fn input_file(&mut self) -> ValueResult<PathBuf> {
        let path = self.path()?;
        let folder = &self.document.folder;
        let beside = folder.join(&self.shown);
        if path.exists() {
            return Ok(path);
        }
        if beside.exists() {
            self.kind = ValueKind::Path(folder.clone());
            return Ok(beside);
        }
        let found = match file_search::search(&self.shown, self.document) {
            None => return Ok(path),
            Some(FoundFile::Elsewhere(found)) => found,
            Some(FoundFile::InOtherCase(found)) => {
                self.warn(format!(
                    "is read as {}, which differs in upper and lower case; write that name",
                    found.display()
                ));
                found
            }
        };
        self.kind = ValueKind::File(found.clone());
        Ok(found)
    }

    /// A secret of one line. Quotes and comments are kept, since any character may be part of a secret.
    pub(super) fn secret(&mut self) -> ValueResult<Secret> {
        self.secret_in(&self.entry.text)
    }

    /// The tag and the password of a value such as `554=password`. `None` if the tag is not that of a password.
    pub(super) fn tagged_password(&mut self) -> ValueResult<Option<(Tag, Secret)>> {
        fn parts(text: &str) -> Option<(Tag, &str)> {
            let (tag, password) = text.split_once('=')?;
            Some((Tag(tag.trim().parse().ok()?), password))
                .filter(|(tag, password)| tag.is_password() && !password.is_empty())
        }
        if let Some((tag, password)) = parts(&self.entry.text) {
            return Ok(Some((tag, self.secret_in(password)?)));
        }
        // The whole value may be in quotes, or come from the environment.
        let unquoted = self.document.unquoted(self.entry);
        let whole = if is_variable(unquoted) { expand(unquoted)? } else { unquoted.to_owned() };
        let Some((tag, password)) = parts(&whole) else { return Ok(None) };
        self.shown = HIDDEN.into();
        let password = if is_variable(password) { expand(password)? } else { password.to_owned() };
        Ok(Some((tag, one_line(not_empty(password)?)?)))
    }

    fn secret_in(&mut self, text: &str) -> ValueResult<Secret> {
        let secret = self.multiline_secret_in(text)?;
        if self.document.is_toml && text.contains(char::is_control) {
            return Err(format!("contains a control character; {BACKSLASH_HINT}"));
        }
        one_line(secret)
    }

    /// A secret of one line from a file, without the surrounding whitespace.
    pub(super) fn secret_file(&mut self) -> ValueResult<Secret> {
        one_line(self.multiline_secret_file()?)
    }

    /// A secret of any number of lines.
    pub(super) fn multiline_secret(&mut self) -> ValueResult<Secret> {
        self.multiline_secret_in(&self.entry.text)
    }

    fn multiline_secret_in(&mut self, text: &str) -> ValueResult<Secret> {
        self.set_kind(ValueKind::Secret);
        self.shown = HIDDEN.into();
        if self.entry.is_reformatted {
            return Err("is not a TOML string, so TOML would change its spelling; put it in quotes".into());
        } else if self.entry.is_windows_1252 {
            self.warn(NOT_UTF8);
        } else if !self.document.is_toml && value_and_comment(text).0 != text {
            self.warn(
                "has quotes or what looks like a comment, which count as part of the secret; remove them if they \
                 are not part of it",
            );
        } else if lookalike(text).is_some() {
            self.warn("has a curly quote, a long dash or an unusual space; type it again if it was copied");
        }
        // Only a value that is nothing but `${NAME}` comes from the environment.
        not_empty(if is_variable(text) { expand(text)? } else { text.to_owned() })
    }

    /// A secret of any number of lines from a file.
    pub(super) fn multiline_secret_file(&mut self) -> ValueResult<Secret> {
        let path = self.input_file()?;
        let names = |cause: &dyn Display| format!("names {}, which {cause}", path.display());
        let file = TextFile::read(&path, MAX_SECRET_FILE_LEN).map_err(|cause| names(&cause))?;
        let text = file.as_str();
        let secret = text.trim_matches(is_blank);
        if (1..).zip(text.lines()).any(|(line, _)| file.is_guessed(line)) {
            self.warn(names(&NOT_UTF8));
        } else if secret != text.trim_matches('\n') {
            self.warn(names(&"has spaces around its secret; they are ignored, so remove them"));
        } else if secret.len() > 1 && secret.starts_with(['"', '“']) && secret.ends_with(['"', '”']) {
            self.warn(names(
                &"has quotes, which count as part of the secret; remove them if they are not part of it",
            ));
        }
        not_empty(secret.to_owned()).map_err(|_| names(&"is empty; put the secret in it"))
    }

    /// The methods that read a value call each other. The outermost one decides the kind.
    fn set_kind(&mut self, kind: ValueKind) {
        if self.kind == ValueKind::Text {
            self.kind = kind;
        }
    }

    fn show<T: Display>(&mut self, value: T) -> T {
        self.shown = value.to_string();
        value
    }
}

/// Accepts 0, or at least a millisecond. Also accepts units, as in QuickFIX/Go's `1m30s`.
fn parse_seconds(text: &str) -> Option<f64> {
    let with_units = || {
        let duration =
            text.parse::<jiff::SignedDuration>().ok().filter(|_| text.ends_with(char::is_alphabetic));
        duration.map(|duration| duration.as_secs_f64())
    };
    // Files for other engines use the largest `int` to mean "no limit".
    let is_in_range = |seconds: &f64| (0.001..=f64::from(i32::MAX)).contains(seconds);
    text.parse()
        .ok()
        .or_else(with_units)
        .filter(|seconds| *seconds == 0.0 || is_in_range(seconds))
        .map(|seconds| seconds.abs().min(MAX_SECONDS))
}

/// The end of an error message, which quotes the invalid value.
fn but_not(text: &str) -> String {
    lookalike(text).map_or_else(
        || format!("not \"{text}\""),
        |lookalike_note| format!("not \"{text}\", which {lookalike_note}"),
    )
}

/// Describes the first character that looks like ASCII but is not, as word processors and input methods produce.
fn lookalike(text: &str) -> Option<String> {
    let is_lookalike = |letter: &char| {
        matches!(letter, '\u{2010}'..='\u{201f}' | '\u{2212}' | '\u{ff01}'..='\u{ff5e}')
            || (!letter.is_ascii() && is_blank(*letter))
    };
    let letter = text.chars().find(is_lookalike)?;
    Some(format!("has U+{:04X}, which only looks like ASCII; type it again", u32::from(letter)))
}

fn not_empty(text: String) -> ValueResult<Secret> {
    if text.is_empty() { Err(EMPTY.into()) } else { Ok(Secret::new(text)) }
}

fn one_line(secret: Secret) -> ValueResult<Secret> {
    if secret.expose().len() > MAX_SECRET_LEN || secret.expose().iter().any(u8::is_ascii_control) {
        return Err(format!(
            "must give one line of at most {MAX_SECRET_LEN} bytes, without control \
             characters; remove the rest"
        ));
    }
    Ok(secret)
}

//! The parser of TOML files.

use std::ops::Range;
use std::path::Path;

use spinfix_dictionary::text::{LineIndex, TextFile, is_blank};
use toml::Spanned;
use toml::de::{DeTable, DeValue, Error};

use super::document::{ConfigEntry, Document, SectionKind};
use super::limits::{MAX_TABLE_NAME_LEN, MAX_TOML_TOKENS};
use crate::config::diagnostic::{Diagnostic, Diagnostics, MAX_ERRORS};

/// Stops after reporting all syntax errors, since what the parser recovers may not be what the user meant.
pub(crate) fn parse_toml(
    file: &TextFile,
    folder: &Path,
    diagnostics: &mut Diagnostics,
) -> Result<Document, Diagnostic> {
    if count_tokens(file.as_str()) > MAX_TOML_TOKENS {
        let cause = format!(
            "the file exceeds the limit of {MAX_TOML_TOKENS} TOML tokens; move the settings that sessions share \
             to [defaults]"
        );
        return Err(diagnostics.at(None, cause));
    }
    let mut reader = TomlReader { file, lines: LineIndex::new(file.as_str()), diagnostics };
    let (root, mut errors) = DeTable::parse_recoverable(file.as_str());
    errors.dedup_by_key(|error| error.span().map(|span| reader.line(span)));
    for error in errors.iter().take(MAX_ERRORS) {
        reader.diagnostics.add_error(reader.syntax_error(error));
    }
    reader.diagnostics.take_errors()?;
    let mut sections = Vec::new();
    for (name, value) in root.get_ref() {
        let Some(kind) = SectionKind::named(name.get_ref()) else {
            reader.diagnostics.add_error(reader.unknown_section(name, value.get_ref()));
            continue;
        };
        match value.get_ref() {
            DeValue::Array(tables) if kind.repeats() => {
                sections.extend(tables.iter().map(|table| (kind, table)))
            }
            _ => sections.push((kind, value)),
        }
    }
    // Restore the file's order: TOML keeps `[[session]]` and `[[Session]]` in separate lists.
    sections.sort_by_key(|(_, value)| value.span().start);

    let mut document =
        Document { base: folder.to_owned(), folder: folder.to_owned(), is_toml: true, ..Document::default() };
    for (kind, value) in sections {
        let line = reader.line(value.span());
        let mut entries = Vec::new();
        match value.get_ref().as_table() {
            Some(table) => reader.flatten("", table, &mut entries),
            None => reader
                .diagnostics
                .error(line, format!("this must be a table; start it with {}", kind.header(true))),
        }
        document.open(kind, line);
        document.add(kind, entries);
    }
    diagnostics.take_errors()?;
    Ok(document)
}

/// An upper bound on the parser's tokens. The parser makes only one of a whole string or comment.
fn count_tokens(text: &str) -> usize {
    let is_punctuation =
        |byte: &u8| matches!(byte, b'\n' | b'.' | b'=' | b',' | b'[' | b']' | b'{' | b'}' | b'"' | b'\'');
    let is_space = |byte: &u8| matches!(byte, b' ' | b'\t');
    text.as_bytes()
        .chunk_by(|one, next| {
            !is_punctuation(one) && !is_punctuation(next) && is_space(one) == is_space(next)
        })
        .count()
}

struct TomlReader<'a> {
    file: &'a TextFile,
    lines: LineIndex<'a>,
    diagnostics: &'a mut Diagnostics,
}

impl TomlReader<'_> {
    fn line(&self, span: Range<usize>) -> u32 {
        self.lines.line_at(span.start)
    }

    /// Uses only the parser's message. Its full error quotes the line, which may contain a password.
    fn syntax_error(&self, error: &Error) -> Diagnostic {
        let line = error.span().map(|span| self.line(span));
        let content =
            line.and_then(|line| self.file.as_str().lines().nth(line as usize - 1)).unwrap_or_default();
        let hint = match line.filter(|line| self.file.is_guessed(*line)) {
            Some(_) => "the line is not UTF-8, so save the file as UTF-8",
            None => syntax_hint(error.message(), content),
        };
        self.diagnostics.at(line, format!("{}; {hint}", error.message()))
    }

    fn unknown_section(&self, name: &Spanned<impl AsRef<str>>, value: &DeValue<'_>) -> Diagnostic {
        let line = self.line(name.span());
        let name = name.get_ref().as_ref();
        let cause = match SectionKind::nearest(name) {
            _ if !value.is_table() && !value.is_array() => {
                format!("{name} is before the first section; put [defaults] above it")
            }
            Some(meant) => format!("{name} is not a section; did you mean {}?", meant.header(true)),
            None => format!(
                "{name} is not a section; use [gateway], [defaults], [[strategy]], [[account]] or [[session]]"
            ),
        };
        self.diagnostics.at(line, cause)
    }

    /// `logon_field = { 25035 = 2 }` becomes the key `logon_field.25035`.
    fn flatten(&mut self, prefix: &str, table: &DeTable<'_>, entries: &mut Vec<ConfigEntry>) {
        if prefix.len() > MAX_TABLE_NAME_LEN {
            let cause =
                format!("a table's name is longer than the limit of {MAX_TABLE_NAME_LEN} bytes; shorten it");
            let line = table.keys().next().map(|name| self.line(name.span()));
            return self.diagnostics.error(line, cause);
        }
        let mut in_file_order: Vec<_> = table.iter().collect();
        in_file_order.sort_by_key(|(name, _)| name.span().start);
        for (name, value) in in_file_order {
            let key = format!("{prefix}{name}");
            let line = self.line(name.span());
            if let DeValue::Table(inner) = value.get_ref() {
                self.flatten(&format!("{key}."), inner, entries);
                continue;
            }
            let Some(text) = toml_value_text(value.get_ref()) else {
                let cause = format!(
                    "{key} has a table inside a list, or a number that is too large; put its value in quotes"
                );
                self.diagnostics.error(line, cause);
                continue;
            };
            let is_reformatted =
                !value.get_ref().is_str() && self.file.as_str().get(value.span()) != Some(&text);
            entries.push(ConfigEntry {
                key,
                text,
                line,
                is_windows_1252: self.file.is_guessed(line),
                is_reformatted,
            });
        }
    }
}

/// Suggests a fix for the line on which the parser failed with `message`.
fn syntax_hint(message: &str, line: &str) -> &'static str {
    let line = line.trim_matches([' ', '\t']);
    let (key, value) = line.split_once('=').map_or((line, ""), |(key, value)| (key.trim(), value.trim()));
    if line.starts_with(';') || line.starts_with("//") {
        "start a comment with #"
    } else if value.starts_with('"') && value.contains('\\') {
        "a backslash starts an escape, so put a Windows path in single quotes, or write it with /"
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        "replace the curly quotes with straight ones"
    } else if line.contains(|letter: char| !letter.is_ascii() && is_blank(letter)) {
        "the line has a non-breaking or invisible space, so type it again"
    } else if message.contains("recurs") {
        "the file exceeds the limit on nesting, and no setting needs more than two levels"
    } else if message.contains("duplicate") {
        if line.starts_with('[') {
            "start each session with [[session]], and give [defaults] once"
        } else {
            "keep one"
        }
    } else if line.starts_with('[') {
        "write a header as [defaults] or [[session]], alone on its line"
    } else if ["true", "false", "y", "n", "yes", "no"].iter().any(|flag| value.eq_ignore_ascii_case(flag)) {
        "write true or false, in lower case"
    } else if key.starts_with(|letter: char| letter.is_ascii_uppercase()) && !value.starts_with(['"', '\'']) {
        "put text in quotes, or give a QuickFIX settings file a name that does not end in .toml"
    } else {
        "write key = \"text\", with both quotes"
    }
}

/// A TOML value as a `.cfg` file would write it. `None` for a table, or an integer that is too large.
pub(crate) fn toml_value_text(value: &DeValue<'_>) -> Option<String> {
    Some(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix()).ok()?.to_string(),
        DeValue::Float(number) => number.as_str().to_owned(),
        DeValue::Boolean(flag) => if *flag { "Y" } else { "N" }.to_owned(),
        DeValue::Datetime(time) => time.to_string(),
        DeValue::Array(items) => {
            items.iter().map(|item| toml_value_text(item.get_ref())).collect::<Option<Vec<_>>>()?.join(",")
        }
        DeValue::Table(_) => return None,
    })
}

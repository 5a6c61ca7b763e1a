//! TOML files.

use std::ops::Range;
use std::path::Path;

use spinfix_dictionary::text::{LineIndex, Text, is_blank};
use toml::Spanned;
use toml::de::{DeTable, DeValue, Error};

use super::Diagnostic;
use super::diagnostic::Report;
use super::document::{Document, Entry, SectionKind};
use super::file_limits::{MAX_ERRORS, MAX_TABLE_NAME_LEN, MAX_TOML_TOKENS};

/// Fails with every error in the syntax, since what the parser recovers may not be what was meant.
pub(super) fn parse(file: &Text, folder: &Path, report: &mut Report) -> Result<Document, Diagnostic> {
    if count_tokens(file.as_str()) > MAX_TOML_TOKENS {
        let cause = format!(
            "the file passes the limit of {MAX_TOML_TOKENS} words, spaces and marks; move what sessions share to [defaults]"
        );
        return Err(report.error(None, cause));
    }
    let mut reader = Reader { file, lines: LineIndex::new(file.as_str()), report };
    let (root, mut errors) = DeTable::parse_recoverable(file.as_str());
    errors.dedup_by_key(|error| error.span().map(|span| reader.line(span)));
    for error in errors.iter().take(MAX_ERRORS) {
        reader.report.add_error(reader.ill_formed(error));
    }
    reader.report.take_errors()?;
    let mut sections = Vec::new();
    for (name, value) in root.get_ref() {
        let Some(kind) = SectionKind::named(name.get_ref()) else {
            reader.report.add_error(reader.no_section(name, value.get_ref()));
            continue;
        };
        match value.get_ref() {
            DeValue::Array(tables) if kind.repeats() => {
                sections.extend(tables.iter().map(|table| (kind, table)))
            }
            _ => sections.push((kind, value)),
        }
    }
    // `[[session]]` and `[[Session]]` are two lists to TOML.
    sections.sort_by_key(|(_, value)| value.span().start);

    let (base, folder) = (folder.to_owned(), folder.to_owned());
    let mut document = Document { base, folder, is_toml: true, ..Document::default() };
    for (kind, value) in sections {
        let (line, mut entries) = (reader.line(value.span()), Vec::new());
        match value.get_ref().as_table() {
            Some(table) => reader.flatten("", table, &mut entries),
            None => {
                reader.report.fail(line, format!("this must be a table; start it with {}", kind.header(true)))
            }
        }
        document.open(kind, line);
        document.add(kind, entries);
    }
    report.take_errors()?;
    Ok(document)
}

/// No fewer than the parser makes, for which a string or a comment is one.
fn count_tokens(text: &str) -> usize {
    let is_mark =
        |byte: &u8| matches!(byte, b'\n' | b'.' | b'=' | b',' | b'[' | b']' | b'{' | b'}' | b'"' | b'\'');
    let is_space = |byte: &u8| matches!(byte, b' ' | b'\t');
    text.as_bytes()
        .chunk_by(|one, next| !is_mark(one) && !is_mark(next) && is_space(one) == is_space(next))
        .count()
}

struct Reader<'a> {
    file: &'a Text,
    lines: LineIndex<'a>,
    report: &'a mut Report,
}

impl Reader<'_> {
    fn line(&self, span: Range<usize>) -> u32 {
        self.lines.line_at(span.start)
    }

    /// Only the message is taken: the full error quotes the line, which may hold a password.
    fn ill_formed(&self, error: &Error) -> Diagnostic {
        let line = error.span().map(|span| self.line(span));
        let content =
            line.and_then(|line| self.file.as_str().lines().nth(line as usize - 1)).unwrap_or_default();
        let mend = match line.filter(|line| self.file.is_guessed(*line)) {
            Some(_) => "the line is not UTF-8, so save the file as that",
            None => mend(error.message(), content),
        };
        self.report.error(line, format!("{}; {mend}", error.message()))
    }

    fn no_section(&self, name: &Spanned<impl AsRef<str>>, value: &DeValue<'_>) -> Diagnostic {
        let (line, name) = (self.line(name.span()), name.get_ref().as_ref());
        let cause = match SectionKind::nearest(name) {
            _ if !value.is_table() && !value.is_array() => {
                format!("{name} stands before the first section; put [defaults] above it")
            }
            Some(meant) => format!("{name} is not a section; did you mean {}?", meant.header(true)),
            None => format!(
                "{name} is not a section; use [gateway], [defaults], [[strategy]], [[account]] or [[session]]"
            ),
        };
        self.report.error(line, cause)
    }

    /// `logon_field = { 25035 = 2 }` becomes the key `logon_field.25035`.
    fn flatten(&mut self, prefix: &str, table: &DeTable<'_>, entries: &mut Vec<Entry>) {
        if prefix.len() > MAX_TABLE_NAME_LEN {
            let cause =
                format!("a table's name is longer than the limit of {MAX_TABLE_NAME_LEN} bytes; shorten it");
            let line = table.keys().next().map(|name| self.line(name.span()));
            return self.report.fail(line, cause);
        }
        let mut in_file_order: Vec<_> = table.iter().collect();
        in_file_order.sort_by_key(|(name, _)| name.span().start);
        for (name, value) in in_file_order {
            let (key, line) = (format!("{prefix}{name}"), self.line(name.span()));
            if let DeValue::Table(inner) = value.get_ref() {
                self.flatten(&format!("{key}."), inner, entries);
                continue;
            }
            let Some(text) = text_of(value.get_ref()) else {
                let cause =
                    format!("{key} holds a table in a list, or too large a number; put its value in quotes");
                self.report.fail(line, cause);
                continue;
            };
            let is_respelt = !value.get_ref().is_str() && self.file.as_str().get(value.span()) != Some(&text);
            entries.push(Entry { key, text, line, is_guessed: self.file.is_guessed(line), is_respelt });
        }
    }
}

/// What to do about the line for which the parser gave `message`.
fn mend(message: &str, line: &str) -> &'static str {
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
        "it passes the limit on nesting, and no setting needs more than two levels"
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
        "put text in quotes, or give QuickFIX settings a name that does not end in .toml"
    } else {
        "write key = \"text\", with both quotes"
    }
}

pub(super) fn text_of(value: &DeValue<'_>) -> Option<String> {
    Some(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix()).ok()?.to_string(),
        DeValue::Float(number) => number.as_str().to_owned(),
        DeValue::Boolean(flag) => if *flag { "Y" } else { "N" }.to_owned(),
        DeValue::Datetime(time) => time.to_string(),
        DeValue::Array(items) => {
            items.iter().map(|item| text_of(item.get_ref())).collect::<Option<Vec<_>>>()?.join(",")
        }
        DeValue::Table(_) => return None,
    })
}

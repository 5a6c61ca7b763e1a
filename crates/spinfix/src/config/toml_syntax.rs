//! TOML files.

use std::ops::Range;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::Diagnostic;
use super::diagnostic::Report;
use super::document::{Document, Entry, Section, folded};

pub(super) fn parse(text: &str, folder: &Path, report: &Report) -> Result<Document, Diagnostic> {
    let reader = Reader { line_ends: text.match_indices('\n').map(|(at, _)| at).collect(), report };
    // Only the message is taken: the full error quotes the line, which may hold a password.
    let root = DeTable::parse(text)
        .map_err(|error| report.error(error.span().map(|span| reader.line(span)), error.message()))?;
    let (base, folder) = (folder.to_owned(), folder.to_owned());
    let mut document =
        Document { base, folder, is_toml: true, session_header: "[[session]]", ..Document::default() };
    for (name, value) in root.get_ref() {
        match (folded(name.get_ref()).as_str(), value.get_ref()) {
            ("gateway", _) => document.gateway = reader.section(value)?,
            ("defaults" | "default", _) => document.defaults = reader.section(value)?,
            ("session", DeValue::Array(_) | DeValue::Table(_)) => {
                document.sessions.extend(reader.sections(value)?)
            }
            ("account", DeValue::Array(_) | DeValue::Table(_)) => {
                document.accounts.extend(reader.sections(value)?)
            }
            ("strategy", DeValue::Array(_) | DeValue::Table(_)) => {
                document.strategies.extend(reader.sections(value)?)
            }
            _ => {
                let cause = format!(
                    "{name} is not one of [gateway], [defaults], [[strategy]], [[account]] and [[session]]"
                );
                return Err(report.error(reader.line(name.span()), cause));
            }
        }
    }
    Ok(document)
}

struct Reader<'a> {
    line_ends: Vec<usize>,
    report: &'a Report,
}

impl Reader<'_> {
    fn line(&self, span: Range<usize>) -> u32 {
        self.line_ends.partition_point(|end| *end < span.start) as u32 + 1
    }

    fn sections(&self, value: &Spanned<DeValue<'_>>) -> Result<Vec<Section>, Diagnostic> {
        match value.get_ref() {
            DeValue::Array(tables) => tables.iter().map(|table| self.section(table)).collect(),
            _ => Ok(vec![self.section(value)?]),
        }
    }

    fn section(&self, value: &Spanned<DeValue<'_>>) -> Result<Section, Diagnostic> {
        let mut section = Section { line: self.line(value.span()), entries: Vec::new() };
        let table =
            value.get_ref().as_table().ok_or_else(|| self.report.error(section.line, "expected a table"))?;
        self.flatten("", table, &mut section.entries)?;
        Ok(section)
    }

    /// `logon_field = { 25035 = 2 }` becomes the key `logon_field.25035`.
    fn flatten(&self, prefix: &str, table: &DeTable<'_>, entries: &mut Vec<Entry>) -> Result<(), Diagnostic> {
        let mut in_file_order: Vec<_> = table.iter().collect();
        in_file_order.sort_by_key(|(name, _)| name.span().start);
        for (name, value) in in_file_order {
            let (key, line) = (format!("{prefix}{name}"), self.line(name.span()));
            if let DeValue::Table(inner) = value.get_ref() {
                self.flatten(&format!("{key}."), inner, entries)?;
                continue;
            }
            let text = text_of(value.get_ref()).ok_or_else(|| {
                self.report.error(line, format!("{key} cannot hold tables or such numbers"))
            })?;
            entries.push(Entry { key, text, line });
        }
        Ok(())
    }
}

fn text_of(value: &DeValue<'_>) -> Option<String> {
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

//! QuickFIX's settings files.

use std::collections::HashMap;
use std::path::Path;

use super::Diagnostic;
use super::diagnostic::Report;
use super::document::{Document, Entry, Section, folded};

pub(super) fn parse(text: &str, folder: &Path, report: &mut Report) -> Result<Document, Diagnostic> {
    let mut document =
        Document { folder: folder.to_owned(), session_header: "[SESSION]", ..Document::default() };
    let (mut ignored, mut keys_seen) = (Section::default(), HashMap::new());
    let mut section = None;
    for (line, content) in (1..).zip(text.lines().map(str::trim)) {
        if content.is_empty() || content.starts_with(['#', ';']) || content.starts_with("//") {
            continue;
        }
        if let Some(header) = content.strip_prefix('[') {
            let (name, _) = header
                .split_once(']')
                .ok_or_else(|| report.error(line, "the section's name has no closing ]"))?;
            keys_seen.clear();
            section = Some(match folded(name.trim()).as_str() {
                "default" | "defaults" => &mut document.defaults,
                "gateway" => &mut document.gateway,
                "session" => opened(&mut document.sessions, line),
                "account" => opened(&mut document.accounts, line),
                "strategy" => opened(&mut document.strategies, line),
                _ if header.starts_with('[') => {
                    return Err(report.error(line, "this is TOML; give the file a name that ends in .toml"));
                }
                _ => {
                    report.warn(line, format!("the section [{name}] is not spinfix's, and is ignored"));
                    &mut ignored
                }
            });
            continue;
        }
        // The line is not quoted in these errors, since it may hold a password.
        let (key, text) = content
            .split_once('=')
            .ok_or_else(|| report.error(line, "expected Key=Value, or a [SECTION]"))?;
        let section = section.as_mut().ok_or_else(|| {
            report.error(line, "a key stands before the first section; put [DEFAULT] above it")
        })?;
        let key = key.trim();
        if let Some(earlier) = keys_seen.insert(folded(key), line) {
            report.warn(line, format!("{key} is also set on line {earlier}; this later value is used"));
        }
        section.entries.push(Entry { key: key.to_owned(), text: text.trim().to_owned(), line });
    }
    Ok(document)
}

fn opened(sections: &mut Vec<Section>, line: u32) -> &mut Section {
    let at = sections.len();
    sections.push(Section { line, entries: Vec::new() });
    &mut sections[at]
}

/// A value without its quotes, or the comment behind it.
pub(super) fn bare(text: &str) -> &str {
    let is_comment = |rest: &str| rest.is_empty() || rest.starts_with(['#', ';']);
    for quote in ['"', '\''] {
        if let Some((quoted, rest)) = text.strip_prefix(quote).and_then(|inner| inner.split_once(quote))
            && is_comment(rest.trim_start())
        {
            return quoted;
        }
    }
    let comment = text.match_indices(['#', ';']).find(|(at, _)| text[..*at].ends_with(char::is_whitespace));
    comment.map_or(text, |(at, _)| text[..at].trim_end())
}

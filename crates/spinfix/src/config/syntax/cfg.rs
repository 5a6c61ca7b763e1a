//! The parser of QuickFIX settings files.

use std::path::Path;

use spinfix_dictionary::text::{TextFile, is_blank};

use super::document::{ConfigEntry, Document, SectionKind};
use super::limits::{check_counts, check_unparsed_lines};
use super::quoting::strip_comment_mark;
use crate::config::diagnostic::{Diagnostic, Diagnostics};

pub(crate) enum CfgLine<'a> {
    Empty,
    /// The text after the `#`, `;` or `//`.
    Comment(&'a str),
    /// The text after the `[`.
    Header(&'a str),
    Setting {
        key: &'a str,
        text: &'a str,
    },
    Other,
}

impl<'a> CfgLine<'a> {
    pub(crate) fn of(content: &'a str) -> Self {
        let content = content.trim_matches(is_blank);
        if let Some(comment) = strip_comment_mark(content) {
            Self::Comment(comment)
        } else if let Some(header) = content.strip_prefix('[') {
            Self::Header(header)
        } else if let Some((key, text)) = content.split_once('=').filter(|(key, _)| !key.is_empty()) {
            Self::Setting { key: key.trim_matches(is_blank), text: text.trim_matches(is_blank) }
        } else if content.is_empty() {
            Self::Empty
        } else {
            Self::Other
        }
    }
}

/// What the parser must know about keys, to tell a mistyped setting from text that it can skip.
#[derive(Clone, Copy)]
pub(crate) struct KnownKeys {
    /// Whether one of the QuickFIX engines documents this key.
    pub(crate) is_quickfix_key: fn(&str) -> bool,
    /// Whether this text starts with a key, which may be misspelt.
    pub(crate) starts_with_key: fn(&str) -> bool,
}

/// Returns an error only if parsing cannot continue. Other errors are recorded in `diagnostics`.
pub(crate) fn parse_cfg(
    file: &TextFile,
    folder: &Path,
    known: KnownKeys,
    diagnostics: &mut Diagnostics,
) -> Result<Document, Diagnostic> {
    let mut document = Document { folder: folder.to_owned(), ..Document::default() };
    let mut open = None;
    let mut is_ignored = false;
    let mut settings = 0;
    let mut unparsed_lines = 0;
    // No message here quotes its line, since the line may contain a password.
    for (line, content) in (1..).zip(file.as_str().lines()) {
        match CfgLine::of(content) {
            CfgLine::Header(header) if header.starts_with('[') => {
                return Err(diagnostics.at(line, "this is TOML; give the file a name that ends in .toml"));
            }
            CfgLine::Header(header) => {
                open = section_kind(header, line, diagnostics);
                is_ignored = open.is_none();
                if let Some(kind) = open {
                    document.open(kind, line);
                }
            }
            CfgLine::Empty | CfgLine::Comment(_) => {}
            CfgLine::Setting { key, .. } if is_ignored && (known.is_quickfix_key)(key) => diagnostics.warn(
                line,
                format!(
                    "{key} is ignored with its section, but QuickFIX/J applies it to the \
                     section above; move it there"
                ),
            ),
            _ if is_ignored => {}
            CfgLine::Setting { key, .. } if open.is_none() && !(known.starts_with_key)(key) => {
                diagnostics.warn(line, "this line is before the first section, and is ignored");
                unparsed_lines += 1;
            }
            CfgLine::Setting { key, text } => {
                let kind = *open.get_or_insert_with(|| {
                    diagnostics.error(line, "this key is before the first section; put [DEFAULT] above it");
                    SectionKind::Defaults
                });
                let entry = ConfigEntry {
                    key: key.to_owned(),
                    text: text.to_owned(),
                    line,
                    is_windows_1252: file.is_guessed(line),
                    is_reformatted: false,
                };
                document.add(kind, [entry]);
                settings += 1;
            }
            CfgLine::Other => {
                report_unparsed_line(content.trim_matches(is_blank), line, known, diagnostics);
                unparsed_lines += 1;
            }
        }
        check_counts(document.count_sections(), settings)
            .and_then(|()| check_unparsed_lines(unparsed_lines))
            .map_err(|cause| diagnostics.at(line, cause))?;
    }
    Ok(document)
}

/// Reports a line without `=`. QuickFIX skips such a line, and so do we, with a warning. It is an error if it may be a
/// setting, a header or the rest of a long value.
fn report_unparsed_line(content: &str, line: u32, known: KnownKeys, diagnostics: &mut Diagnostics) {
    let is_one_word = !content.contains(is_blank) && content.contains(char::is_alphanumeric);
    let is_header =
        SectionKind::nearest(content.trim_matches(|letter: char| !letter.is_alphabetic())).is_some();
    if is_one_word
        || is_header
        || content.starts_with('=') && content.contains(char::is_alphanumeric)
        || (known.starts_with_key)(content)
    {
        diagnostics.error(line, "expected Key=Value or a [SECTION]; start a comment with #");
    } else {
        diagnostics.warn(line, "this line has no Key=Value, and is ignored; start a comment with #");
    }
}

/// `None` for a section that belongs to another program.
fn section_kind(header: &str, line: u32, diagnostics: &mut Diagnostics) -> Option<SectionKind> {
    let Some((name, rest)) = header.split_once(']') else {
        diagnostics.error(line, "the section header is not closed; add ]");
        return SectionKind::nearest(header);
    };
    let rest = rest.trim_matches(is_blank);
    if !rest.is_empty() && strip_comment_mark(rest).is_none() {
        diagnostics.error(line, "text follows the section header; put it on a line of its own");
    }
    SectionKind::named(name).or_else(|| {
        let nearest_kind = SectionKind::nearest(name);
        match nearest_kind {
            // Ignoring a misspelt section would lose a session, or the settings that protect one.
            Some(nearest_kind) => diagnostics.error(
                line,
                format!("[{name}] is not a section; did you mean {}?", nearest_kind.header(false)),
            ),
            None => {
                diagnostics.warn(line, format!("the section [{name}] is unknown to spinfix, and is ignored"))
            }
        }
        nearest_kind
    })
}

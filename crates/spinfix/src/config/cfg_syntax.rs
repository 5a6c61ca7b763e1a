//! QuickFIX's settings files.

use std::path::Path;

use spinfix_dictionary::text::{Text, is_blank};

use super::diagnostic::Report;
use super::document::{Document, Entry, SectionKind};
use super::{Diagnostic, file_limits, foreign_keys, unknown_key};

/// Each opening quote with those that close it. Word processors put in the curly ones.
const QUOTES: [(char, &[char]); 6] = [
    ('"', &['"']),
    ('\'', &['\'']),
    ('“', &['”', '"']),
    ('”', &['”']),
    ('„', &['“', '”']),
    ('‘', &['’', '\'']),
];

pub(super) enum Line<'a> {
    Empty,
    /// Without its mark.
    Comment(&'a str),
    /// What follows the `[`.
    Header(&'a str),
    Setting {
        key: &'a str,
        text: &'a str,
    },
    Other,
}

impl<'a> Line<'a> {
    pub(super) fn of(content: &'a str) -> Self {
        let content = content.trim_matches(is_blank);
        if let Some(comment) = comment(content) {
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

/// Fails only where there is no point in reading on. The other errors are in the report.
pub(super) fn parse(file: &Text, folder: &Path, report: &mut Report) -> Result<Document, Diagnostic> {
    let mut document = Document { folder: folder.to_owned(), ..Document::default() };
    let (mut open, mut is_ignored, mut settings, mut strays) = (None, false, 0, 0);
    // Nothing that is said here quotes its line, which may hold a password.
    for (line, content) in (1..).zip(file.as_str().lines()) {
        match Line::of(content) {
            Line::Header(header) if header.starts_with('[') => {
                return Err(report.error(line, "this is TOML; give the file a name that ends in .toml"));
            }
            Line::Header(header) => {
                open = section_kind(header, line, report);
                is_ignored = open.is_none();
                open.into_iter().for_each(|kind| document.open(kind, line));
            }
            Line::Empty | Line::Comment(_) => {}
            Line::Setting { key, .. } if is_ignored && foreign_keys::is_documented(key) => report.warn(
                line,
                format!("{key} is ignored with its section, where QuickFIX/J counts it to the section above; move it there"),
            ),
            _ if is_ignored => {}
            Line::Setting { key, .. } if open.is_none() && !unknown_key::starts_with_key(key) => {
                report.warn(line, "this stands before the first section, and is ignored");
                strays += 1;
            }
            Line::Setting { key, text } => {
                let kind = *open.get_or_insert_with(|| {
                    report.fail(line, "a key stands before the first section; put [DEFAULT] above it");
                    SectionKind::Defaults
                });
                let is_guessed = file.is_guessed(line);
                let entry =
                    Entry { key: key.to_owned(), text: text.to_owned(), line, is_guessed, is_respelt: false };
                document.add(kind, [entry]);
                settings += 1;
            }
            Line::Other => {
                judge_stray_line(content.trim_matches(is_blank), line, report);
                strays += 1;
            }
        }
        file_limits::check_counts(document.count_sections(), settings)
            .and_then(|()| file_limits::check_strays(strays))
            .map_err(|cause| report.error(line, cause))?;
    }
    Ok(document)
}

/// QuickFIX skips a line without `=`. So do we, unless it may be a setting, a header, or the rest of a long value.
fn judge_stray_line(content: &str, line: u32, report: &mut Report) {
    let is_one_word = !content.contains(is_blank) && content.contains(char::is_alphanumeric);
    let is_header =
        SectionKind::nearest(content.trim_matches(|letter: char| !letter.is_alphabetic())).is_some();
    if is_one_word
        || is_header
        || content.starts_with('=') && content.contains(char::is_alphanumeric)
        || unknown_key::starts_with_key(content)
    {
        report.fail(line, "expected Key=Value or a [SECTION]; start a comment with #");
    } else {
        report.warn(line, "this line has no Key=Value, and is ignored; start a comment with #");
    }
}

/// `None` for a section of another program's.
fn section_kind(header: &str, line: u32, report: &mut Report) -> Option<SectionKind> {
    let Some((name, rest)) = header.split_once(']') else {
        report.fail(line, "the section's name has no end; add ]");
        return SectionKind::nearest(header);
    };
    let rest = rest.trim_matches(is_blank);
    if !rest.is_empty() && comment(rest).is_none() {
        report.fail(line, "text follows the section's name; put it on a line of its own");
    }
    SectionKind::named(name).or_else(|| {
        let meant = SectionKind::nearest(name);
        match meant {
            // Ignoring it would lose a session, or what protects one.
            Some(meant) => {
                report.fail(line, format!("[{name}] is not a section; did you mean {}?", meant.header(false)))
            }
            None => report.warn(line, format!("the section [{name}] is not spinfix's, and is ignored")),
        }
        meant
    })
}

fn comment(text: &str) -> Option<&str> {
    text.strip_prefix(['#', ';']).or_else(|| text.strip_prefix("//"))
}

/// A value without its quotes, or the comment behind it.
pub(super) fn bare(text: &str) -> &str {
    value_and_comment(text).0
}

pub(super) fn value_and_comment(text: &str) -> (&str, Option<&str>) {
    for (opening, closing) in QUOTES {
        if let Some((quoted, rest)) = text.strip_prefix(opening).and_then(|inner| inner.split_once(closing))
            && let rest = rest.trim_matches(is_blank)
            && (rest.is_empty() || comment(rest).is_some())
        {
            return (quoted, comment(rest));
        }
    }
    // `#1` is a value, and `# 1` is none.
    let starts_comment = |at: &usize| match at {
        0 => text[1..].starts_with(is_blank),
        _ => text[..*at].ends_with(is_blank),
    };
    match text.match_indices(['#', ';']).map(|(at, _)| at).find(starts_comment) {
        Some(at) => (text[..at].trim_end_matches(is_blank), Some(&text[at + 1..])),
        None => (text, None),
    }
}

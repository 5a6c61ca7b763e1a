//! What is said about a key that its section does not have.

use spinfix_dictionary::text::{is_blank, nearest};

use super::diagnostic::Report;
use super::document::{Document, Entry, SectionKind, folded};
use super::file_limits::MAX_UNKNOWN_KEYS;
use super::key::{GUARDS, SECRET_STEMS, is_same_name};
use super::{foreign_keys, tables};

/// Keys that hold orders back, so that a slip in one must not pass.
const BRAKES: [&str; 2] = ["SendRate", "ResendMaxAge"];

/// The key that was probably meant.
#[derive(Clone, Copy)]
pub(super) struct Meant {
    name: &'static str,
    /// Where it belongs, if that is in another kind of section.
    home: Option<SectionKind>,
}

/// Warns, or fails where ignoring the key is not safe. `declared` has the names of each of the section's keys.
pub(super) fn judge(
    entry: &Entry,
    declared: impl Iterator<Item = &'static str> + Clone,
    document: &Document,
    report: &mut Report,
) {
    let (key, line) = (shown_key(entry), entry.line);
    let word = first_word(&entry.key);
    if word != entry.key && SECRET_STEMS.iter().any(|stem| folded(word).starts_with(stem)) {
        return report.fail(line, format!("expected = behind {word}"));
    }
    if report.unknown_keys.len() > MAX_UNKNOWN_KEYS {
        let cause = format!("the file passes the limit of {MAX_UNKNOWN_KEYS} unknown keys; remove them");
        return report.fail(None, cause);
    }
    let table = declared.clone().next().unwrap_or_default();
    let meant =
        *report.unknown_keys.entry((table, entry.key.clone())).or_insert_with(|| meant(&entry.key, declared));
    let mend = meant.map_or(String::new(), |meant| meant.mend(&entry.key, document));
    if GUARDS.iter().any(|guard| is_same_name(guard, &entry.key)) {
        let cause = format!(
            "{key} does not belong in this section, and ignoring it could leave a session open{mend}"
        );
        return report.fail(line, cause);
    }
    if let Some(Meant { name, home: None }) = meant {
        let risk = match name {
            _ if GUARDS.contains(&name) => Some("leave the session open"),
            _ if BRAKES.contains(&name) => Some("let orders through"),
            _ => None,
        };
        if let Some(risk) = risk {
            return report.fail(line, format!("{key} is not a key, and ignoring it could {risk}{mend}"));
        }
        report.note_slip(line, &key, document.spell(name));
    }
    report.warn(line, format!("{key} is not a key of this section, and is ignored{mend}"));
}

/// Whether text starts with a key of any section or engine, or with a slip for one of ours.
pub(super) fn starts_with_key(text: &str) -> bool {
    let word = first_word(text);
    foreign_keys::is_documented(word) || meant(word, std::iter::empty()).is_some()
}

impl Meant {
    fn mend(self, written: &str, document: &Document) -> String {
        let name = document.spell(self.name);
        match self.home.map(|home| home.header(document.is_toml)) {
            None => format!("; did you mean {name}?"),
            Some(home) if is_same_name(self.name, written) => format!("; move it to {home}"),
            Some(home) => format!("; did you mean {name}, in {home}?"),
        }
    }
}

fn meant(written: &str, declared: impl Iterator<Item = &'static str> + Clone) -> Option<Meant> {
    let stem = written
        .split('.')
        .next()
        .unwrap_or_default()
        .trim_end_matches(|letter: char| letter.is_ascii_digit());
    let elsewhere =
        |kind| Some(Meant { name: nearest_key(stem, tables::names(kind).into_iter())?, home: Some(kind) });
    let others = [SectionKind::Session, SectionKind::Gateway, SectionKind::Strategy, SectionKind::Account];
    let here = nearest_key(stem, declared).map(|name| Meant { name, home: None });
    // A key with a word before it, such as DbPassword, is the program's own.
    let has_prefix =
        |meant: &Meant| folded(stem).strip_suffix(&folded(meant.name)).is_some_and(|prefix| prefix.len() > 1);
    here.or_else(|| others.into_iter().find_map(elsewhere)).filter(|meant| !has_prefix(meant))
}

/// The usual name of the key that has a name near to `written`.
fn nearest_key(
    written: &str,
    mut declared: impl Iterator<Item = &'static str> + Clone,
) -> Option<&'static str> {
    let stems = |names: &'static str| names.split(' ').filter_map(|name| name.split(['<', '.']).next());
    let near = nearest(written, declared.clone().flat_map(stems))?;
    stems(declared.find(|names| stems(names).any(|stem| stem == near))?).next()
}

fn first_word(key: &str) -> &str {
    key.split(|letter| letter == ':' || is_blank(letter)).next().unwrap_or_default()
}

/// A key as it may be shown. A line that lacks its own `=`, or is the end of some base64, has a value in its key.
pub(super) fn shown_key(entry: &Entry) -> String {
    let (key, word) = (&entry.key, first_word(&entry.key));
    let is_base64 = matches!(&*entry.text, "" | "=")
        && (key.len() + 1 + entry.text.len()).is_multiple_of(4)
        && (entry.text == "="
            || key.len() > 30
            || key.contains(|letter: char| !letter.is_ascii_alphabetic()))
        && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/".contains(&byte));
    if is_base64 {
        return "what looks like base64".into();
    }
    if word == key { key.clone() } else { format!("{word}…") }
}

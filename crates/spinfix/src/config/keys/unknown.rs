//! Reporting keys that their section does not have, with a suggestion.

use std::collections::HashMap;

use spinfix_dictionary::text::nearest;

use super::foreign::is_quickfix_key;
use super::tables::{declared_names, unknown_entries};
use crate::config::diagnostic::Diagnostics;
use crate::config::syntax::{
    ConfigEntry, Document, MAX_UNKNOWN_KEYS, SECRET_KEY_PREFIXES, Section, SectionKind, first_word,
    is_same_name, normalized,
};

/// Keys that protect a session. Misspelling one, or putting it in the wrong section, is an error.
pub(super) const SECURITY_KEYS: &[&str] = &[
    "Password",
    "PasswordFile",
    "PasswordHash",
    "LogonAccount",
    "AllowedRemoteAddresses",
    "SocketUseSSL",
    "NeedClientAuth",
    "Authenticator",
    "PasswordExpires",
    "PasswordKeyFile",
    "RequireAccount",
    "Enabled",
    "Licensed",
    "LicensedUntil",
    "AllowLogon",
    "LogonHours",
    "LogonDays",
    "LogonSignature",
    "CertificationAuthoritiesFile",
    "ClientCertificateName",
    "TCPProxyAddresses",
];
/// Keys that limit or suppress orders. Misspelling one is an error.
const THROTTLE_KEYS: [&str; 2] = ["SendRate", "ResendMaxAge"];

/// The key that the user probably meant.
#[derive(Clone, Copy)]
struct Suggestion {
    name: &'static str,
    /// The kind of section that has this key, if the current section does not.
    other_section: Option<SectionKind>,
}

/// Reports the unknown keys of one document.
pub(crate) struct UnknownKeys<'a> {
    document: &'a Document,
    /// By the kind of section and the unknown key. Finding a suggestion is slow, and many sections may have one key.
    suggestions: HashMap<(SectionKind, &'a str), Option<Suggestion>>,
}

impl<'a> UnknownKeys<'a> {
    pub(crate) fn new(document: &'a Document) -> Self {
        Self { document, suggestions: HashMap::new() }
    }

    /// Warns of each unknown key in a section, or records an error if ignoring the key is not safe.
    pub(crate) fn report_in(
        &mut self,
        kind: SectionKind,
        section: &'a Section,
        diagnostics: &mut Diagnostics,
    ) {
        for entry in unknown_entries(kind, section) {
            // The defaults are meant for sessions, so a session's key is the best suggestion.
            self.report_entry(
                if kind == SectionKind::Defaults { SectionKind::Session } else { kind },
                entry,
                diagnostics,
            );
        }
    }

    fn report_entry(&mut self, kind: SectionKind, entry: &'a ConfigEntry, diagnostics: &mut Diagnostics) {
        let key = entry.shown_key();
        let line = entry.line;
        let word = first_word(&entry.key);
        if word != entry.key && SECRET_KEY_PREFIXES.iter().any(|stem| normalized(word).starts_with(stem)) {
            return diagnostics.error(line, format!("expected = after {word}"));
        }
        if self.suggestions.len() > MAX_UNKNOWN_KEYS {
            let cause = format!("the file exceeds the limit of {MAX_UNKNOWN_KEYS} unknown keys; remove them");
            return diagnostics.error(None, cause);
        }
        let suggestion = *self
            .suggestions
            .entry((kind, &entry.key))
            .or_insert_with(|| suggest(&entry.key, &declared_names(kind)));
        let hint = suggestion.map_or(String::new(), |suggestion| suggestion.hint(&entry.key, self.document));
        if SECURITY_KEYS.iter().any(|name| is_same_name(name, &entry.key)) {
            let cause = format!(
                "{key} does not belong in this section, and ignoring it could leave a \
                 session unprotected{hint}"
            );
            return diagnostics.error(line, cause);
        }
        if let Some(Suggestion { name, other_section: None }) = suggestion {
            let risk = match name {
                _ if SECURITY_KEYS.contains(&name) => Some("leave the session unprotected"),
                _ if THROTTLE_KEYS.contains(&name) => Some("let orders through"),
                _ => None,
            };
            if let Some(risk) = risk {
                return diagnostics
                    .error(line, format!("{key} is not a key, and ignoring it could {risk}{hint}"));
            }
            diagnostics.note_misspelling(line, &key, self.document.spell(name));
        }
        diagnostics.warn(line, format!("{key} is not a key of this section, and is ignored{hint}"));
    }
}

/// Whether text starts with a key of any section or engine, or with a misspelling of one of ours.
pub(crate) fn starts_with_key(text: &str) -> bool {
    let word = first_word(text);
    is_quickfix_key(word) || suggest(word, &[]).is_some()
}

impl Suggestion {
    /// The end of a message about the key `written`.
    fn hint(self, written: &str, document: &Document) -> String {
        let name = document.spell(self.name);
        match self.other_section.map(|kind| kind.header(document.is_toml)) {
            None => format!("; did you mean {name}?"),
            Some(header) if is_same_name(self.name, written) => format!("; move it to {header}"),
            Some(header) => format!("; did you mean {name}, in {header}?"),
        }
    }
}

/// Looks first among `declared`, the names of the current section's keys, and then in the other kinds of section.
fn suggest(written: &str, declared: &[&'static str]) -> Option<Suggestion> {
    let stem = written
        .split('.')
        .next()
        .unwrap_or_default()
        .trim_end_matches(|letter: char| letter.is_ascii_digit());
    let elsewhere = |kind| {
        Some(Suggestion { name: nearest_key(stem, &declared_names(kind))?, other_section: Some(kind) })
    };
    let kinds = [SectionKind::Session, SectionKind::Gateway, SectionKind::Strategy, SectionKind::Account];
    let here = nearest_key(stem, declared).map(|name| Suggestion { name, other_section: None });
    // A key with a word in front, such as DbPassword, belongs to the application.
    let has_prefix = |suggestion: &Suggestion| {
        normalized(stem).strip_suffix(&normalized(suggestion.name)).is_some_and(|prefix| prefix.len() > 1)
    };
    here.or_else(|| kinds.into_iter().find_map(elsewhere)).filter(|suggestion| !has_prefix(suggestion))
}

/// The usual name of the key whose name or alias is most similar to `written`.
fn nearest_key(written: &str, declared: &[&'static str]) -> Option<&'static str> {
    let stems = |names: &'static str| names.split(' ').filter_map(|name| name.split(['<', '.']).next());
    let similar = nearest(written, declared.iter().copied().flat_map(stems))?;
    stems(declared.iter().copied().find(|names| stems(names).any(|stem| stem == similar))?).next()
}

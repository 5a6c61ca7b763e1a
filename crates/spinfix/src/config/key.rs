//! The declaration of a setting, and applying a section's entries to a table of them.

use std::collections::BTreeMap;

use super::diagnostic::Report;
use super::document::{Document, Entry, folded, is_separator};
use super::foreign_keys::{self, Facts};
use super::unknown_key;
use super::value::{Parsed, Value};

/// The settings that were given, each with its usual spelling, in the order of the reference.
pub(super) type Shown = Vec<(String, String)>;

/// Keys that protect a session, so that a slip in them, or one in the wrong section, is an error and not a warning.
pub(super) const GUARDS: &[&str] = &[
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
/// Our own keys that a program may have had in its file before we did. A bad value in one only warns.
const NEWER: [&str; 2] = ["SocketKeepAliveTime", "TLSRecordLimit"];
/// Ways to give one value. A section's own replaces that of the defaults, whichever way each has.
const RIVALS: [&[&str]; 2] = [&["Password", "PasswordFile", "PasswordHash"], &["ApiSecret", "ApiSecretFile"]];
/// What follows one of these on a mistyped line may be a secret.
pub(super) const SECRET_STEMS: [&str; 3] = ["password", "newpassword", "apisecret"];

/// One setting. Both syntaxes, `check` and the reference page take it from here.
pub(super) struct Key<T> {
    /// QuickFIX's spelling, then any that other engines use, parted by spaces. `<n>` at the end stands for an
    /// optional number, and `.<…>` for a suffix.
    pub(super) names: &'static str,
    #[cfg_attr(not(test), expect(dead_code, reason = "read by the test that writes the reference page"))]
    pub(super) doc: (&'static str, &'static str),
    pub(super) apply: fn(&mut T, &mut Value<'_>) -> Parsed<()>,
}

/// Declares keys as `"Names", "default", "meaning" => |target, value| assignment;`.
macro_rules! keys {
    ($($names:literal, $default:literal, $meaning:literal => |$target:pat_param, $value:ident| $apply:expr;)*) => {
        &[$($crate::config::key::Key {
            names: $names,
            doc: ($default, $meaning),
            apply: |$target, $value| {
                $apply;
                Ok(())
            },
        }),*]
    };
}
pub(super) use keys;

impl<T> Key<T> {
    pub(super) fn name(&self) -> &'static str {
        self.names.split([' ', '<', '.']).next().unwrap_or_default()
    }

    /// A suffix with what joins it to the name.
    pub(super) fn written_suffix(&self, suffix: &str) -> String {
        if suffix.is_empty() || self.names.contains("<n>") { suffix.to_owned() } else { format!(".{suffix}") }
    }

    /// The suffix with which `written` is this key, if it is.
    pub(super) fn suffix_of<'a>(&self, written: &'a str) -> Option<&'a str> {
        self.names.split(' ').find_map(|name| {
            let (stem, (written_stem, suffix)) = match name.split_once('<') {
                None => (name, (written, "")),
                Some((stem, "n>")) => {
                    (stem, written.split_at(written.trim_end_matches(|c: char| c.is_ascii_digit()).len()))
                }
                Some((stem, _)) => {
                    (stem.trim_end_matches('.'), written.split_once('.').unwrap_or((written, "")))
                }
            };
            is_same_name(stem, written_stem).then_some(suffix)
        })
    }
}

pub(super) fn is_same_name(declared: &str, written: &str) -> bool {
    let letters = written.chars().filter(|letter| !is_separator(*letter));
    declared
        .chars()
        .map(|letter| letter.to_ascii_lowercase())
        .eq(letters.map(|letter| letter.to_ascii_lowercase()))
}

/// What came of a section's entries. Their errors are in the report.
#[derive(Default)]
pub(super) struct Applied<'a> {
    pub(super) shown: Shown,
    /// The keys whose values were refused.
    failed: Vec<&'static str>,
    /// Other engines' keys, whose fate may depend on the rest.
    foreign: Vec<&'a Entry>,
}

impl Applied<'_> {
    pub(super) fn has_failed(&self, name: &str) -> bool {
        self.failed.contains(&name)
    }

    /// Whether all of `keys` that were given have been read. If not, checking them together would only mislead.
    pub(super) fn has_read<T>(&self, keys: &[Key<T>]) -> bool {
        !keys.iter().any(|key| self.has_failed(key.name()))
    }

    pub(super) fn judge_foreign(&self, facts: Facts, document: &Document, report: &mut Report) {
        self.foreign.iter().for_each(|entry| foreign_keys::judge(entry, facts, document, report));
    }
}

/// Applies entries in the order of `keys`. Of two for one key the later counts, and an empty one unsets it.
pub(super) fn apply<'a, T: 'static>(
    target: &mut T,
    keys: impl Iterator<Item = &'static Key<T>> + Clone,
    entries: impl Iterator<Item = &'a Entry>,
    document: &Document,
    report: &mut Report,
) -> Applied<'a> {
    let applied = apply_own(target, keys, entries, document, report);
    applied.judge_foreign(Facts::UNKNOWN, document, report);
    applied
}

/// The same, but the caller judges other engines' keys.
pub(super) fn apply_own<'a, T: 'static>(
    target: &mut T,
    keys: impl Iterator<Item = &'static Key<T>> + Clone,
    entries: impl Iterator<Item = &'a Entry>,
    document: &Document,
    report: &mut Report,
) -> Applied<'a> {
    let (mut given, mut foreign, mut applied) = (BTreeMap::new(), BTreeMap::new(), Applied::default());
    for entry in entries {
        match keys.clone().enumerate().find_map(|(rank, key)| Some((rank, key.suffix_of(&entry.key)?, key))) {
            // The length first puts the suffix 10 after 9.
            Some((rank, suffix, key)) => match drop_rival(&mut given, key, entry, document) {
                Ok(()) => drop(given.insert((rank, suffix.len(), suffix), (key, entry))),
                Err(cause) => report.fail(entry.line, cause),
            },
            None if foreign_keys::is_foreign(entry) => drop(foreign.insert(folded(&entry.key), entry)),
            None => unknown_key::judge(entry, keys.clone().map(|key| key.names), document, report),
        }
    }
    applied.foreign.extend(foreign.into_values());
    applied.foreign.sort_by_key(|entry| entry.line);
    for ((_, _, suffix), (key, entry)) in
        given.into_iter().filter(|(_, (key, entry))| !unsets(key.name(), entry, document))
    {
        let (mut value, name) = (Value::new(entry, suffix, document), shown_name(entry, suffix));
        match (key.apply)(target, &mut value) {
            Ok(()) => {}
            Err(cause) if foreign_keys::only_warns(entry) || NEWER.contains(&key.name()) => {
                value.ignore(&format!("it {cause}"))
            }
            Err(cause) => {
                report.fail(entry.line, format!("{name} {cause}"));
                applied.failed.push(key.name());
                continue;
            }
        }
        if let Some(cause) = &value.warning {
            report.warn(entry.line, format!("{name} {cause}"));
        }
        if !value.is_ignored() {
            applied.shown.push((document.spell(key.name()) + &key.written_suffix(suffix), value.shown));
        }
    }
    applied
}

fn drop_rival<P: Ord + Copy, T>(
    given: &mut BTreeMap<P, (&Key<T>, &Entry)>,
    key: &Key<T>,
    entry: &Entry,
    document: &Document,
) -> Result<(), String> {
    let Some(rivals) = RIVALS.iter().find(|rivals| rivals.contains(&key.name())) else { return Ok(()) };
    let is_rival = |other: &Key<T>| other.name() != key.name() && rivals.contains(&other.name());
    let Some((&place, &(_, rival))) = given.iter().find(|(_, (other, _))| is_rival(other)) else {
        return Ok(());
    };
    let is_default = |entry| document.defaults.entries.iter().any(|default| std::ptr::eq(default, entry));
    if is_default(rival) == is_default(entry) {
        return Err(format!(
            "{} and {} on line {} give the same thing; keep one",
            entry.key, rival.key, rival.line
        ));
    }
    given.remove(&place);
    Ok(())
}

/// On a line that lacks its own `=`, the suffix runs on into the value.
fn shown_name(entry: &Entry, suffix: &str) -> String {
    if suffix.is_empty() { entry.key.clone() } else { unknown_key::shown_key(entry) }
}

/// Where unsetting would let anyone in, an empty value is an error. In a `.cfg`, no addresses have always meant any.
fn unsets(name: &str, entry: &Entry, document: &Document) -> bool {
    match name {
        "Password" | "PasswordFile" | "PasswordHash" => false,
        "AllowedRemoteAddresses" if document.is_toml => false,
        // Quotes and comments are part of a secret.
        _ if SECRET_STEMS.contains(&&*folded(name)) => entry.text.is_empty(),
        _ => document.bare(entry).is_empty(),
    }
}

#[cfg(test)]
pub(super) fn table<T>(keys: &[Key<T>]) -> String {
    let row = |key: &Key<T>| {
        let mut names = key.names.split(' ');
        let name = names.next().unwrap();
        let others: String = names.map(|other| format!(" Also `{other}`.")).collect();
        format!(
            "| `{name}` | `{}` | {} | {}{others} |\n",
            super::document::snake_case(key.name()),
            key.doc.0,
            key.doc.1
        )
    };
    "| `.cfg` | TOML | Default | Meaning |\n|---|---|---|---|\n".to_owned()
        + &keys.iter().map(row).collect::<String>()
}

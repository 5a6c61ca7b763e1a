//! Applying the entries of a section to a table of keys.

use std::collections::BTreeMap;

use super::foreign::{self, SessionFacts};
use super::key::Key;
use super::value::Value;
use crate::config::diagnostic::Diagnostics;
use crate::config::model::ShownSettings;
use crate::config::syntax::{ConfigEntry, Document, SECRET_KEY_PREFIXES, normalized};

/// Keys of ours that an application may already use for itself in its QuickFIX file. A bad value is only a warning.
const LENIENT_KEYS: [&str; 2] = ["SocketKeepAliveTime", "TLSRecordLimit"];
/// Groups of keys that set the same value. Any of them in a section replaces any of them in the defaults.
const ALTERNATIVE_KEYS: [&[&str]; 2] =
    [&["Password", "PasswordFile", "PasswordHash"], &["ApiSecret", "ApiSecretFile"]];

/// The outcome of applying a section's entries. Errors are recorded in the diagnostics.
#[derive(Default)]
pub(super) struct AppliedKeys<'a> {
    shown: ShownSettings,
    /// The keys that have an invalid value.
    failed: Vec<&'static str>,
    /// Entries with other engines' keys. Whether one is an error may depend on the section's other settings.
    foreign: Vec<&'a ConfigEntry>,
}

impl AppliedKeys<'_> {
    pub(super) fn into_shown(self) -> ShownSettings {
        self.shown
    }

    /// Whether a key was set to a valid value. `name` is in the spelling of the file's syntax.
    pub(super) fn has(&self, name: &str) -> bool {
        self.shown.iter().any(|(given, _)| given == name)
    }

    pub(super) fn has_failed(&self, name: &str) -> bool {
        self.failed.contains(&name)
    }

    /// Whether none of `keys` has an invalid value. Otherwise, checking them together would give misleading errors.
    pub(super) fn are_valid<T>(&self, keys: &[Key<T>]) -> bool {
        !keys.iter().any(|key| self.has_failed(key.name()))
    }

    pub(super) fn check_foreign(
        &self,
        facts: SessionFacts,
        document: &Document,
        diagnostics: &mut Diagnostics,
    ) {
        for entry in &self.foreign {
            foreign::check(entry, facts, document, diagnostics);
        }
    }
}

/// Applies entries in the order of `keys`. The later of two entries for a key wins, and an empty value unsets the key.
/// Unknown keys are skipped: `UnknownKeys` reports them.
pub(super) fn apply<'a, T: 'static>(
    target: &mut T,
    keys: impl Iterator<Item = &'static Key<T>> + Clone,
    entries: impl Iterator<Item = &'a ConfigEntry>,
    document: &Document,
    diagnostics: &mut Diagnostics,
) -> AppliedKeys<'a> {
    let applied = apply_own(target, keys, entries, document, diagnostics);
    applied.check_foreign(SessionFacts::UNKNOWN, document, diagnostics);
    applied
}

/// Like [`apply`], but the caller must call [`AppliedKeys::check_foreign`].
pub(super) fn apply_own<'a, T: 'static>(
    target: &mut T,
    keys: impl Iterator<Item = &'static Key<T>> + Clone,
    entries: impl Iterator<Item = &'a ConfigEntry>,
    document: &Document,
    diagnostics: &mut Diagnostics,
) -> AppliedKeys<'a> {
    let mut given = BTreeMap::new();
    let mut foreign_entries = BTreeMap::new();
    let mut applied = AppliedKeys::default();
    for entry in entries {
        match keys.clone().enumerate().find_map(|(rank, key)| Some((rank, key.suffix_of(&entry.key)?, key))) {
            // Sorting by length first puts the suffix 10 after 9.
            Some((rank, suffix, key)) => match remove_alternative(&mut given, key, entry, document) {
                Ok(()) => {
                    given.insert((rank, suffix.len(), suffix), (key, entry));
                }
                Err(cause) => diagnostics.error(entry.line, cause),
            },
            None if foreign::is_foreign(entry) => {
                foreign_entries.insert(normalized(&entry.key), entry);
            }
            None => {}
        }
    }
    applied.foreign.extend(foreign_entries.into_values());
    applied.foreign.sort_by_key(|entry| entry.line);
    for ((_, _, suffix), (key, entry)) in
        given.into_iter().filter(|(_, (key, entry))| !unsets(key.name(), entry, document))
    {
        let mut value = Value::new(entry, suffix, document);
        let name = shown_name(entry, suffix);
        match (key.apply)(target, &mut value) {
            Ok(()) => {}
            Err(cause) if foreign::only_warns(entry) || LENIENT_KEYS.contains(&key.name()) => {
                value.ignore(&format!("it {cause}"))
            }
            Err(cause) => {
                diagnostics.error(entry.line, format!("{name} {cause}"));
                applied.failed.push(key.name());
                continue;
            }
        }
        if let Some(cause) = value.warning() {
            diagnostics.warn(entry.line, format!("{name} {cause}"));
        }
        if !value.is_ignored() {
            applied
                .shown
                .push((document.spell(key.name()) + &key.written_suffix(suffix), value.shown().to_owned()));
        }
    }
    applied
}

/// Removes a default that `key` replaces. Fails if both alternatives are in the same section.
fn remove_alternative<P: Ord + Copy, T>(
    given: &mut BTreeMap<P, (&Key<T>, &ConfigEntry)>,
    key: &Key<T>,
    entry: &ConfigEntry,
    document: &Document,
) -> Result<(), String> {
    let Some(alternatives) = ALTERNATIVE_KEYS.iter().find(|alternatives| alternatives.contains(&key.name()))
    else {
        return Ok(());
    };
    let is_alternative = |other: &Key<T>| other.name() != key.name() && alternatives.contains(&other.name());
    let Some((&position, &(_, alternative))) = given.iter().find(|(_, (other, _))| is_alternative(other))
    else {
        return Ok(());
    };
    let is_default = |entry| document.defaults.entries.iter().any(|default| std::ptr::eq(default, entry));
    if is_default(alternative) == is_default(entry) {
        return Err(format!(
            "{} and {} on line {} set the same value; keep one",
            entry.key, alternative.key, alternative.line
        ));
    }
    given.remove(&position);
    Ok(())
}

/// The key for a message. If its line lacks the `=`, a suffix may contain the value, which must not be shown.
fn shown_name(entry: &ConfigEntry, suffix: &str) -> String {
    if suffix.is_empty() { entry.key.clone() } else { entry.shown_key() }
}

/// Whether an entry is empty and so unsets its key. Where that would let anyone log on, it does not, and the empty
/// value is an error. The exception is an empty list of addresses in a `.cfg`, which means any address.
fn unsets(name: &str, entry: &ConfigEntry, document: &Document) -> bool {
    match name {
        "Password" | "PasswordFile" | "PasswordHash" => false,
        "AllowedRemoteAddresses" if document.is_toml => false,
        // Quotes and comments are part of a secret.
        _ if SECRET_KEY_PREFIXES.contains(&&*normalized(name)) => entry.text.is_empty(),
        _ => document.unquoted(entry).is_empty(),
    }
}

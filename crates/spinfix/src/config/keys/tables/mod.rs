//! The declaration of every key, and which keys each kind of section has.

mod auth;
mod gateway;
mod schedule;
mod session;
mod socket;
mod tls;

use super::draft::{SessionDraft, StrategyDraft};
use super::foreign;
use super::key::Key;
use super::value::Value;
use crate::config::syntax::{ConfigEntry, Document, Section, SectionKind, snake_case};

pub(crate) use self::auth::{ACCOUNT, CREDENTIALS, LOGON_RULES, POLICY, SIGNING};
pub(crate) use self::gateway::{GATEWAY, STRATEGY, default_gateway, is_gateway_key};
pub(crate) use self::schedule::SCHEDULE;
pub(crate) use self::session::{IDENTITY, LOGON, session_keys};
pub(crate) use self::tls::TLS;

#[cfg(test)]
pub(crate) use self::session::TOPICS;

/// One entry, read without the rest of its section.
pub(crate) struct ParsedEntry<'a> {
    /// The key's usual name, without a suffix.
    pub(crate) name: &'static str,
    /// The key with its suffix, as TOML spells it.
    pub(crate) toml_key: String,
    pub(crate) value: Value<'a>,
}

pub(super) fn account_keys() -> impl Iterator<Item = &'static Key<SessionDraft>> + Clone {
    ACCOUNT.iter().chain(CREDENTIALS).chain(POLICY)
}

/// For each key of a kind of section, its [`Key::names`].
pub(crate) fn declared_names(kind: SectionKind) -> Vec<&'static str> {
    match kind {
        SectionKind::Gateway => GATEWAY.iter().map(|key| key.names).collect(),
        SectionKind::Defaults => {
            [declared_names(SectionKind::Gateway), declared_names(SectionKind::Session)].concat()
        }
        SectionKind::Strategy => STRATEGY.iter().map(|key| key.names).collect(),
        SectionKind::Account => account_keys().map(|key| key.names).collect(),
        SectionKind::Session => session_keys().map(|key| key.names).collect(),
    }
}

/// The entries whose key is neither a key of this kind of section, nor an unsupported key of another engine.
pub(super) fn unknown_entries(kind: SectionKind, section: &Section) -> impl Iterator<Item = &ConfigEntry> {
    section.entries.iter().filter(move |entry| !has_key(kind, entry) && !foreign::is_foreign(entry))
}

fn has_key(kind: SectionKind, entry: &ConfigEntry) -> bool {
    match kind {
        SectionKind::Gateway => is_gateway_key(entry),
        SectionKind::Defaults => is_gateway_key(entry) || has_key(SectionKind::Session, entry),
        SectionKind::Strategy => STRATEGY.iter().any(|key| key.matches(entry)),
        SectionKind::Account => account_keys().any(|key| key.matches(entry)),
        SectionKind::Session => session_keys().any(|key| key.matches(entry)),
    }
}

/// Applies an entry to default settings, to learn how its key reads it. `None` if the section has no such key.
pub(crate) fn parse_entry<'a>(
    kind: SectionKind,
    entry: &'a ConfigEntry,
    document: &'a Document,
) -> Option<ParsedEntry<'a>> {
    let draft = || SessionDraft::new(document);
    match kind {
        SectionKind::Gateway => parse_with(GATEWAY.iter(), default_gateway, entry, document),
        SectionKind::Defaults => parse_entry(SectionKind::Gateway, entry, document)
            .or_else(|| parse_entry(SectionKind::Session, entry, document)),
        SectionKind::Strategy => parse_with(STRATEGY.iter(), StrategyDraft::default, entry, document),
        SectionKind::Account => parse_with(account_keys(), draft, entry, document),
        SectionKind::Session => parse_with(session_keys(), draft, entry, document),
    }
}

fn parse_with<'a, T: 'static>(
    mut keys: impl Iterator<Item = &'static Key<T>>,
    new_target: impl FnOnce() -> T,
    entry: &'a ConfigEntry,
    document: &'a Document,
) -> Option<ParsedEntry<'a>> {
    let (key, suffix) = keys.find_map(|key| Some((key, key.suffix_of(&entry.key)?)))?;
    let mut value = Value::new(entry, suffix, document);
    // The value records its kind before reading can fail, so an error does not matter here.
    let _ = (key.apply)(&mut new_target(), &mut value);
    let toml_key = snake_case(key.name()) + &key.written_suffix(suffix);
    Some(ParsedEntry { name: key.name(), toml_key, value })
}

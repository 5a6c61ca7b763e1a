//! Which keys each kind of section has, for code that does not care what they fill in.

use super::auth::{ACCOUNT, CREDENTIALS, POLICY};
use super::document::{Document, Entry, SectionKind};
use super::gateway::{self, GatewayConfig, StrategyConfig};
use super::key::Key;
use super::session::Draft;
use super::session_keys::TOPICS;
use super::value::Value;

/// A setting, read by itself.
pub(super) struct Trial<'a> {
    /// The key's usual name, without a suffix.
    pub(super) name: &'static str,
    /// The same with its suffix, as TOML spells it.
    pub(super) toml_key: String,
    pub(super) value: Value<'a>,
}

fn session_keys() -> impl Iterator<Item = &'static Key<Draft>> {
    TOPICS.iter().flat_map(|(_, keys)| *keys)
}

fn account_keys() -> impl Iterator<Item = &'static Key<Draft>> {
    ACCOUNT.iter().chain(CREDENTIALS).chain(POLICY)
}

/// The names of each key, as they are declared.
pub(super) fn names(kind: SectionKind) -> Vec<&'static str> {
    match kind {
        SectionKind::Gateway => gateway::KEYS.iter().map(|key| key.names).collect(),
        SectionKind::Defaults => [names(SectionKind::Gateway), names(SectionKind::Session)].concat(),
        SectionKind::Strategy => gateway::STRATEGY_KEYS.iter().map(|key| key.names).collect(),
        SectionKind::Account => account_keys().map(|key| key.names).collect(),
        SectionKind::Session => session_keys().map(|key| key.names).collect(),
    }
}

/// Applies an entry to a blank target, to learn how its key reads it. `None` if the section has no such key.
pub(super) fn try_out<'a>(kind: SectionKind, entry: &'a Entry, document: &'a Document) -> Option<Trial<'a>> {
    let draft = || Draft::new(document);
    match kind {
        SectionKind::Gateway => {
            let blank = || GatewayConfig::read(&Document::default(), &mut Default::default());
            try_with(gateway::KEYS.iter(), blank, entry, document)
        }
        SectionKind::Defaults => try_out(SectionKind::Gateway, entry, document)
            .or_else(|| try_out(SectionKind::Session, entry, document)),
        SectionKind::Strategy => {
            try_with(gateway::STRATEGY_KEYS.iter(), StrategyConfig::default, entry, document)
        }
        SectionKind::Account => try_with(account_keys(), draft, entry, document),
        SectionKind::Session => try_with(session_keys(), draft, entry, document),
    }
}

fn try_with<'a, T: 'static>(
    mut keys: impl Iterator<Item = &'static Key<T>>,
    blank: impl FnOnce() -> T,
    entry: &'a Entry,
    document: &'a Document,
) -> Option<Trial<'a>> {
    let (key, suffix) = keys.find_map(|key| Some((key, key.suffix_of(&entry.key)?)))?;
    let mut value = Value::new(entry, suffix, document);
    // A reader notes its type before it can fail.
    let _ = (key.apply)(&mut blank(), &mut value);
    let toml_key = super::document::snake_case(key.name()) + &key.written_suffix(suffix);
    Some(Trial { name: key.name(), toml_key, value })
}

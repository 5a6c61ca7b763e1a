//! What both syntaxes are parsed into: sections of keys and values.

use std::collections::HashMap;
use std::path::PathBuf;

use spinfix_dictionary::text::nearest;

use super::host_cache::HostCache;
use super::names::{first_word, normalized, snake_case};
use super::quoting::value_and_comment;
use crate::config::diagnostic::Diagnostics;

/// A parsed file. Its values are still text.
#[derive(Default)]
pub(crate) struct Document {
    pub(crate) gateway: Section,
    pub(crate) defaults: Section,
    pub(crate) strategies: Vec<Section>,
    pub(crate) accounts: Vec<Section>,
    pub(crate) sessions: Vec<Section>,
    /// The folder at which relative paths start.
    pub(crate) base: PathBuf,
    /// The folder of the file itself. An input file that is not found from `base` is looked for here.
    pub(crate) folder: PathBuf,
    pub(crate) is_toml: bool,
    pub(crate) host_cache: HostCache,
}

#[derive(Default)]
pub(crate) struct Section {
    pub(crate) line: u32,
    pub(crate) entries: Vec<ConfigEntry>,
}

/// One key with its value.
pub(crate) struct ConfigEntry {
    /// The key as the file spells it.
    pub(crate) key: String,
    pub(crate) text: String,
    pub(crate) line: u32,
    /// The line is not UTF-8, and was read as Windows-1252.
    pub(crate) is_windows_1252: bool,
    /// The TOML parser has changed the text, for example from `0x1F` to `31`.
    pub(crate) is_reformatted: bool,
}

impl ConfigEntry {
    /// The key, as far as it is safe to show. If a line lacks its `=`, or is the last line of a base64 value, the text
    /// that was parsed as the key contains a value, which may be a secret.
    pub(crate) fn shown_key(&self) -> String {
        let key = &self.key;
        let word = first_word(key);
        let is_base64 = matches!(&*self.text, "" | "=")
            && (key.len() + 1 + self.text.len()).is_multiple_of(4)
            && (self.text == "="
                || key.len() > 30
                || key.contains(|letter: char| !letter.is_ascii_alphabetic()))
            && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/".contains(&byte));
        if is_base64 {
            return "what looks like base64".into();
        }
        if word == key { key.clone() } else { format!("{word}…") }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum SectionKind {
    Gateway,
    Defaults,
    Strategy,
    Account,
    Session,
}

impl SectionKind {
    const NAMES: [(&str, Self); 6] = [
        ("gateway", Self::Gateway),
        ("default", Self::Defaults),
        ("defaults", Self::Defaults),
        ("strategy", Self::Strategy),
        ("account", Self::Account),
        ("session", Self::Session),
    ];

    pub(crate) fn named(name: &str) -> Option<Self> {
        let name = normalized(name);
        Self::NAMES.into_iter().find(|(known, _)| *known == name).map(|(_, kind)| kind)
    }

    /// The kind that `name` probably means, if it is misspelt or has a number after it.
    pub(crate) fn nearest(name: &str) -> Option<Self> {
        let stem = name.trim_end_matches(|letter: char| !letter.is_alphabetic());
        Self::named(nearest(stem, Self::NAMES.map(|(known, _)| known))?)
    }

    /// Whether a file can have many sections of this kind.
    pub(crate) fn repeats(self) -> bool {
        !matches!(self, Self::Gateway | Self::Defaults)
    }

    pub(crate) fn header(self, is_toml: bool) -> &'static str {
        let (cfg, toml) = match self {
            Self::Gateway => ("[GATEWAY]", "[gateway]"),
            Self::Defaults => ("[DEFAULT]", "[defaults]"),
            Self::Strategy => ("[STRATEGY]", "[[strategy]]"),
            Self::Account => ("[ACCOUNT]", "[[account]]"),
            Self::Session => ("[SESSION]", "[[session]]"),
        };
        if is_toml { toml } else { cfg }
    }
}

impl Document {
    /// Starts a section. A second header for the gateway or the defaults continues the first section.
    pub(crate) fn open(&mut self, kind: SectionKind, line: u32) {
        let section = Section { line, entries: Vec::new() };
        match kind {
            SectionKind::Gateway => self.gateway.line = line,
            SectionKind::Defaults => self.defaults.line = line,
            SectionKind::Strategy => self.strategies.push(section),
            SectionKind::Account => self.accounts.push(section),
            SectionKind::Session => self.sessions.push(section),
        }
    }

    /// Adds entries to the latest section of this kind.
    pub(crate) fn add(&mut self, kind: SectionKind, entries: impl IntoIterator<Item = ConfigEntry>) {
        let section = match kind {
            SectionKind::Gateway => Some(&mut self.gateway),
            SectionKind::Defaults => Some(&mut self.defaults),
            SectionKind::Strategy => self.strategies.last_mut(),
            SectionKind::Account => self.accounts.last_mut(),
            SectionKind::Session => self.sessions.last_mut(),
        };
        if let Some(section) = section {
            section.entries.extend(entries);
        }
    }

    pub(crate) fn sections(&self) -> impl Iterator<Item = (SectionKind, &Section)> {
        let kinds = [
            (SectionKind::Gateway, std::slice::from_ref(&self.gateway)),
            (SectionKind::Defaults, std::slice::from_ref(&self.defaults)),
            (SectionKind::Strategy, &self.strategies),
            (SectionKind::Account, &self.accounts),
            (SectionKind::Session, &self.sessions),
        ];
        kinds.into_iter().flat_map(|(kind, sections)| sections.iter().map(move |section| (kind, section)))
    }

    /// The number of strategies, accounts and sessions.
    pub(super) fn count_sections(&self) -> usize {
        self.strategies.len() + self.accounts.len() + self.sessions.len()
    }

    pub(crate) fn warn_of_repeated_keys(&self, diagnostics: &mut Diagnostics) {
        for (_, section) in self.sections() {
            let mut lines = HashMap::new();
            for entry in &section.entries {
                if let Some(earlier) = lines.insert(normalized(&entry.key), entry.line) {
                    let key = entry.shown_key();
                    diagnostics.warn(
                        entry.line,
                        format!("{key} is also set on line {earlier}; this later value is used"),
                    );
                }
            }
        }
    }

    /// An entry's value, without the quotes or trailing comment that a `.cfg` file allows.
    pub(crate) fn unquoted<'a>(&self, entry: &'a ConfigEntry) -> &'a str {
        if self.is_toml { &entry.text } else { value_and_comment(&entry.text).0 }
    }

    /// A key's name as this file's syntax spells it.
    pub(crate) fn spell(&self, name: &str) -> String {
        if self.is_toml { snake_case(name) } else { name.to_owned() }
    }
}

//! What both syntaxes come down to: sections of keys and texts.

use std::collections::HashMap;
use std::path::PathBuf;

use spinfix_dictionary::text::{is_blank, nearest};

use super::addresses::Lookups;
use super::cfg_syntax;
use super::diagnostic::Report;
use super::unknown_key::shown_key;

#[derive(Default)]
pub(super) struct Document {
    pub(super) gateway: Section,
    pub(super) defaults: Section,
    pub(super) strategies: Vec<Section>,
    pub(super) accounts: Vec<Section>,
    pub(super) sessions: Vec<Section>,
    /// Where relative paths start.
    pub(super) base: PathBuf,
    /// The file's own folder, where a file that is not found from `base` is looked for.
    pub(super) folder: PathBuf,
    pub(super) is_toml: bool,
    pub(super) lookups: Lookups,
}

#[derive(Default)]
pub(super) struct Section {
    pub(super) line: u32,
    pub(super) entries: Vec<Entry>,
}

pub(super) struct Entry {
    /// As it was written.
    pub(super) key: String,
    pub(super) text: String,
    pub(super) line: u32,
    /// Its line is not UTF-8, and was read as Windows-1252.
    pub(super) is_guessed: bool,
    /// TOML's type has changed its text, as from `0x1F` to `31`.
    pub(super) is_respelt: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum SectionKind {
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

    pub(super) fn named(name: &str) -> Option<Self> {
        let name = folded(name);
        Self::NAMES.into_iter().find(|(known, _)| *known == name).map(|(_, kind)| kind)
    }

    /// The kind that `name` is a slip for, or a numbered form of.
    pub(super) fn nearest(name: &str) -> Option<Self> {
        let stem = name.trim_end_matches(|letter: char| !letter.is_alphabetic());
        Self::named(nearest(stem, Self::NAMES.map(|(known, _)| known))?)
    }

    /// Whether each header starts one more.
    pub(super) fn repeats(self) -> bool {
        !matches!(self, Self::Gateway | Self::Defaults)
    }

    pub(super) fn header(self, is_toml: bool) -> &'static str {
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
    /// Starts a section, or goes on with the only one of its kind.
    pub(super) fn open(&mut self, kind: SectionKind, line: u32) {
        let section = Section { line, entries: Vec::new() };
        match kind {
            SectionKind::Gateway => self.gateway.line = line,
            SectionKind::Defaults => self.defaults.line = line,
            SectionKind::Strategy => self.strategies.push(section),
            SectionKind::Account => self.accounts.push(section),
            SectionKind::Session => self.sessions.push(section),
        }
    }

    /// Adds to the section of this kind that was opened last.
    pub(super) fn add(&mut self, kind: SectionKind, entries: impl IntoIterator<Item = Entry>) {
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

    pub(super) fn sections(&self) -> impl Iterator<Item = (SectionKind, &Section)> {
        let kinds = [
            (SectionKind::Gateway, std::slice::from_ref(&self.gateway)),
            (SectionKind::Defaults, std::slice::from_ref(&self.defaults)),
            (SectionKind::Strategy, &self.strategies),
            (SectionKind::Account, &self.accounts),
            (SectionKind::Session, &self.sessions),
        ];
        kinds.into_iter().flat_map(|(kind, sections)| sections.iter().map(move |section| (kind, section)))
    }

    /// Those of the kinds that repeat.
    pub(super) fn count_sections(&self) -> usize {
        self.strategies.len() + self.accounts.len() + self.sessions.len()
    }

    pub(super) fn warn_of_repeated_keys(&self, report: &mut Report) {
        for (_, section) in self.sections() {
            let mut lines = HashMap::new();
            for entry in &section.entries {
                if let Some(earlier) = lines.insert(folded(&entry.key), entry.line) {
                    let key = shown_key(entry);
                    report.warn(
                        entry.line,
                        format!("{key} is also set on line {earlier}; this later value is used"),
                    );
                }
            }
        }
    }

    /// An entry's value, without what this file's syntax puts round it.
    pub(super) fn bare<'a>(&self, entry: &'a Entry) -> &'a str {
        if self.is_toml { &entry.text } else { cfg_syntax::bare(&entry.text) }
    }

    /// A key's name as this file's syntax spells it.
    pub(super) fn spell(&self, name: &str) -> String {
        if self.is_toml { snake_case(name) } else { name.to_owned() }
    }
}

/// `SenderCompID` as `sender_comp_id`.
pub(super) fn snake_case(name: &str) -> String {
    let letters: Vec<char> = name.chars().collect();
    let mut snake = String::new();
    for (at, letter) in letters.iter().enumerate() {
        let ends_acronym = || letters.get(at + 1).is_some_and(char::is_ascii_lowercase);
        if at > 0 && letter.is_ascii_uppercase() && (letters[at - 1].is_ascii_lowercase() || ends_acronym()) {
            snake.push('_');
        }
        snake.push(letter.to_ascii_lowercase());
    }
    snake
}

/// The form in which keys and choices are compared: without case, and without separators between words.
pub(super) fn folded(name: &str) -> String {
    name.chars().filter(|letter| !is_separator(*letter)).flat_map(char::to_lowercase).collect()
}

pub(super) fn is_separator(letter: char) -> bool {
    matches!(letter, '_' | '-') || is_blank(letter)
}

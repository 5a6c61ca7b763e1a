//! What both syntaxes come down to: sections of keys and texts.

use std::path::PathBuf;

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
    pub(super) session_header: &'static str,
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
}

impl Document {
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
    name.chars().filter(|letter| !matches!(letter, '_' | '-' | ' ')).flat_map(char::to_lowercase).collect()
}

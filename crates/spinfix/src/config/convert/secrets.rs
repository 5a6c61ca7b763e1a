//! Keeping secrets out of a converted file, so that it is safe to print.

use std::collections::HashSet;

use crate::config::keys::{HIDDEN, ParsedEntry};
use crate::config::model::SessionConfig;
use crate::config::syntax::{is_variable, normalized};

/// A comment or unknown key with one of these may contain a secret. They are matched inside normalized words.
const SECRET_HINTS: [&str; 10] =
    ["pass", "pwd", "secret", "token", "key", "credential", "://", "logonfield", "logontag", "rawdata"];
/// A longer run of letters and digits may be an API key or a token.
const LONGEST_WORD: usize = 31;

pub(super) struct SecretFilter {
    are_copied: bool,
    /// The normalized keys whose value some session hides. `None` if the file could not be loaded.
    hidden_keys: Option<HashSet<String>>,
}

impl SecretFilter {
    pub(crate) fn new(are_copied: bool, sessions: Option<&[SessionConfig]>) -> Self {
        let hidden_keys = sessions.map(|sessions| {
            let shown = sessions.iter().flat_map(|session| &session.shown);
            shown.filter(|(_, value)| value == HIDDEN).map(|(key, _)| normalized(key)).collect()
        });
        Self { are_copied, hidden_keys }
    }

    pub(super) fn must_hide(&self, parsed: &ParsedEntry<'_>, text: &str) -> bool {
        // Whether a Logon field is secret depends on the other keys of its session.
        let is_secret_field = matches!(parsed.name, "LogonField" | "LogonTag")
            && self.hidden_keys.as_ref().is_none_or(|keys| keys.contains(&normalized(&parsed.toml_key)));
        let value =
            text.split_once('=').filter(|_| parsed.name == "LogonTag").map_or(text, |(_, value)| value);
        !self.are_copied && (parsed.value.shown() == HIDDEN || is_secret_field) && !is_variable(value)
    }

    /// Truncates a comment where a secret may start.
    pub(super) fn masked(&self, comment: &str) -> String {
        if self.are_copied {
            return comment.to_owned();
        }
        let mut kept = String::new();
        for word in comment.split_inclusive([' ', '\t', '=']) {
            let mut runs = word.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '+');
            if runs.any(|run| run.len() > LONGEST_WORD) {
                return kept + HIDDEN;
            }
            if SECRET_HINTS.iter().any(|hint| normalized(word).contains(hint)) {
                // The word may be the secret itself, so it is kept only if it is the name of a key.
                let is_key = word.ends_with('=') && kept.trim().is_empty() && !word.contains(':');
                return kept + if is_key { word } else { "" } + HIDDEN;
            }
            kept += word;
        }
        kept
    }
}

//! What a conversion leaves out, so that printing it gives nothing away.

use std::collections::HashSet;

use crate::config::Config;
use crate::config::document::folded;
use crate::config::tables::Trial;
use crate::config::value::HIDDEN;
use crate::config::variables::is_variable;

/// In a comment or an unknown key, these may go with a secret. Each is part of a folded word.
const TELLTALES: [&str; 10] =
    ["pass", "pwd", "secret", "token", "key", "credential", "://", "logonfield", "logontag", "rawdata"];
/// A run of letters and digits that is longer than a name may be a key.
const LONGEST_WORD: usize = 31;

pub(super) struct Secrets {
    are_copied: bool,
    /// The folded keys that some session does not show, if the file could be loaded.
    hidden_keys: Option<HashSet<String>>,
}

impl Secrets {
    pub(super) fn new(are_copied: bool, config: Option<&Config>) -> Self {
        let hidden_keys = config.map(|config| {
            let shown = config.sessions.iter().flat_map(|session| &session.shown);
            shown.filter(|(_, value)| value == HIDDEN).map(|(key, _)| folded(key)).collect()
        });
        Self { are_copied, hidden_keys }
    }

    pub(super) fn must_hide(&self, trial: &Trial<'_>, text: &str) -> bool {
        // Other keys of its session decide whether a field of the Logon is secret.
        let is_secret_field = matches!(trial.name, "LogonField" | "LogonTag")
            && self.hidden_keys.as_ref().is_none_or(|keys| keys.contains(&folded(&trial.toml_key)));
        let value =
            text.split_once('=').filter(|_| trial.name == "LogonTag").map_or(text, |(_, value)| value);
        !self.are_copied && (trial.value.shown == HIDDEN || is_secret_field) && !is_variable(value)
    }

    /// A comment, cut short where a secret may start.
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
            if TELLTALES.iter().any(|telltale| folded(word).contains(telltale)) {
                // The word may be the secret itself, unless it is a key.
                let is_key = word.ends_with('=') && kept.trim().is_empty() && !word.contains(':');
                return kept + if is_key { word } else { "" } + HIDDEN;
            }
            kept += word;
        }
        kept
    }
}

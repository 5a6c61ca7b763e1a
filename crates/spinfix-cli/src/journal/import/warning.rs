//! The warning that `check` and `run` give for a store that was not imported.

use std::fs;
use std::path::Path;

use spinfix::Config;
use spinfix::offline::OfflineSession;

use super::discovery;
use super::store::FileStore;
use super::{MARKER, has_messages, numbers};
use crate::journal::warn;

pub fn warn_of_unimported_stores(config: &Config, path: &Path) {
    let found = match discovery::find(config) {
        Ok(found) => found,
        Err(error) => return warn(format_args!("cannot look for QuickFIX's stores: {error:#}")),
    };
    let found: Vec<_> =
        found.iter().filter_map(|(session, store)| Some((session, store.as_ref()?))).collect();
    let pending: Vec<_> =
        found.iter().filter_map(|(session, store)| Some((*session, describe(session, store)?))).collect();
    let is_used: Vec<_> = pending.iter().map(|(session, _)| has_messages(session).unwrap_or(true)).collect();
    // Without session names, the import fails if it refuses any session. Then the advice must name the session.
    let needs_name = pending.len() < found.len() || is_used.contains(&true);
    for ((session, text), is_used) in pending.iter().zip(is_used) {
        let name = if needs_name && found.len() > 1 {
            format!(" {}", quoted(session.name()))
        } else {
            String::new()
        };
        let command = format!("`spinfix journal import {}{name}`", quoted(&path.to_string_lossy()));
        let remedy = if is_used {
            format!(
                "The session continues from its own journal. To keep the journal, move those files away; to start from them \
                 instead, move {} away and run {command}",
                session.folder().display()
            )
        } else {
            format!("To continue with its numbers and messages, run {command} before the session starts")
        };
        warn(format_args!("{}: {text}. {remedy}", session.name()));
    }
}

/// `None` if the store was imported as it is now.
fn describe(session: &OfflineSession, store: &FileStore) -> Option<String> {
    let numbers =
        numbers::read(store, false).map_or_else(|error| format!("{error:#}"), |numbers| numbers.to_string());
    match fs::read_to_string(session.folder().join(MARKER)) {
        Ok(imported) if imported.trim() == numbers => None,
        Ok(_) => Some(format!("QuickFIX's store {store} has changed since it was imported ({numbers})")),
        Err(_) => Some(format!("QuickFIX's store {store} was not imported ({numbers})")),
    }
}

/// Quotes the text as one shell word.
fn quoted(text: &str) -> String {
    let is_plain = text.chars().all(|letter| letter.is_alphanumeric() || "./_-:+".contains(letter));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

//! Limits on the size of a configuration. Each is far above what ten thousand sessions need.

use super::document::{Document, Section};
use crate::config::diagnostic::{Diagnostic, Diagnostics};

/// Keeps a wrong path, such as that of a log or a device, from filling the memory.
pub(super) const MAX_FILE_LEN: u64 = 16 << 20;
pub(crate) const MAX_SECRET_FILE_LEN: u64 = 1 << 20;
/// Sessions, accounts and strategies together.
const MAX_SECTIONS: usize = 100_000;
/// This limit and the next count a default once for each session and account, since it is read that often.
const MAX_SETTINGS: usize = 2_000_000;
const MAX_SETTINGS_LEN: usize = 256 << 20;
/// The TOML parser uses about fifty bytes for each token.
pub(super) const MAX_TOML_TOKENS: usize = 4_000_000;
/// For a TOML table inside a section. Its name is copied into each of its keys.
pub(super) const MAX_TABLE_NAME_LEN: usize = 256;
/// Finding a suggestion is slow, since each unknown key is compared with every known key.
pub(crate) const MAX_UNKNOWN_KEYS: usize = 2000;

pub(super) fn check_counts(sections: usize, settings: usize) -> Result<(), String> {
    if sections > MAX_SECTIONS {
        return Err(format!(
            "the file exceeds the limit of {MAX_SECTIONS} sections; divide the sessions among gateways"
        ));
    } else if settings > MAX_SETTINGS {
        return Err(format!(
            "the file exceeds the limit of {MAX_SETTINGS} settings, counting each default once for each session; \
             remove some, or divide the sessions among gateways"
        ));
    }
    Ok(())
}

/// Limits the lines that are not settings, since each is compared with every key.
pub(super) fn check_unparsed_lines(lines: usize) -> Result<(), String> {
    if lines > MAX_UNKNOWN_KEYS {
        return Err(format!(
            "the file exceeds the limit of {MAX_UNKNOWN_KEYS} lines that are not settings; \
             is it the right file?"
        ));
    }
    Ok(())
}

/// Checks the limits that apply to the file as a whole.
pub(crate) fn check_size(document: &Document, diagnostics: &Diagnostics) -> Result<(), Diagnostic> {
    let total = |size: fn(&Section) -> usize| {
        let inherited =
            size(&document.defaults).saturating_mul(document.sessions.len() + document.accounts.len());
        document.sections().map(|(_, section)| size(section)).sum::<usize>().saturating_add(inherited)
    };
    check_counts(document.count_sections(), total(|section| section.entries.len()))
        .map_err(|cause| diagnostics.at(None, cause))?;
    if total(|section| section.entries.iter().map(|entry| entry.key.len() + entry.text.len()).sum())
        > MAX_SETTINGS_LEN
    {
        let limit = MAX_SETTINGS_LEN >> 20;
        let cause = format!(
            "the defaults, counted once for each session, exceed the limit of {limit} MiB; shorten them"
        );
        return Err(diagnostics.at(document.defaults.line, cause));
    }
    Ok(())
}

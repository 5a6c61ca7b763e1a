//! The bounds on a configuration's files. Each is far above what ten thousand sessions need.

use super::Diagnostic;
use super::diagnostic::Report;
use super::document::{Document, Section};

/// It stops a wrong path, such as a log or a device, from filling the memory.
pub(super) const MAX_FILE_LEN: u64 = 16 << 20;
pub(super) const MAX_SECRET_FILE_LEN: u64 = 1 << 20;
/// Sessions, accounts and strategies together.
pub(super) const MAX_SECTIONS: usize = 100_000;
/// Like the next, it counts a default once for each session and account, since that is how often it is read.
pub(super) const MAX_SETTINGS: usize = 2_000_000;
const MAX_SETTINGS_LEN: usize = 256 << 20;
/// The TOML parser keeps some fifty bytes for each.
pub(super) const MAX_TOML_TOKENS: usize = 4_000_000;
/// Of a TOML table inside a section, whose name becomes part of each of its keys.
pub(super) const MAX_TABLE_NAME_LEN: usize = 256;
/// Each is compared with every key, to find what was meant.
pub(super) const MAX_UNKNOWN_KEYS: usize = 2000;
/// More are left out.
pub(super) const MAX_WARNINGS: usize = 1000;
pub(super) const MAX_ERRORS: usize = 200;

pub(super) fn check_counts(sections: usize, settings: usize) -> Result<(), String> {
    if sections > MAX_SECTIONS {
        return Err(format!(
            "the file passes the limit of {MAX_SECTIONS} sections; share them among gateways"
        ));
    } else if settings > MAX_SETTINGS {
        return Err(format!(
            "the file passes the limit of {MAX_SETTINGS} settings, counting each default once for each session; \
             remove some, or share the sessions among gateways"
        ));
    }
    Ok(())
}

/// Of lines that are no setting, each of which is compared with every key.
pub(super) fn check_strays(lines: usize) -> Result<(), String> {
    if lines > MAX_UNKNOWN_KEYS {
        return Err(format!(
            "the file passes the limit of {MAX_UNKNOWN_KEYS} lines that are no setting; is it the right file?"
        ));
    }
    Ok(())
}

pub(super) fn check(document: &Document, report: &Report) -> Result<(), Diagnostic> {
    let total = |size: fn(&Section) -> usize| {
        let inherited =
            size(&document.defaults).saturating_mul(document.sessions.len() + document.accounts.len());
        document.sections().map(|(_, section)| size(section)).sum::<usize>().saturating_add(inherited)
    };
    check_counts(document.count_sections(), total(|section| section.entries.len()))
        .map_err(|cause| report.error(None, cause))?;
    if total(|section| section.entries.iter().map(|entry| entry.key.len() + entry.text.len()).sum())
        > MAX_SETTINGS_LEN
    {
        let limit = MAX_SETTINGS_LEN >> 20;
        let cause =
            format!("repeated for each session, the defaults pass the limit of {limit} MiB; shorten them");
        return Err(report.error(document.defaults.line, cause));
    }
    Ok(())
}

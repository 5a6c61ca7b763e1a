//! Parsing TOML and QuickFIX `.cfg` files into a [`Document`]. Nothing here knows what a key means.

mod cfg;
mod document;
mod host_cache;
mod limits;
mod names;
mod quoting;
mod toml;
mod variables;

use std::path::Path;

use spinfix_dictionary::text::{TextError, TextFile};

use self::limits::MAX_FILE_LEN;
use super::diagnostic::{Diagnostic, Diagnostics};

pub(crate) use self::cfg::{CfgLine, KnownKeys, parse_cfg};
pub(crate) use self::document::{ConfigEntry, Document, Section, SectionKind};
pub(crate) use self::limits::{MAX_SECRET_FILE_LEN, MAX_UNKNOWN_KEYS, check_size};
pub(crate) use self::names::{SECRET_KEY_PREFIXES, first_word, is_same_name, normalized, snake_case};
pub(crate) use self::quoting::value_and_comment;
pub(crate) use self::toml::{parse_toml, toml_value_text};
pub(crate) use self::variables::{expand, is_variable};

/// Reads and parses a file, in the syntax that its name implies.
pub(super) fn parse_file(
    path: &Path,
    known: KnownKeys,
    diagnostics: &mut Diagnostics,
) -> Result<Document, Diagnostic> {
    let text = read_file(path, diagnostics)?;
    if is_toml(path) {
        parse_toml(&text, folder_of(path), diagnostics)
    } else {
        parse_cfg(&text, folder_of(path), known, diagnostics)
    }
}

pub(super) fn is_toml(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new(""))
}

pub(super) fn read_file(path: &Path, diagnostics: &Diagnostics) -> Result<TextFile, Diagnostic> {
    TextFile::read(path, MAX_FILE_LEN).map_err(|cause| diagnostics.at(None, cause.to_string()))
}

/// Treats text from a program like the contents of a file.
pub(super) fn decode(text: &str, diagnostics: &Diagnostics) -> Result<TextFile, Diagnostic> {
    let fits = text.len() as u64 <= MAX_FILE_LEN;
    let decoded =
        if fits { TextFile::decode(text.as_bytes()) } else { Err(TextError::TooLarge(MAX_FILE_LEN)) };
    decoded.map_err(|cause| diagnostics.at(None, cause.to_string()))
}

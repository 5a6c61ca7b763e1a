//! Reading one path without the rest of the configuration.

use std::path::PathBuf;

use crate::config::diagnostic::{Diagnostic, Diagnostics};
use crate::config::keys::value::Value;
use crate::config::syntax::{Document, Section, is_same_name};

/// The path that the key `name` has in `section`, or else in the defaults.
pub(crate) fn read_path(
    name: &str,
    section: Option<&Section>,
    document: &Document,
    diagnostics: &Diagnostics,
) -> Result<Option<PathBuf>, Diagnostic> {
    let own = section.iter().flat_map(|section| &section.entries);
    let entry = document.defaults.entries.iter().chain(own).rfind(|entry| is_same_name(name, &entry.key));
    let Some(entry) = entry.filter(|entry| !entry.text.is_empty()) else { return Ok(None) };
    let path = Value::new(entry, "", document).path();
    path.map(Some).map_err(|cause| diagnostics.at(entry.line, format!("{} {cause}", entry.key)))
}

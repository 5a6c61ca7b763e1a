//! Searching for a missing file in the places where other engines would find it.

use std::path::{Path, PathBuf};

use crate::config::syntax::Document;

pub(crate) enum FoundFile {
    Elsewhere(PathBuf),
    InOtherCase(PathBuf),
}

pub(super) fn search(written: &str, document: &Document) -> Option<FoundFile> {
    // QuickFIX/J also searches the class path, which in a Maven or Gradle project starts at `resources`.
    let folder = std::path::absolute(document.folder.join(".")).unwrap_or_default();
    let resources = folder.ancestors().find(|above| above.ends_with("resources") && !document.is_toml);
    let starts = [Some(&*document.base), Some(&document.folder), resources].into_iter().flatten();
    let places: Vec<_> = starts.map(|start| start.join(without_scheme(written))).collect();
    match places.iter().find(|place| place.is_file()) {
        Some(place) => Some(FoundFile::Elsewhere(place.clone())),
        None => places.iter().find_map(|place| in_other_case(place)).map(FoundFile::InOtherCase),
    }
}

/// Removes a scheme such as `classpath:`, which Java allows before a path.
pub(crate) fn without_scheme(path: &str) -> &str {
    let schemes = ["file://", "file:", "classpath:/", "classpath:"];
    schemes.iter().find_map(|scheme| path.strip_prefix(scheme)).unwrap_or(path)
}

/// The file that Windows, which ignores case, would open for `path`.
fn in_other_case(path: &Path) -> Option<PathBuf> {
    let folder = path.parent()?;
    let name = path.file_name()?;
    let files = Path::new(".").join(folder).read_dir().ok()?.flatten().map(|file| file.file_name());
    match &files.filter(|other| other.eq_ignore_ascii_case(name)).collect::<Vec<_>>()[..] {
        [only] => Some(folder.join(only)).filter(|found| found.is_file()),
        _ => None,
    }
}

//! Where other engines would find a file that is not at the path as it is written.

use std::path::{Path, PathBuf};

use super::document::Document;

pub(super) enum Found {
    Elsewhere(PathBuf),
    InOtherCase(PathBuf),
}

pub(super) fn search(written: &str, document: &Document) -> Option<Found> {
    // QuickFIX/J also looks on the class path, which in a Maven or Gradle project starts at this folder.
    let folder = std::path::absolute(document.folder.join(".")).unwrap_or_default();
    let resources = folder.ancestors().find(|above| above.ends_with("resources") && !document.is_toml);
    let starts = [Some(&*document.base), Some(&document.folder), resources].into_iter().flatten();
    let places: Vec<_> = starts.map(|start| start.join(without_scheme(written))).collect();
    match places.iter().find(|place| place.is_file()) {
        Some(place) => Some(Found::Elsewhere(place.clone())),
        None => places.iter().find_map(|place| in_other_case(place)).map(Found::InOtherCase),
    }
}

/// A path without the scheme that Java may have before it.
pub(super) fn without_scheme(path: &str) -> &str {
    let schemes = ["file://", "file:", "classpath:/", "classpath:"];
    schemes.iter().find_map(|scheme| path.strip_prefix(scheme)).unwrap_or(path)
}

/// The file that Windows would open for `path`, since it ignores case.
fn in_other_case(path: &Path) -> Option<PathBuf> {
    let (folder, name) = (path.parent()?, path.file_name()?);
    let files = Path::new(".").join(folder).read_dir().ok()?.flatten().map(|file| file.file_name());
    match &files.filter(|other| other.eq_ignore_ascii_case(name)).collect::<Vec<_>>()[..] {
        [only] => Some(folder.join(only)).filter(|found| found.is_file()),
        _ => None,
    }
}

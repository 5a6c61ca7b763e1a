//! Suggesting the name that was meant.

/// The name of which `written` is most likely a misspelling. Letter case, `_`, `-` and spaces are ignored.
pub fn nearest<'a>(written: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |name: &str| name.replace(['_', '-', ' '], "").to_lowercase();
    let written = Some(plain(written)).filter(|written| written.len() < 100)?;
    let max_edits = 1 + written.len() / 8;
    let near = names.into_iter().filter_map(|name| {
        let plain = Some(plain(name)).filter(|plain| plain.len().abs_diff(written.len()) <= max_edits)?;
        // A name of one or two letters must match exactly, since one edit could turn it into any other.
        Some((strsim::osa_distance(&plain, &written), name))
            .filter(|(edits, _)| *edits <= max_edits.min(plain.len() / 3))
    });
    near.min().map(|(_, name)| name)
}

//! Suggesting the name that was meant.

/// The one of `names` that `written` is most likely a slip for. Case, `_`, `-` and spaces do not count.
pub fn nearest<'a>(written: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |name: &str| name.replace(['_', '-', ' '], "").to_lowercase();
    let written = Some(plain(written)).filter(|written| written.len() < 100)?;
    let most = 1 + written.len() / 8;
    let near = names.into_iter().filter_map(|name| {
        let plain = Some(plain(name)).filter(|plain| plain.len().abs_diff(written.len()) <= most)?;
        // One slip in a name of one or two letters makes any other.
        Some((strsim::osa_distance(&plain, &written), name))
            .filter(|(slips, _)| *slips <= most.min(plain.len() / 3))
    });
    near.min().map(|(_, name)| name)
}

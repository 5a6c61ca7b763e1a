//! Reading a journal without opening it. A scan takes no lock, maps no file and changes nothing.
//!
//! A scan uses the same rule for damage as opening does, but never accepts a hole, a missing header or a missing last
//! file. A journal in which a scan finds no damage therefore opens with any sync setting.

mod finding;
mod losses;
mod prefix;
mod snapshot;

use std::fs;
use std::path::{Path, PathBuf};

pub(crate) use self::finding::ScanItem;
pub use self::finding::{Damage, Finding};
pub(crate) use self::losses::LossTracker;
pub use self::losses::Losses;
pub(crate) use self::prefix::PrefixCheck;
use self::snapshot::{Ending, Snapshot};
use crate::error::OpenError;
use crate::format::State;
use crate::storage::{segment_numbers, segment_path};

/// The session folders at `path`, which is a store or one session's folder. In a store, the `@` folders that a repair
/// creates are skipped.
pub fn session_folders(path: &Path) -> Result<Vec<PathBuf>, OpenError> {
    let is_session =
        |path: &Path| segment_numbers(path).map(|numbers| !numbers.is_empty()).map_err(OpenError::io(path));
    if is_session(path)? {
        return Ok(vec![path.to_owned()]);
    }
    let mut folders = Vec::new();
    for entry in fs::read_dir(path).map_err(OpenError::io(path))? {
        let entry = entry.map_err(OpenError::io(path))?;
        let name = entry.file_name();
        let folder = entry.path();
        let is_skipped = name.as_encoded_bytes().contains(&b'@') || name == "lost+found";
        // An unreadable folder is listed, so that its error does not stop the work on the other folders.
        if !is_skipped && folder.is_dir() && is_session(&folder).unwrap_or(true) {
            folders.push(folder);
        }
    }
    folders.sort();
    Ok(folders)
}

/// Calls `visit` for everything in a session's folder, in order, and continues after damage.
///
/// Missing files at the start are reported last, because only the final state shows whether they are needed. While a
/// gateway is running, the scan ends where it catches up with the writer.
pub fn scan<E: From<OpenError>>(
    folder: &Path,
    mut visit: impl FnMut(Finding<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let mut prefix = PrefixCheck::default();
    let mut state = State::default();
    let first = scan_from(folder, 0, |item| {
        visit(match item {
            ScanItem::Record { at, entry, .. } => {
                prefix.observe(&entry.record);
                entry.apply_to(&mut state);
                Finding::Record { segment: at.segment(), offset: at.offset(), entry }
            }
            ScanItem::Lost { damage, is_torn: false } => Finding::Damage(damage),
            ScanItem::Lost { damage: Damage { path, offset, len, .. }, is_torn: true } => {
                Finding::TornTail { path, offset, len: len.unwrap_or(0) }
            }
        })
    })?;
    if let Some(damage) = prefix.damage(folder, first, &state) {
        visit(Finding::Damage(damage))?;
    }
    Ok(())
}

/// Scans the segments that are numbered `from` or higher. Returns the number of the first one, or 0 if there is none.
pub(crate) fn scan_from<E: From<OpenError>>(
    folder: &Path,
    from: u64,
    mut visit: impl FnMut(ScanItem<'_>) -> Result<(), E>,
) -> Result<u64, E> {
    let list = || segment_numbers(folder).map_err(OpenError::io(folder));
    let mut numbers = list()?;
    let mut first = None;
    let mut next = numbers.iter().copied().find(|number| *number >= from);
    let mut previous = Ending::Sealed;
    while let Some(number) = next {
        let snapshot = Snapshot::take(folder, number)?;
        if snapshot.is_none() {
            numbers = list()?;
        }
        let later = &numbers[numbers.partition_point(|listed| *listed <= number)..];
        next = later.first().copied();
        let Some(snapshot) = snapshot else {
            // A running gateway deletes its oldest files. When it starts, it also deletes its empty spare segment.
            let is_expected =
                if next.is_some() { later.len() == numbers.len() } else { previous == Ending::Last };
            if !is_expected {
                let path = segment_path(folder, number);
                let len = (previous == Ending::Last).then_some(0);
                let damage = Damage { path, offset: 0, len, cause: "the file is missing" };
                visit(ScanItem::Lost { damage, is_torn: false })?;
            }
            continue;
        };
        first.get_or_insert(number);
        if previous == Ending::Last && snapshot.has_record() {
            // This segment was empty when the previous one was scanned, so a gateway is writing.
            break;
        }
        previous = snapshot.scan(previous, folder, later, &mut visit)?;
        next = match previous {
            Ending::Growing => None,
            // The file after a seal may have been created since the folder was listed.
            Ending::Sealed => Some(number + 1),
            Ending::Broken | Ending::Last => next.map(|_| number + 1),
        };
    }
    Ok(first.unwrap_or(0))
}

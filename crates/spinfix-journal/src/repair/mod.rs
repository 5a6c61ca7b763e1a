//! Replacing a damaged journal with one made of its whole records.
//!
//! The new one is built in a folder beside it, and the two change places in one step. Whenever a crash comes,
//! the session has the one or the other, and no byte of the original has changed.

mod draft;
mod salvage;

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, chown};
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags, renameat_with};

pub use salvage::Losses;

use crate::folder::{Folder, LOCK_NAME, is_journal_file};
use crate::{Finding, OpenError, survey};

/// What [`repair`] did.
#[derive(Debug)]
pub struct Repaired {
    /// The folder that now holds the journal as it was.
    pub original: PathBuf,
    /// What could not be saved, and what follows from that.
    pub losses: Losses,
}

/// Fails if a gateway has the session's folder open.
pub fn check_unused(folder: &Path) -> Result<(), OpenError> {
    lock(folder).map(drop)
}

/// Repairs the journal in a session's folder. Without damage it changes nothing, and returns `None`.
pub fn repair(folder: &Path) -> Result<Option<Repaired>, OpenError> {
    let locked = lock(folder)?;
    let folder = locked.path();
    let mut is_damaged = false;
    survey(folder, |finding| {
        is_damaged |= matches!(finding, Finding::Damage(_));
        Ok::<_, OpenError>(())
    })?;
    if !is_damaged {
        return Ok(None);
    }

    let (draft, original) = (unused_name(folder, "draft"), unused_name(folder, "original"));
    DirBuilder::new().mode(0o700).create(&draft).map_err(OpenError::io(&draft))?;
    let replace = || {
        let losses = salvage::salvage(folder, &draft)?;
        furnish(folder, &draft).map_err(OpenError::io(&draft))?;
        renameat_with(CWD, &draft, CWD, folder, RenameFlags::EXCHANGE)
            .map_err(|errno| OpenError::io(folder)(errno.into()))?;
        Ok::<_, OpenError>(losses)
    };
    let losses = replace().inspect_err(|_| _ = fs::remove_dir_all(&draft))?;
    // The repair has happened, so its losses must be told even if the original cannot get its proper name.
    let original = if fs::rename(&draft, &original).is_ok() { original } else { draft };
    if let Err(error) = File::open(folder.join("..")).and_then(|store| store.sync_all()) {
        tracing::warn!("a loss of power may undo the repair of {}: {error}", folder.display());
    }
    Ok(Some(Repaired { original, losses }))
}

fn lock(folder: &Path) -> Result<Folder, OpenError> {
    // Locking would create it.
    fs::metadata(folder).map_err(OpenError::io(folder))?;
    Folder::lock(folder, false)
}

/// No session has such a name, because an `@` in an ID is escaped.
fn unused_name(folder: &Path, label: &str) -> PathBuf {
    let mut paths = (1u64..).map(|attempt| {
        let mut name = folder.as_os_str().to_owned();
        name.push(format!("@{label}{attempt}"));
        PathBuf::from(name)
    });
    paths.find(|path| !path.exists()).unwrap_or_default()
}

/// Gives the draft the session's other files, such as a changed password, and its owner, and syncs it all.
fn furnish(folder: &Path, draft: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if let Some(name) = path.file_name().filter(|_| path.is_file() && !is_journal_file(&path)) {
            fs::copy(&path, draft.join(name))?;
        }
    }
    // One lock for both folders keeps a gateway out on either side of the exchange.
    fs::hard_link(folder.join(LOCK_NAME), draft.join(LOCK_NAME))?;
    let owner = fs::metadata(folder)?;
    let files = fs::read_dir(draft)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    for path in files.iter().map(PathBuf::as_path).chain([draft]) {
        // After a repair by root, the gateway's user must still get in.
        if fs::metadata(path)?.uid() != owner.uid() {
            chown(path, Some(owner.uid()), Some(owner.gid()))?;
        }
        File::open(path)?.sync_all()?;
    }
    Ok(())
}

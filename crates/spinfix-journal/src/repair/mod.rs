//! Replacing a damaged journal with one made of its whole records.
//!
//! The new one is built in a folder beside it, and the two change places in one step. Whenever a crash comes,
//! the session has the one or the other, and no byte of the original has changed.

mod draft;
mod salvage;

use std::fs::{self, DirBuilder, File, Metadata};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, lchown};
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags, renameat_with};

use self::draft::Draft;
use self::salvage::salvage;
use crate::file_system::check_file_size;
use crate::folder::{Folder, LOCK_NAME, is_journal_file};
use crate::{Finding, Losses, OpenError};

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

/// Repairs the journal in a session's folder, or finishes a repair that a crash cut short. With neither to do it
/// changes nothing, and returns `None`.
pub fn repair(folder: &Path) -> Result<Option<Repaired>, OpenError> {
    let locked = lock(folder)?;
    let folder = locked.path();
    let (draft, losses) = if is_damaged(folder)? {
        replace(folder)?
    } else if let Some(draft) = exchanged_draft(folder)? {
        let losses = salvage(&draft, None)?;
        (draft, losses)
    } else {
        return Ok(None);
    };
    let original = unused_name(folder, "original");
    // The repair has happened, so its losses must be told even if the original cannot get its proper name.
    let original = if fs::rename(&draft, &original).is_ok() { original } else { draft };
    if let Err(error) = locked.sync_parent() {
        tracing::warn!("a loss of power may undo the repair of {}: {error}", folder.display());
    }
    Ok(Some(Repaired { original, losses }))
}

fn lock(folder: &Path) -> Result<Folder, OpenError> {
    // Locking would create it.
    let owner = fs::metadata(folder).map_err(OpenError::io(folder))?;
    let is_new = !folder.join(LOCK_NAME).exists();
    let locked = Folder::lock(folder, false)?;
    if is_new {
        give_to(&owner, &folder.join(LOCK_NAME)).map_err(OpenError::io(folder))?;
    }
    Ok(locked)
}

fn is_damaged(folder: &Path) -> Result<bool, OpenError> {
    let mut is_damaged = false;
    crate::scan(folder, |finding| {
        is_damaged |= matches!(finding, Finding::Damage(_));
        Ok::<_, OpenError>(())
    })?;
    Ok(is_damaged)
}

/// Builds the new journal and exchanges the two. Returns where the original is then.
fn replace(folder: &Path) -> Result<(PathBuf, Losses), OpenError> {
    let draft = unused_name(folder, "draft");
    DirBuilder::new().mode(0o700).create(&draft).map_err(OpenError::io(&draft))?;
    let replace = || {
        let losses = salvage(folder, Some(Draft::new(&draft)))?;
        furnish(folder, &draft).map_err(OpenError::io(&draft))?;
        renameat_with(CWD, &draft, CWD, folder, RenameFlags::EXCHANGE)
            .map_err(|errno| OpenError::io(folder)(errno.into()))?;
        Ok::<_, OpenError>(losses)
    };
    let losses = replace().inspect_err(|_| _ = fs::remove_dir_all(&draft))?;
    Ok((draft, losses))
}

/// An original that still has the name of its draft. A real draft gets its lock only once it is whole.
fn exchanged_draft(folder: &Path) -> Result<Option<PathBuf>, OpenError> {
    for draft in names(folder, "draft").take_while(|draft| draft.exists()) {
        if draft.join(LOCK_NAME).exists() && is_damaged(&draft)? {
            return Ok(Some(draft));
        }
    }
    Ok(None)
}

/// No session has such a name, because an `@` in an ID is escaped.
fn names(folder: &Path, label: &str) -> impl Iterator<Item = PathBuf> {
    (1u64..).map(move |attempt| {
        let mut name = folder.as_os_str().to_owned();
        name.push(format!("@{label}{attempt}"));
        PathBuf::from(name)
    })
}

fn unused_name(folder: &Path, label: &str) -> PathBuf {
    names(folder, label).find(|path| !path.exists()).unwrap_or_default()
}

/// Gives the draft the session's other files, such as a changed password, and its owner, and syncs it all.
fn furnish(folder: &Path, draft: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if let Some(name) = path.file_name().filter(|_| path.is_file() && !is_journal_file(&path)) {
            check_file_size(fs::metadata(&path)?.len() as usize)?;
            fs::copy(&path, draft.join(name))?;
        }
    }
    let owner = fs::metadata(folder)?;
    for entry in fs::read_dir(draft)? {
        let path = entry?.path();
        give_to(&owner, &path)?;
        File::open(path)?.sync_all()?;
    }
    give_to(&owner, draft)?;
    // One lock for both folders keeps a gateway out on either side of the exchange.
    fs::hard_link(folder.join(LOCK_NAME), draft.join(LOCK_NAME))?;
    File::open(draft)?.sync_all()
}

/// After a repair by root, the gateway's user must still get in.
fn give_to(owner: &Metadata, path: &Path) -> io::Result<()> {
    if fs::symlink_metadata(path)?.uid() == owner.uid() {
        return Ok(());
    }
    lchown(path, Some(owner.uid()), Some(owner.gid()))
}

//! Replacing a damaged journal with a copy of its valid records.
//!
//! The new journal is built in a draft folder beside the original, and the two folders are then exchanged atomically.
//! After a crash at any point the session has one of the two journals, and the original is unchanged.

mod draft;
mod salvage;

use std::fs::{self, DirBuilder, File, Metadata};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, lchown};
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags, renameat_with};

use self::draft::DraftJournal;
use self::salvage::salvage;
use crate::error::OpenError;
use crate::scan::{Finding, Losses, scan};
use crate::storage::{Folder, LOCK_NAME, check_file_size, is_journal_file};

/// What [`repair`] did.
#[derive(Debug)]
pub struct Repaired {
    /// The folder that now holds the original journal.
    pub original: PathBuf,
    /// What could not be saved, and the consequences.
    pub losses: Losses,
}

/// Fails if a gateway has the session's folder open.
pub fn check_unused(folder: &Path) -> Result<(), OpenError> {
    lock(folder).map(drop)
}

/// Repairs the journal in a session's folder, or finishes a repair that a crash interrupted. If neither is needed,
/// changes nothing and returns `None`.
pub fn repair(folder: &Path) -> Result<Option<Repaired>, OpenError> {
    let locked = lock(folder)?;
    let folder = locked.path();
    let (draft, losses) = if is_damaged(folder)? {
        replace(folder)?
    } else if let Some(draft) = find_unrenamed_original(folder)? {
        let losses = salvage(&draft, None)?;
        (draft, losses)
    } else {
        return Ok(None);
    };
    let original = unused_sibling_path(folder, "original");
    // The repair has happened, so its losses must be reported even if the original cannot be renamed.
    let original = if fs::rename(&draft, &original).is_ok() { original } else { draft };
    if let Err(error) = locked.sync_parent() {
        tracing::warn!("a power loss may undo the repair of {}: {error}", folder.display());
    }
    Ok(Some(Repaired { original, losses }))
}

fn lock(folder: &Path) -> Result<Folder, OpenError> {
    // This also fails if the folder does not exist, where locking would create it.
    let owner = fs::metadata(folder).map_err(OpenError::io(folder))?;
    let is_new = !folder.join(LOCK_NAME).exists();
    let locked = Folder::lock(folder, false)?;
    if is_new {
        copy_owner(&owner, &folder.join(LOCK_NAME)).map_err(OpenError::io(folder))?;
    }
    Ok(locked)
}

fn is_damaged(folder: &Path) -> Result<bool, OpenError> {
    let mut is_damaged = false;
    scan(folder, |finding| {
        is_damaged |= matches!(finding, Finding::Damage(_));
        Ok::<_, OpenError>(())
    })?;
    Ok(is_damaged)
}

/// Builds the new journal and exchanges it with the original. Returns the original's new path.
fn replace(folder: &Path) -> Result<(PathBuf, Losses), OpenError> {
    let draft = unused_sibling_path(folder, "draft");
    DirBuilder::new().mode(0o700).create(&draft).map_err(OpenError::io(&draft))?;
    let replace = || {
        let losses = salvage(folder, Some(DraftJournal::new(&draft)))?;
        complete_draft(folder, &draft).map_err(OpenError::io(&draft))?;
        renameat_with(CWD, &draft, CWD, folder, RenameFlags::EXCHANGE)
            .map_err(|errno| OpenError::io(folder)(errno.into()))?;
        Ok::<_, OpenError>(losses)
    };
    let losses = replace().inspect_err(|_| _ = fs::remove_dir_all(&draft))?;
    Ok((draft, losses))
}

/// Finds an original that was exchanged but not yet renamed, and so has a draft's name. A real draft cannot be
/// mistaken for one: it gets its lock file only when it is complete, and then it has no damage.
fn find_unrenamed_original(folder: &Path) -> Result<Option<PathBuf>, OpenError> {
    for draft in sibling_paths(folder, "draft").take_while(|draft| draft.exists()) {
        if draft.join(LOCK_NAME).exists() && is_damaged(&draft)? {
            return Ok(Some(draft));
        }
    }
    Ok(None)
}

/// `FOLDER@label1`, `FOLDER@label2` and so on. No session has such a name, because an `@` in a CompID is escaped.
fn sibling_paths(folder: &Path, label: &str) -> impl Iterator<Item = PathBuf> {
    (1u64..).map(move |attempt| {
        let mut name = folder.as_os_str().to_owned();
        name.push(format!("@{label}{attempt}"));
        PathBuf::from(name)
    })
}

fn unused_sibling_path(folder: &Path, label: &str) -> PathBuf {
    sibling_paths(folder, label).find(|path| !path.exists()).unwrap_or_default()
}

/// Copies the session's other files, such as a changed password, into the draft. Then sets the owner and syncs.
fn complete_draft(folder: &Path, draft: &Path) -> io::Result<()> {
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
        copy_owner(&owner, &path)?;
        File::open(path)?.sync_all()?;
    }
    copy_owner(&owner, draft)?;
    // Both folders share one lock file, so no gateway can open the session before or after the exchange.
    fs::hard_link(folder.join(LOCK_NAME), draft.join(LOCK_NAME))?;
    File::open(draft)?.sync_all()
}

/// After a repair by root, the gateway's user must still have access.
fn copy_owner(owner: &Metadata, path: &Path) -> io::Result<()> {
    if fs::symlink_metadata(path)?.uid() == owner.uid() {
        return Ok(());
    }
    lchown(path, Some(owner.uid()), Some(owner.gid()))
}

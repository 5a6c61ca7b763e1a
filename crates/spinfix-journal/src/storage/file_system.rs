//! File operations that depend on the store's file system or on the process's limits.
//!
//! A write through a mapping cannot return an error: if it needs a block and the disk is full, it raises SIGBUS.
//! Preallocation prevents that only on file systems that overwrite blocks in place.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::{
    FallocateFlags, IFlags, Mode, OFlags, fallocate, ioctl_ficlone, ioctl_getflags, ioctl_setflags, open,
    statfs, statvfs,
};
use rustix::io::Errno;
use rustix::process::{Resource, getrlimit};

use crate::options::HUGE_PAGE;

/// On a copy-on-write file system, sessions log out when fewer bytes than this are free.
pub(crate) const MIN_FREE_SPACE: u64 = 32 << 20;

/// A file system on which writing to an allocated block may need a new block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CopyOnWrite {
    /// btrfs. Journal files are overwritten in place, unless a snapshot shares their blocks.
    Btrfs,
    /// XFS with reflink. A write needs a new block only if a copy of the file shares the old block.
    Xfs,
    /// Every write needs a new block. The text is the file system's name.
    Always(&'static str),
}

impl CopyOnWrite {
    /// Each file system's type in `/proc/mounts`, its magic number in `statfs`, and its behaviour.
    const KNOWN: [(&str, u32, Self); 6] = [
        ("btrfs", 0x9123_683e, Self::Btrfs),
        ("xfs", 0x5846_5342, Self::Xfs),
        ("zfs", 0x2fc1_2fc1, Self::Always("ZFS")),
        ("bcachefs", 0xca45_1a4e, Self::Always("bcachefs")),
        ("f2fs", 0xf2f5_2010, Self::Always("F2FS")),
        ("nilfs2", 0x3434, Self::Always("NILFS")),
    ];

    /// The behaviour of a mount type such as `btrfs`. `None` if that type is not known to copy on write.
    pub fn named(mount_type: &str) -> Option<Self> {
        Self::KNOWN.into_iter().find(|(name, ..)| *name == mount_type).map(|(.., kind)| kind)
    }

    /// The behaviour of the file system that holds `folder`. `None` if it is not known to copy on write.
    pub fn of(folder: &Path) -> Option<Self> {
        let magic = statfs(folder).ok()?.f_type as u32;
        let (.., kind) = Self::KNOWN.into_iter().find(|(_, known, _)| *known == magic)?;
        (kind != Self::Xfs || can_share_blocks(folder)).then_some(kind)
    }

    /// Text for a warning that a full disk can still kill the process. It continues a sentence such as "The store is".
    pub fn risk(self) -> String {
        let cause = match self {
            Self::Btrfs => "on btrfs, where a write needs new space after a snapshot".to_owned(),
            Self::Xfs => {
                "on XFS with reflink, where a write needs new space if the store was copied while in use"
                    .to_owned()
            }
            Self::Always(name) => format!("on {name}, where every write needs new space"),
        };
        let min_free = MIN_FREE_SPACE >> 20;
        format!(
            "{cause}: sessions log out when less than {min_free} MiB is free, but a disk that fills suddenly can \
             kill the process with SIGBUS"
        )
    }
}

/// False only if the file system reports that it does not support reflinks.
fn can_share_blocks(folder: &Path) -> bool {
    let unnamed = || open(folder, OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, Mode::RUSR | Mode::WUSR);
    unnamed().and_then(|from| ioctl_ficlone(unnamed()?, from)) != Err(Errno::OPNOTSUPP)
}

/// Makes btrfs overwrite the blocks of an empty file in place. If this fails, [`MIN_FREE_SPACE`] still applies.
pub(super) fn disable_copy_on_write(file: &File) {
    let flags = ioctl_getflags(file).unwrap_or(IFlags::empty());
    let _ = ioctl_setflags(file, flags.difference(IFlags::COMPRESSED) | IFlags::NOCOW);
}

pub(crate) fn is_overwritten_in_place(file: &File) -> bool {
    ioctl_getflags(file).is_ok_and(|flags| flags.contains(IFlags::NOCOW))
}

/// On XFS, copies the blocks that the file shares with another file, from `offset` to its end.
pub(crate) fn unshare(file: &File, offset: usize) -> io::Result<()> {
    let len = file.metadata()?.len().saturating_sub(offset as u64);
    match fallocate(file, FallocateFlags::UNSHARE_RANGE, offset as u64, len) {
        Err(Errno::OPNOTSUPP | Errno::INVAL) => Ok(()),
        result => Ok(result?),
    }
}

pub(crate) fn free_bytes(folder: &Path) -> io::Result<u64> {
    let space = statvfs(folder)?;
    Ok(space.f_bavail.saturating_mul(space.f_frsize))
}

/// The longest file that `ulimit -f` allows.
pub(super) fn file_size_limit() -> usize {
    getrlimit(Resource::Fsize).current.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX)
}

/// Fails if a write that ends at `len` would raise SIGXFSZ, which kills the process.
pub(crate) fn check_file_size(len: usize) -> io::Result<()> {
    if len > file_size_limit() { Err(Errno::FBIG.into()) } else { Ok(()) }
}

/// Syncs a folder's entries. Without permission to read the folder, syncs the whole file system that holds `inside`.
pub(super) fn sync_folder(folder: &Path, inside: &File) -> io::Result<()> {
    match File::open(folder) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(rustix::fs::syncfs(inside)?),
        opened => opened?.sync_all(),
    }
}

/// Options to read and write a file that, if it is created, only its owner can access.
pub(crate) fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true).mode(0o600);
    options
}

/// Allocates disk blocks for the first `len` bytes, so that a write through the mapping cannot find the disk full.
pub(crate) fn allocate(file: &File, len: usize) -> io::Result<()> {
    if file.metadata()?.len() < len as u64 {
        check_file_size(len)?;
    }
    match fallocate(file, FallocateFlags::empty(), 0, len as u64) {
        Err(Errno::OPNOTSUPP | Errno::NOSYS) => write_zeros(file, file.metadata()?.len() as usize, len),
        result => Ok(result?),
    }
}

pub(crate) fn write_zeros(file: &File, from: usize, to: usize) -> io::Result<()> {
    if from < to {
        check_file_size(to)?;
    }
    // Under a limit on address space, `vec!` would abort the process.
    let mut zeros = Vec::new();
    let len = HUGE_PAGE.min(to.saturating_sub(from));
    zeros.try_reserve_exact(len).map_err(|_| Errno::NOMEM)?;
    zeros.resize(len, 0);
    (from..to)
        .step_by(HUGE_PAGE)
        .try_for_each(|at| file.write_all_at(&zeros[..zeros.len().min(to - at)], at as u64))
}

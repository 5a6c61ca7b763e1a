//! What a store's file system and the process's limits allow.
//!
//! A write through a mapping cannot return an error: if it needs a block and the disk is full, it is a SIGBUS.
//! Allocating ahead prevents that only where a write reuses its block.

use std::fs::File;
use std::io;
use std::path::Path;

use rustix::fs::{
    FallocateFlags, IFlags, Mode, OFlags, fallocate, ioctl_ficlone, ioctl_getflags, ioctl_setflags, open,
    statfs, statvfs,
};
use rustix::io::Errno;
use rustix::process::{Resource, getrlimit};

/// On a file system that copies on write, sessions log out once fewer bytes than this are free.
pub(crate) const FREE_SPACE_FLOOR: u64 = 32 << 20;

/// A file system on which writing to an allocated block may need a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CopyOnWrite {
    /// Journal files are exempt, until a snapshot shares their blocks.
    Btrfs,
    /// Only blocks that a copy shares are copied.
    Xfs,
    /// Every write takes a new block. This is its name.
    Always(&'static str),
}

impl CopyOnWrite {
    /// The file systems, by the type that `/proc/mounts` shows and the one that `statfs` returns.
    const KNOWN: [(&str, u32, Self); 6] = [
        ("btrfs", 0x9123_683e, Self::Btrfs),
        ("xfs", 0x5846_5342, Self::Xfs),
        ("zfs", 0x2fc1_2fc1, Self::Always("ZFS")),
        ("bcachefs", 0xca45_1a4e, Self::Always("bcachefs")),
        ("f2fs", 0xf2f5_2010, Self::Always("F2FS")),
        ("nilfs2", 0x3434, Self::Always("NILFS")),
    ];

    /// That of a mount's type, such as `btrfs`.
    pub fn named(mount_type: &str) -> Option<Self> {
        Self::KNOWN.into_iter().find(|(name, ..)| *name == mount_type).map(|(.., kind)| kind)
    }

    /// That of the file system on which a folder is.
    pub fn of(folder: &Path) -> Option<Self> {
        let magic = statfs(folder).ok()?.f_type as u32;
        let (.., kind) = Self::KNOWN.into_iter().find(|(_, known, _)| *known == magic)?;
        (kind != Self::Xfs || can_share_blocks(folder)).then_some(kind)
    }

    /// When a disk that fills at once can still end the process.
    pub fn risk(self) -> String {
        let cause = match self {
            Self::Btrfs => "on btrfs, a write needs new space after a snapshot".to_owned(),
            Self::Xfs => {
                "on XFS with reflink, a write needs new space after a copy of a store in use".to_owned()
            }
            Self::Always(name) => format!("on {name}, every write needs new space"),
        };
        let floor = FREE_SPACE_FLOOR >> 20;
        format!("{cause}: sessions log out below {floor} MiB free, but a disk that fills at once is a SIGBUS")
    }
}

/// False only if the file system says that it cannot.
fn can_share_blocks(folder: &Path) -> bool {
    let unnamed = || open(folder, OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, Mode::RUSR | Mode::WUSR);
    unnamed().and_then(|from| ioctl_ficlone(unnamed()?, from)) != Err(Errno::OPNOTSUPP)
}

/// Has btrfs overwrite an empty file's blocks in place from now on. If it refuses, the floor of free space is left.
pub(crate) fn disable_copy_on_write(file: &File) {
    let flags = ioctl_getflags(file).unwrap_or(IFlags::empty());
    let _ = ioctl_setflags(file, flags.difference(IFlags::COMPRESSED) | IFlags::NOCOW);
}

pub(crate) fn is_overwritten_in_place(file: &File) -> bool {
    ioctl_getflags(file).is_ok_and(|flags| flags.contains(IFlags::NOCOW))
}

/// Gives a file on XFS blocks of its own, from `offset` to its end.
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
pub(crate) fn file_size_limit() -> usize {
    getrlimit(Resource::Fsize).current.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX)
}

/// Fails where a write that ends at `len` would raise SIGXFSZ, which ends the process.
pub(crate) fn check_file_size(len: usize) -> io::Result<()> {
    if len > file_size_limit() { Err(Errno::FBIG.into()) } else { Ok(()) }
}

/// Puts a folder's names on the disk. If it may not be read, the file system of `inside` is synced instead.
pub(crate) fn sync_folder(folder: &Path, inside: &File) -> io::Result<()> {
    match File::open(folder) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(rustix::fs::syncfs(inside)?),
        opened => opened?.sync_all(),
    }
}

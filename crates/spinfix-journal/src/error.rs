//! Why a journal cannot be used.

use std::io;
use std::path::{Path, PathBuf};

use rustix::io::Errno;

use crate::format::FORMAT_VERSION;

/// The record fits neither in the current segment nor in a spare segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the journal has no room")]
pub struct NoRoom;

/// Why a journal cannot be opened or read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// A system call failed.
    #[error("{}: {cause}{}", path.display(), advice(cause))]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// The operating system's error.
        cause: io::Error,
    },
    /// Another gateway has the journal open.
    #[error("{} is in use by another gateway; stop that gateway, or choose another store", path.display())]
    Locked {
        /// The folder.
        path: PathBuf,
    },
    /// A segment was written in a format that this release does not know.
    #[error("{} has format {version}, but this release reads only format {FORMAT_VERSION}", path.display())]
    Version {
        /// The segment.
        path: PathBuf,
        /// The segment's format.
        version: u32,
    },
    /// Bytes are wrong in a way that a crash cannot explain. Nothing was changed.
    #[error(
        "{} is damaged at byte {offset}: {cause}; run `spinfix journal repair {}` to recover the valid records",
        path.display(),
        path.parent().unwrap_or(path).display()
    )]
    Damaged {
        /// The segment.
        path: PathBuf,
        /// Where the first invalid record starts.
        offset: usize,
        /// Why this is damage and not a torn tail.
        cause: &'static str,
    },
}

fn advice(cause: &io::Error) -> &'static str {
    if cause.kind() == io::ErrorKind::FileTooLarge {
        "; raise the limit on file size (ulimit -f)"
    } else {
        ""
    }
}

impl OpenError {
    pub(crate) fn is_out_of_descriptors(&self) -> bool {
        matches!(self, Self::Io { cause, .. } if is_out_of_descriptors(cause))
    }

    /// A function for `map_err` that adds `path` to an I/O error.
    pub(crate) fn io(path: &Path) -> impl Fn(io::Error) -> Self + use<> {
        let path = path.to_owned();
        move |cause| Self::Io { path: path.clone(), cause }
    }
}

/// Whether the error says that the process or the host has no file descriptor left.
pub fn is_out_of_descriptors(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE))
}

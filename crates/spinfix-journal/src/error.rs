//! Why a journal cannot be used.

use std::io;
use std::path::{Path, PathBuf};

use crate::segment::FORMAT_VERSION;

/// Why a journal cannot be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The operating system refused.
    #[error("{}: {cause}{}", path.display(), advice(cause))]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// The refusal.
        cause: io::Error,
    },
    /// Another gateway has the journal open.
    #[error("{} is in use by another gateway; stop that one, or choose another store", path.display())]
    Locked {
        /// The folder.
        path: PathBuf,
    },
    /// A segment was written in a format that this release does not know.
    #[error("{} has format {version}, and this release reads format {FORMAT_VERSION}", path.display())]
    Version {
        /// The segment.
        path: PathBuf,
        /// Its format.
        version: u32,
    },
    /// Bytes are wrong in a way that no crash explains. Nothing was changed.
    #[error(
        "{} is damaged at byte {offset}: {cause}; `spinfix journal repair {}` saves what is whole",
        path.display(),
        path.parent().unwrap_or(path).display()
    )]
    Damaged {
        /// The segment.
        path: PathBuf,
        /// Where the first bad record starts.
        offset: usize,
        /// Why this is not a torn tail.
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
    pub(crate) fn lacks_descriptor(&self) -> bool {
        matches!(self, Self::Io { cause, .. } if crate::is_out_of_descriptors(cause))
    }

    pub(crate) fn io(path: &Path) -> impl Fn(io::Error) -> Self + use<> {
        let path = path.to_owned();
        move |cause| Self::Io { path: path.clone(), cause }
    }
}

//! Loading a dictionary from a file, or a built-in one.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::limits::MAX_FILE_LEN;
use crate::spec::{Problem, Spec};
use crate::text::{TextError, TextFile, printable};

impl Spec {
    /// Reads a QuickFIX data dictionary of up to 64 MiB, in any encoding that [`TextFile`] reads.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = path.as_ref();
        let text =
            TextFile::read(path, MAX_FILE_LEN).map_err(|error| LoadError::Unreadable(path.into(), error))?;
        Self::from_xml(text.as_str()).map_err(|problem| problem.in_file(path))
    }

    /// The standard dictionary of an application version. FIX Latest has none.
    #[cfg(feature = "standard")]
    pub fn standard(version: crate::version::ApplVerId) -> Option<Self> {
        crate::standard::application(version)
    }

    /// The standard dictionary of FIXT.1.1.
    #[cfg(feature = "standard")]
    pub fn standard_transport() -> Self {
        crate::standard::transport()
    }
}

impl Problem {
    /// Adds the name of the file, for example to a problem that
    /// [`Dictionary::compile`](crate::Dictionary::compile) found.
    pub fn in_file(self, path: impl AsRef<Path>) -> LoadError {
        LoadError::Invalid(path.as_ref().into(), self)
    }
}

/// Why a dictionary file could not be loaded. It displays as `file:line: cause`.
#[derive(Debug)]
pub enum LoadError {
    /// The file could not be read as text.
    Unreadable(PathBuf, TextError),
    /// The text is not a valid dictionary.
    Invalid(PathBuf, Problem),
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&match self {
            Self::Unreadable(path, error) => format!("{}: {error}", path.display()),
            Self::Invalid(path, Problem { line, cause }) => format!("{}:{line}: {cause}", path.display()),
        }))
    }
}

impl std::error::Error for LoadError {}

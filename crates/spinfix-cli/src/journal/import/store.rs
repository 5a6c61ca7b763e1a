//! One session's file store, as a QuickFIX engine wrote it.

use std::fmt;
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, ensure};

/// Both numbers in one file: QuickFIX, QuickFIX/n, and QuickFIX/J's older and cached stores.
pub const BOTH_NUMBERS: &str = "seqnums";
/// A file for each number: QuickFIX/J and QuickFIX/Go.
pub const SENDER_NUMBER: &str = "senderseqnums";
pub const TARGET_NUMBER: &str = "targetseqnums";
pub const NUMBER_FILES: [&str; 3] = [BOTH_NUMBERS, SENDER_NUMBER, TARGET_NUMBER];

/// The files of one session, which differ only in their extensions.
#[derive(Clone, PartialEq, Eq)]
pub struct FileStore {
    folder: PathBuf,
    stem: String,
}

impl FileStore {
    pub fn new(folder: &Path, stem: String) -> Self {
        Self { folder: folder.to_owned(), stem }
    }

    /// The file name without its extension.
    pub fn stem(&self) -> &str {
        &self.stem
    }

    pub fn file(&self, extension: &str) -> PathBuf {
        self.folder.join(format!("{}.{extension}", self.stem))
    }

    /// When the sequence numbers last changed, or `None` if the store does not exist.
    pub fn last_change(&self) -> Option<SystemTime> {
        NUMBER_FILES.iter().filter_map(|name| self.file(name).metadata().ok()?.modified().ok()).max()
    }
}

impl fmt::Display for FileStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file("*").display().fmt(f)
    }
}

/// `None` if the file does not exist.
pub fn open_optional(path: &Path) -> anyhow::Result<Option<File>> {
    match path.metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        // Opening a named pipe would block.
        Ok(file) => ensure!(file.is_file(), "{} is not a file", path.display()),
        Err(_) => {}
    }
    File::open(path).map(Some).with_context(|| format!("cannot read {}", path.display()))
}

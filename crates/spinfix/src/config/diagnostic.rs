//! Errors and warnings that point into a file.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};

use spinfix_codec::Escaped;

/// An error or a warning about a configuration or a dictionary. It displays as `file:line: cause`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Diagnostic {
    file: PathBuf,
    line: Option<u32>,
    cause: String,
}

impl Diagnostic {
    pub(super) fn new(file: &Path, line: Option<u32>, cause: impl Into<String>) -> Self {
        // A file's control characters must not reach the terminal.
        let shown = |character: char| match character.is_control() {
            true => Escaped(character.to_string().as_bytes()).to_string(),
            false => character.to_string(),
        };
        Self { file: file.to_owned(), line, cause: cause.into().chars().map(shown).collect() }
    }

    /// The file.
    pub fn file(&self) -> &Path {
        &self.file
    }

    /// The line, from 1, unless the whole file is meant.
    pub fn line(&self) -> Option<u32> {
        self.line
    }

    /// What is wrong.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file.display(), self.cause),
            None => write!(f, "{}: {}", self.file.display(), self.cause),
        }
    }
}

impl fmt::Debug for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Diagnostic {}

/// Makes the errors, and collects the warnings, of one configuration file.
pub(super) struct Report {
    file: PathBuf,
    warnings: Vec<Diagnostic>,
    /// A default is read once for each session, and is to be mentioned once.
    seen: HashSet<Diagnostic>,
}

impl Report {
    pub(super) fn new(file: &Path) -> Self {
        Self { file: file.to_owned(), warnings: Vec::new(), seen: HashSet::new() }
    }

    pub(super) fn error(&self, line: impl Into<Option<u32>>, cause: impl Into<String>) -> Diagnostic {
        Diagnostic::new(&self.file, line.into(), cause)
    }

    pub(super) fn warn(&mut self, line: u32, cause: impl Into<String>) {
        self.add(self.error(line, cause));
    }

    pub(super) fn add(&mut self, warning: Diagnostic) {
        if self.seen.insert(warning.clone()) {
            self.warnings.push(warning);
        }
    }

    pub(super) fn into_warnings(self) -> Vec<Diagnostic> {
        self.warnings
    }
}

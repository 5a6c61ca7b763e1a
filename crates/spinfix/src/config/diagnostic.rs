//! Errors and warnings that point into a file.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::path::{Path, PathBuf};

use spinfix_dictionary::text::printable;

use super::file_limits::{MAX_ERRORS, MAX_WARNINGS};
use super::unknown_key::Meant;

/// The characters that are kept at each end of a cause that quotes something long.
const KEPT_LEN: usize = 400;

/// An error or a warning about a configuration or a dictionary. It displays as `file:line: cause`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Diagnostic {
    file: PathBuf,
    line: Option<u32>,
    cause: String,
    others: Box<[Diagnostic]>,
}

impl Diagnostic {
    pub(super) fn new(file: &Path, line: Option<u32>, cause: impl Into<String>) -> Self {
        let mut cause: String = cause.into();
        if let (Some((start, _)), Some((end, _))) =
            (cause.char_indices().nth(KEPT_LEN), cause.char_indices().nth_back(KEPT_LEN))
            && start < end
        {
            cause.replace_range(start..end, "…");
        }
        Self { file: file.to_owned(), line, cause: printable(&cause), others: Box::default() }
    }

    /// The file.
    pub fn file(&self) -> &Path {
        &self.file
    }

    /// The line, from 1, unless the whole file is meant.
    pub fn line(&self) -> Option<u32> {
        self.line
    }

    /// What is wrong, and how to mend it.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// The configuration's other errors, if this is its first.
    pub fn others(&self) -> &[Diagnostic] {
        &self.others
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = printable(&self.file.to_string_lossy());
        match self.line {
            Some(line) => write!(f, "{file}:{line}: {}", self.cause),
            None => write!(f, "{file}: {}", self.cause),
        }
    }
}

impl fmt::Debug for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Diagnostic {}

/// Collects the errors and warnings of one configuration file.
#[derive(Default)]
pub(super) struct Report {
    file: PathBuf,
    errors: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
    /// A default is read once for each session, and is to be mentioned once.
    seen: HashSet<Diagnostic>,
    /// What each probably stands for, by the first key of its section's table and its own name.
    pub(super) unknown_keys: HashMap<(&'static str, String), Option<Meant>>,
    /// For each key that was misspelt, the latest line and spelling.
    slips: HashMap<String, (u32, String)>,
}

impl Report {
    pub(super) fn new(file: &Path) -> Self {
        Self { file: file.to_owned(), ..Self::default() }
    }

    pub(super) fn error(&self, line: impl Into<Option<u32>>, cause: impl Into<String>) -> Diagnostic {
        Diagnostic::new(&self.file, line.into(), cause)
    }

    /// Records an error. Reading goes on, to find the others.
    pub(super) fn fail(&mut self, line: impl Into<Option<u32>>, cause: impl Into<String>) {
        self.add_error(self.error(line, cause));
    }

    pub(super) fn add_error(&mut self, error: Diagnostic) {
        if self.errors.len() < MAX_ERRORS && !self.errors.contains(&error) {
            self.errors.push(error);
        }
    }

    /// The value, or `None` with the error recorded.
    pub(super) fn check<T>(&mut self, line: u32, result: Result<T, impl Into<String>>) -> Option<T> {
        result.map_err(|cause| self.fail(line, cause)).ok()
    }

    pub(super) fn is_full(&self) -> bool {
        self.errors.len() >= MAX_ERRORS
    }

    /// Fails with the first error, which carries the others.
    pub(super) fn take_errors(&mut self) -> Result<(), Diagnostic> {
        let notice = self.is_full().then(|| {
            self.error(None, format!("errors past the limit of {MAX_ERRORS} are left out; mend those above"))
        });
        let errors = std::mem::take(&mut self.errors);
        let mut errors = errors.into_iter().map(|error| self.with_slip(error)).chain(notice);
        errors.next().map_or(Ok(()), |first| Err(Diagnostic { others: errors.collect(), ..first }))
    }

    pub(super) fn warn(&mut self, line: u32, cause: impl Into<String>) {
        self.add(self.error(line, cause));
    }

    pub(super) fn add(&mut self, warning: Diagnostic) {
        if self.seen.len() >= MAX_WARNINGS {
            let notice = format!("warnings past the limit of {MAX_WARNINGS} are left out; mend those above");
            self.warnings.extend((self.warnings.len() == MAX_WARNINGS).then_some(self.error(None, notice)));
        } else if self.seen.insert(warning.clone()) {
            self.warnings.push(warning);
        }
    }

    /// Adds a warning that must be acted on, however many there are.
    pub(super) fn demand(&mut self, line: u32, cause: String) {
        self.warnings.push(self.error(line, cause));
    }

    pub(super) fn note_slip(&mut self, line: u32, written: &str, meant: String) {
        self.slips.insert(meant, (line, written.to_owned()));
    }

    /// An error comes without the warnings, so one that names a key says itself if that key was misspelt.
    fn with_slip(&self, error: Diagnostic) -> Diagnostic {
        let mut words = error.cause.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        match words.find_map(|word| self.slips.get_key_value(word)).filter(|_| error.file == self.file) {
            Some((meant, (line, written))) if !error.cause.ends_with('?') => self.error(
                error.line,
                format!("{}. Line {line} has {written}; did you mean {meant}?", error.cause),
            ),
            _ => error,
        }
    }

    pub(super) fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }
}

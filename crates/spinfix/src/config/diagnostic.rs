//! Errors and warnings, each with its file and line.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::path::{Path, PathBuf};

use spinfix_dictionary::text::printable;

/// Errors and warnings beyond these limits are left out.
pub(super) const MAX_ERRORS: usize = 200;
const MAX_WARNINGS: usize = 1000;
/// A very long message is shortened to this many characters at each end.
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

    /// The line number, counted from 1. `None` if the message is about the whole file.
    pub fn line(&self) -> Option<u32> {
        self.line
    }

    /// What is wrong, and how to fix it.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// The remaining errors of the configuration. Only the first error has them.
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
pub(super) struct Diagnostics {
    file: PathBuf,
    errors: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
    /// The warnings so far. A default is read again for each session, but must warn only once.
    seen: HashSet<Diagnostic>,
    /// The line and spelling of the latest misspelling of each key, by the key's correct name.
    misspellings: HashMap<String, (u32, String)>,
}

impl Diagnostics {
    pub(super) fn new(file: &Path) -> Self {
        Self { file: file.to_owned(), ..Self::default() }
    }

    /// Creates a diagnostic about this file, without recording it.
    pub(super) fn at(&self, line: impl Into<Option<u32>>, cause: impl Into<String>) -> Diagnostic {
        Diagnostic::new(&self.file, line.into(), cause)
    }

    /// Records an error. The caller continues, so that one run finds all errors.
    pub(super) fn error(&mut self, line: impl Into<Option<u32>>, cause: impl Into<String>) {
        self.add_error(self.at(line, cause));
    }

    pub(super) fn add_error(&mut self, error: Diagnostic) {
        if self.errors.len() < MAX_ERRORS && !self.errors.contains(&error) {
            self.errors.push(error);
        }
    }

    /// Returns the value, or records the error and returns `None`.
    pub(super) fn ok_or_record<T>(&mut self, line: u32, result: Result<T, impl Into<String>>) -> Option<T> {
        result.map_err(|cause| self.error(line, cause)).ok()
    }

    /// Whether the limit on errors has been reached.
    pub(super) fn is_full(&self) -> bool {
        self.errors.len() >= MAX_ERRORS
    }

    /// Returns the first recorded error, which carries the others.
    pub(super) fn take_errors(&mut self) -> Result<(), Diagnostic> {
        let notice = self.is_full().then(|| {
            self.at(None, format!("errors past the limit of {MAX_ERRORS} are left out; fix those above"))
        });
        let errors = std::mem::take(&mut self.errors);
        let mut errors = errors.into_iter().map(|error| self.with_spelling_hint(error)).chain(notice);
        errors.next().map_or(Ok(()), |first| Err(Diagnostic { others: errors.collect(), ..first }))
    }

    pub(super) fn warn(&mut self, line: u32, cause: impl Into<String>) {
        self.add_warning(self.at(line, cause));
    }

    pub(super) fn add_warning(&mut self, warning: Diagnostic) {
        if self.seen.len() >= MAX_WARNINGS {
            let notice = format!("warnings past the limit of {MAX_WARNINGS} are left out; fix those above");
            if self.warnings.len() == MAX_WARNINGS {
                self.warnings.push(self.at(None, notice));
            }
        } else if self.seen.insert(warning.clone()) {
            self.warnings.push(warning);
        }
    }

    /// Records a warning that the user must act on. The limit on warnings does not apply.
    pub(super) fn warn_always(&mut self, line: u32, cause: String) {
        self.warnings.push(self.at(line, cause));
    }

    pub(super) fn note_misspelling(&mut self, line: u32, written: &str, correct: String) {
        self.misspellings.insert(correct, (line, written.to_owned()));
    }

    /// Adds a hint to an error that names a misspelt key, since a failed load shows no warnings.
    fn with_spelling_hint(&self, error: Diagnostic) -> Diagnostic {
        let mut words = error.cause.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        match words.find_map(|word| self.misspellings.get_key_value(word)).filter(|_| error.file == self.file)
        {
            Some((correct, (line, written))) if !error.cause.ends_with('?') => self.at(
                error.line,
                format!("{}. Line {line} has {written}; did you mean {correct}?", error.cause),
            ),
            _ => error,
        }
    }

    pub(super) fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }
}

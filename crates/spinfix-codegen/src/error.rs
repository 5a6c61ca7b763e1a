//! Why no code was generated.

use std::fmt;

use spinfix_dictionary::text::printable;

/// Why no code was generated: the file, the line if there is one, the cause and the fix. `Debug` gives the
/// same text as `Display`, so a build script may return it from `main`.
pub struct Error(String);

impl Error {
    pub(crate) fn new(text: impl fmt::Display) -> Self {
        Self(printable(&text.to_string()))
    }

    /// A fault in a call that the build script made.
    pub(crate) fn in_script(call: &std::panic::Location<'_>, cause: impl fmt::Display) -> Self {
        Self::new(format_args!("{}:{}: {cause}", call.file(), call.line()))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

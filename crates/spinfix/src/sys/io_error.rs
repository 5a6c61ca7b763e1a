//! I/O errors on the loop, where nothing may allocate.

use std::{fmt, io};

pub(crate) use spinfix_journal::is_out_of_descriptors;

pub(crate) const OUT_OF_DESCRIPTORS: &str = "too many open files; raise the limit (ulimit -n)";

/// Displays an error without allocating. `io::Error` itself allocates to describe an error number.
pub(crate) struct IoErrorText<'a>(pub(crate) &'a io::Error);

impl fmt::Display for IoErrorText<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.raw_os_error() {
            _ if is_out_of_descriptors(self.0) => f.write_str(OUT_OF_DESCRIPTORS),
            Some(code) => write!(f, "{} (os error {code})", self.0.kind()),
            None => self.0.fmt(f),
        }
    }
}

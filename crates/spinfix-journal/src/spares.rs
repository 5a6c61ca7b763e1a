//! File descriptors set aside, so that journals can grow in a process that has run out of them.

use std::fs::File;
use std::io;
use std::sync::{Mutex, PoisonError};

use rustix::io::Errno;

/// Making a segment takes one for the file, and one to sync its folder.
const COUNT: usize = 2;

/// Whether the process or the host has no file descriptor left.
pub fn is_out_of_descriptors(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE))
}

#[derive(Default)]
pub(crate) struct Spares(Mutex<Vec<File>>);

impl Spares {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(take().collect()))
    }

    /// Does `work`, and does it again with the spares let go if it lacked descriptors.
    pub(crate) fn lend<T>(&self, work: impl Fn() -> io::Result<T>) -> io::Result<T> {
        let mut held = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut outcome = work();
        if outcome.as_ref().is_err_and(is_out_of_descriptors) {
            held.clear();
            outcome = work();
        }
        let missing = COUNT - held.len();
        held.extend(take().take(missing));
        outcome
    }

    /// Does `work` with the spares let go.
    pub(crate) fn release_for<T>(&self, work: impl FnOnce() -> T) -> T {
        let mut held = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        held.clear();
        let outcome = work();
        held.extend(take());
        outcome
    }
}

fn take() -> impl Iterator<Item = File> {
    (0..COUNT).map_while(|_| File::open("/dev/null").ok())
}

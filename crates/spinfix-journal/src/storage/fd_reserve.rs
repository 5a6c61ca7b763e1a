//! Reserved file descriptors, so that journals can still grow and be read in a process that has run out of descriptors.

use std::fs::File;
use std::io;
use std::sync::{Mutex, PoisonError};

use crate::error::is_out_of_descriptors;

/// Creating a segment needs one descriptor for the file, and one to sync its folder.
const COUNT: usize = 2;

#[derive(Default)]
pub(crate) struct FdReserve(Mutex<Vec<File>>);

impl FdReserve {
    pub(crate) fn new() -> Self {
        let mut reserved = Vec::new();
        refill(&mut reserved);
        Self(Mutex::new(reserved))
    }

    /// Runs `work`. If that fails for lack of descriptors, closes the reserved descriptors and runs `work` again.
    pub(crate) fn run_with_retry<T>(&self, work: impl Fn() -> io::Result<T>) -> io::Result<T> {
        let mut reserved = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut result = work();
        if result.as_ref().is_err_and(is_out_of_descriptors) {
            reserved.clear();
            result = work();
        }
        refill(&mut reserved);
        result
    }

    /// Runs `work` while the reserved descriptors are closed.
    pub(crate) fn run_released<T>(&self, work: impl FnOnce() -> T) -> T {
        let mut reserved = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        reserved.clear();
        let result = work();
        refill(&mut reserved);
        result
    }
}

fn refill(reserved: &mut Vec<File>) {
    let missing = reserved.len()..COUNT;
    reserved.extend(missing.map_while(|_| File::open("/dev/null").ok()));
}

//! The operating system and the memory that threads share: clocks, cores, mappings, rings and wake-ups.

pub(crate) mod affinity;
pub(crate) mod arena;
pub(crate) mod clock;
pub(crate) mod io_error;
pub(crate) mod numa;
pub(crate) mod ring;
pub(crate) mod rlimit;
#[cfg(test)]
pub(crate) mod test_hooks;
pub(crate) mod wake;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Ignores poisoning: a panic on one thread must not stop operators' calls on the others.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

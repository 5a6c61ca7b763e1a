//! The two functions between whose calls callgrind counts instructions.

use std::hint::black_box;

/// How many times each workload is counted.
pub const REPEATS: usize = 11;

// SAFETY: no other symbol has this name. callgrind finds the function by it.
#[unsafe(no_mangle)]
#[inline(never)]
pub fn count_from_here() {
    // The two bodies differ, so that the linker does not merge them.
    black_box(0);
}

// SAFETY: as above.
#[unsafe(no_mangle)]
#[inline(never)]
pub fn count_to_here() {
    black_box(1);
}

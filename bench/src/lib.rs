//! What the benchmarks share.

pub mod executor;
pub mod samples;
pub mod stats;

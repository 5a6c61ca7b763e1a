//! Code that the benchmarks share.

pub mod executor;

pub use spinfix_test_support::{samples, stats};

//! The shared test code, under the names that `bench.rs` imports.

pub use spinfix_test_support::TIMEOUT as PATIENCE;
pub use spinfix_test_support::cli::process;

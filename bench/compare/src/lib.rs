//! What the two comparisons, `decoders` and `engines`, have in common.

pub mod machine;

pub use spinfix_test_support::{samples, stats};

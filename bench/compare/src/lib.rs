//! Code that the two comparisons, `decoders` and `engines`, share.

pub mod affinity;

pub use spinfix_test_support::{samples, stats};

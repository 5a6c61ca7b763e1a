//! What the two comparisons, `decoders` and `engines`, have in common.

pub mod machine;
#[path = "../../src/samples.rs"]
pub mod samples;
#[path = "../../src/stats.rs"]
pub mod stats;

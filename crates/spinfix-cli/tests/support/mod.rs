//! What the test programs of this crate share.
#![allow(dead_code, reason = "each test program uses a part")]

pub mod client;
pub mod frame;
pub mod process;
pub mod venue;

use std::time::Duration;

/// Bounds every wait, so that a fault fails a test and does not hang it. No test measures by it.
pub const PATIENCE: Duration = Duration::from_secs(60);

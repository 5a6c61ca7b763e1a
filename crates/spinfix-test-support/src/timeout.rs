//! How long a test waits.

use std::time::Duration;

/// The limit of every wait, so that a fault fails a test and does not hang it. A test that passes never reaches it.
pub const TIMEOUT: Duration = Duration::from_secs(60);

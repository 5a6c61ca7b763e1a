//! The bounds on a dictionary.

/// Forty times the size of the FIX 5.0 SP2 dictionary.
pub(crate) const MAX_FILE_LEN: u64 = 64 << 20;

//! Drives one session and checks its invariants, for the property tests and the `wire` fuzz target.
//!
//! - The session does not panic or loop forever.
//! - Outbound numbers rise by one, and every message is stored before it is sent.
//! - Messages are delivered in order, and no number is skipped without a SequenceReset or a Reject.
//! - A resend changes only tags 9, 10, 43, 52 and 122.

mod audit;
mod harness;
mod host;

pub use self::harness::{DICTIONARY, SessionHarness, Step};
pub use self::host::EventCounts;

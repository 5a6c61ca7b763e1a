//! Whole gateways in virtual time, under seeded faults.

use spinfix_session::Now;

/// The clocks of the gateway that this thread is stepping, if it is simulating one.
pub(crate) fn now() -> Option<Now> {
    None
}

/// A gateway is about to append a record.
pub(crate) fn before_append() {}

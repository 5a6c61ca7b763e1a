//! Values that the whole crate shares. They do no I/O.

pub(crate) mod error;
pub(crate) mod placement;
pub(crate) mod rate;
pub(crate) mod resend;
pub(crate) mod schedule;
pub(crate) mod session_info;
pub(crate) mod session_table;
pub(crate) mod status;

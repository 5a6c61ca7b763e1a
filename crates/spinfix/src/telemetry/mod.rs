//! What the loop records for operators. It only copies; background threads format and write.

pub(crate) mod event_log;
pub(crate) mod latency;
pub(crate) mod message_log;

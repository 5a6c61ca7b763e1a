//! The gateway through its public API, against peers on loopback.

mod bad_input;
mod configuration;
mod connections;
mod host;
mod pressure;
mod restarts;
mod strategies;
#[path = "../support/mod.rs"]
mod support;

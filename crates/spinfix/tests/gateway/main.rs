//! The gateway through its public API, against peers on loopback.

mod bad_input;
mod configuration;
mod connections;
mod hang_ups;
mod harness;
mod host;
mod lone_resets;
mod message_log;
mod metrics;
mod pressure;
mod reloads;
mod restarts;
mod stalls;
mod steering;
mod stepped;
mod strategies;
mod templates;
mod throttles;
mod validation;

//! The gateway through its public API, against peers on loopback.

mod back_pressure;
mod bad_input;
mod configuration;
mod connections;
mod control;
mod disconnects;
mod harness;
mod host_settings;
mod message_log;
mod metrics;
mod one_sided_resets;
mod reloads;
mod restarts;
mod stalled_strategy;
mod stepped;
mod strategies;
mod templates;
mod throttles;
mod validation;

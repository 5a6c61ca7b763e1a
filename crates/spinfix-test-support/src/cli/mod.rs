//! Runs the `spinfix` binary and talks FIX to it. Cargo builds the binary only for the tests of `spinfix-cli`.

pub mod client;
pub mod frame;
pub mod process;
pub mod venue;

//! The `spinfix` binary, as a user runs it.

mod check;
mod client;
mod demo;
mod echo;
mod executor;
mod logon;
mod refusals;
mod restart;
mod signals;
#[path = "../support/mod.rs"]
mod support;
mod venue;

//! The `spinfix` binary, as a user runs it.

mod check;
mod completions;
mod ctl;
mod decode;
mod demo;
mod echo;
mod executor;
mod logon;
mod piped;
mod refusals;
mod restart;
mod signals;
mod stdio;

//! Code that the tests, benchmarks and fuzz targets of spinfix share.
//!
//! A module that needs other crates has a feature of the same name, so that each user builds only what it needs.
#![allow(missing_docs, clippy::new_without_default, reason = "this crate is not published")]

#[cfg(feature = "certificates")]
pub mod certificates;
#[cfg(feature = "cli")]
pub mod cli;
#[cfg(feature = "codec")]
pub mod codec;
pub mod file_limit;
#[cfg(feature = "gateway")]
pub mod gateway;
pub mod netns;
#[cfg(feature = "quickfix")]
pub mod quickfix;
#[cfg(feature = "samples")]
pub mod samples;
pub mod scratch;
#[cfg(feature = "session")]
pub mod session;
pub mod stats;
mod timeout;
#[cfg(feature = "transport")]
pub mod transport;

pub use crate::timeout::TIMEOUT;

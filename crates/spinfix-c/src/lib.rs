//! The C interface of spinfix. `include/spinfix.h` is generated from this crate. Rust programs use `spinfix`.
//!
//! # Safety
//!
//! Every function trusts its caller to follow the rules at the top of the header: a pointer is NULL or valid,
//! is not used after its lifetime, and is used only by the threads that may use it.

#![expect(non_camel_case_types, reason = "the types have the names that C sees")]
#![expect(clippy::missing_safety_doc, reason = "one contract covers all functions, at the top of the header")]

#[cfg(panic = "abort")]
compile_error!("spinfix-c turns panics into status codes, which needs `panic = \"unwind\"`");

mod boundary;
mod codes;
mod config;
mod event;
mod failure;
mod fields;
mod gateway;
mod group;
mod ids;
mod log;
mod message;
mod reject;
mod send;
mod session_info;
mod sessions;
mod status;
mod strategy;
mod text;
mod values;
mod writer;

pub use crate::codes::*;
pub use crate::config::*;
pub use crate::event::*;
pub use crate::failure::*;
pub use crate::fields::*;
pub use crate::gateway::*;
pub use crate::group::*;
pub use crate::ids::*;
pub use crate::log::*;
pub use crate::message::*;
pub use crate::reject::*;
pub use crate::send::*;
pub use crate::session_info::*;
pub use crate::sessions::*;
pub use crate::status::*;
pub use crate::strategy::*;
pub use crate::values::*;
pub use crate::writer::*;

/// The edition of this header. It increases with each release that adds to the interface.
pub const SPINFIX_EDITION: u32 = 2;

/// The edition of the library. It must be at least the `SPINFIX_EDITION` that the program was compiled with.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_edition() -> u32 {
    SPINFIX_EDITION
}

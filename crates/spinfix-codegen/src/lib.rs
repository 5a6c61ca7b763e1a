//! Typed readers and writers for `spinfix`, generated from a QuickFIX dictionary by a build script.
//!
//! ```no_run
//! // build.rs
//! fn main() -> Result<(), spinfix_codegen::Error> {
//!     spinfix_codegen::Generator::from_file("venue.xml")
//!         .messages(["NewOrderSingle", "ExecutionReport"])
//!         .write("venue.rs")
//! }
//! ```
//!
//! The program includes the result in a module of its own, `mod venue { include!(concat!(env!("OUT_DIR"),
//! "/venue.rs")); }`, which then has:
//!
//! | Item | What it is |
//! |---|---|
//! | `NewOrderSingle`, `NewOrderSingleWriter` | A reader that borrows the message, and a writer, for each message |
//! | `AnyMessage` | One variant for each reader |
//! | `Header`, `HeaderWriter` | The dictionary's header |
//! | `enums`, `groups`, `tag` | The listed values, the entries of groups, and the tags of those messages |
//!
//! The code depends only on the `spinfix` crate, and the same input always gives the same code.

mod emit;
mod entry_names;
mod error;
mod field;
mod generator;
mod model;
mod names;
mod selection;
mod source;

pub use spinfix_dictionary::ApplVerId;

pub use crate::error::Error;
pub use crate::generator::Generator;

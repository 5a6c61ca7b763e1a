//! Every key, and reading a document's sections into the model.
//!
//! A key is declared once, in `tables`. Its declaration reads a `value` into a `draft`. When `apply` has run all the
//! declarations for a section, `read` checks the draft as a whole and builds the model.

mod apply;
mod draft;
pub(super) mod foreign;
pub(super) mod key;
mod read;
pub(super) mod tables;
mod unknown;
mod value;

pub(crate) use self::draft::{default_store, names_built_in};
pub(crate) use self::foreign::is_quickfix_key;
pub(crate) use self::read::{AccountReader, SessionReader, read_gateway, read_path, read_strategy};
pub(crate) use self::tables::{ParsedEntry, parse_entry};
pub(crate) use self::unknown::{UnknownKeys, starts_with_key};
pub(crate) use self::value::{HIDDEN, ValueKind};

//! FIX dictionaries and validation. An internal crate of `spinfix`: depend on that instead.
//!
//! QuickFIX XML is read into a [`Spec`] and compiled to a [`Dictionary`]. Validation needs one table lookup
//! for each field, and does not allocate.

mod dictionary;
mod format;
mod limits;
mod load;
mod markup;
mod spec;
#[cfg(feature = "standard")]
mod standard;
pub mod text;
mod version;
mod violation;
mod xml;

pub use dictionary::{Checks, Dictionary, validate_structure};
pub use format::Format;
pub use load::LoadError;
pub use spec::{FieldSpec, Item, ItemKind, MessageSpec, Problem, Spec};
pub use version::{ApplVerId, FixVersion};
pub use violation::{SessionRejectReason, Violation};

//! FIX dictionaries and validation. An internal crate of `spinfix`: depend on that instead.
//!
//! QuickFIX XML is read into a [`Spec`] and compiled to a [`Dictionary`], whose tables answer with one lookup
//! for each field. Validation does not allocate.

mod compile;
mod dictionary;
mod format;
mod limits;
mod load;
mod markup;
mod scope;
mod spec;
#[cfg(feature = "standard")]
mod standard;
pub mod text;
mod validate;
mod version;
mod violation;
mod xml;

pub use dictionary::Dictionary;
pub use format::Format;
pub use load::LoadError;
pub use spec::{FieldSpec, Item, ItemKind, MessageSpec, Problem, Spec};
pub use validate::{Checks, validate_structure};
pub use version::{ApplVerId, FixVersion};
pub use violation::{SessionRejectReason, Violation};

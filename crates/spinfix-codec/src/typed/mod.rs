//! What the readers and writers that `spinfix-codegen` generates are made of.
//!
//! A program meets [`Input`], [`Raw`], [`Words`] and [`GroupEntries`]. [`Layout`], [`Draft`] and [`unlisted`]
//! are for the generated code to use.

mod draft;
mod entries;
mod input;
mod layout;
mod words;

pub use self::draft::Draft;
pub use self::entries::GroupEntries;
pub use self::input::{Input, Raw, Text};
pub use self::layout::Layout;
pub use self::words::Words;
use crate::FieldError;

/// The error for a field with listed values: one that could not be read is not on the list.
#[inline]
pub fn unlisted(error: FieldError) -> FieldError {
    match error {
        FieldError::Malformed(tag) => FieldError::Unlisted(tag),
        other => other,
    }
}

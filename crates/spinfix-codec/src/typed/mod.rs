//! Run-time support for the readers and writers that `spinfix-codegen` generates.
//!
//! Applications use [`Input`], [`Raw`], [`Words`] and [`GroupEntries`]. [`Layout`], [`Draft`] and
//! [`unlisted`] are only for generated code.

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
use crate::fields::FieldError;

/// Converts `Malformed` to `Unlisted`. For a field with listed values, a value that fails to parse is one
/// that the dictionary does not list.
#[inline]
pub fn unlisted(error: FieldError) -> FieldError {
    match error {
        FieldError::Malformed(tag) => FieldError::Unlisted(tag),
        other => other,
    }
}

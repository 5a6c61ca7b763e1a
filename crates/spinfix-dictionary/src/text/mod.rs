//! Text that people write: reading its files, and pointing out its mistakes.

mod characters;
mod file;
mod line_index;
mod nearest;

pub use characters::{is_blank, printable};
pub use file::{Text, TextError};
pub use line_index::LineIndex;
pub use nearest::nearest;

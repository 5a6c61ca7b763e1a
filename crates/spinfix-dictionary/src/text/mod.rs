//! Text that people write: reading it from files, and reporting mistakes in it.

mod characters;
mod file;
mod line_index;
mod nearest;
mod wide;

pub use characters::{is_blank, printable};
pub use file::{TextError, TextFile};
pub use line_index::LineIndex;
pub use nearest::nearest;
pub use wide::{Nuls, WideEncoding};

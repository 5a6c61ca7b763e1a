//! Rust source, line by line.

use std::fmt::Display;

/// Adds lines to a [`Code`], formatted as by `format!`.
macro_rules! put {
    ($code:expr, $($line:literal),+ $(,)?) => {{ $($code.line(format_args!($line));)+ }};
}

pub(super) use put;

/// Source code that is indented automatically, by the braces at the start and end of its lines.
#[derive(Default)]
pub(super) struct Code {
    text: String,
    depth: usize,
}

impl Code {
    pub(super) fn line(&mut self, line: impl Display) {
        let line = line.to_string();
        self.depth -= usize::from(line.starts_with('}'));
        if !line.is_empty() {
            self.text.extend(std::iter::repeat_n("    ", self.depth));
        }
        if !(line.is_empty() && self.text.ends_with("{\n")) {
            self.text.extend([line.as_str(), "\n"]);
        }
        self.depth += usize::from(line.ends_with('{'));
    }

    pub(super) fn into_text(self) -> String {
        self.text
    }
}

/// Quotes a dictionary's text as a code span for a doc comment, so that it cannot be read as markup or end
/// the line.
pub(super) fn quoted(text: impl Display) -> String {
    let shown = |c: char| match c {
        '`' => "'".to_owned(),
        _ if c == ' ' || c.is_ascii_graphic() || c.is_alphanumeric() => c.to_string(),
        _ => c.escape_default().to_string(),
    };
    let text: String = text.to_string().chars().map(shown).collect();
    format!("`{}`", if text.is_empty() { " " } else { &text })
}

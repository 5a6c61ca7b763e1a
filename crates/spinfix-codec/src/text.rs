//! Displaying a peer's bytes safely.

use std::fmt::{self, Write};

use crate::wire::SOH;

/// Displayed in place of a secret, whatever the secret's length.
pub const MASK: &[u8] = b"***";

/// Displays bytes on one line: SOH as `|`, and control characters and invalid UTF-8 as escapes.
#[derive(Clone, Copy)]
pub struct Escaped<'a>(pub &'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                match character {
                    _ if character == char::from(SOH) => f.write_char('|')?,
                    '"' | '\'' => f.write_char(character)?,
                    _ => write!(f, "{}", character.escape_debug())?,
                }
            }
            write!(f, "{}", chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}

impl fmt::Debug for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}

/// The first `N` bytes of a text, stored inline so that it can be sent to another thread without allocating.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ShortText<const N: usize> {
    bytes: [u8; N],
    len: usize,
}

impl<const N: usize> ShortText<N> {
    /// Keeps as much of `text` as fits.
    pub fn new(text: &[u8]) -> Self {
        let mut short = Self { bytes: [0; N], len: 0 };
        short.push(text);
        short
    }

    /// Formats `value`, and keeps as much of the result as fits.
    pub fn of(value: impl fmt::Display) -> Self {
        let mut short = Self::new(b"");
        // Writing to a `ShortText` cannot fail. If `value` fails to format, its partial output is kept.
        let _ = write!(short, "{value}");
        short
    }

    /// The bytes that were kept.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    fn push(&mut self, text: &[u8]) {
        let kept = text.len().min(N - self.len);
        self.bytes[self.len..self.len + kept].copy_from_slice(&text[..kept]);
        self.len += kept;
    }
}

impl<const N: usize> Write for ShortText<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text.as_bytes());
        Ok(())
    }
}

impl<const N: usize> fmt::Display for ShortText<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(self.as_bytes()).fmt(f)
    }
}

impl<const N: usize> fmt::Debug for ShortText<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&Escaped(self.as_bytes()), f)
    }
}

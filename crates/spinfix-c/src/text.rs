//! C strings that are built without allocation.

use std::ffi::c_char;
use std::fmt::{self, Write};

/// A text that is truncated to fit in `N` bytes, including its NUL.
#[derive(Clone, Copy)]
pub(crate) struct FixedText<const N: usize> {
    bytes: [u8; N],
    len: usize,
    is_cut: bool,
}

impl<const N: usize> FixedText<N> {
    pub(crate) const EMPTY: Self = Self { bytes: [0; N], len: 0, is_cut: false };

    pub(crate) fn of(value: impl fmt::Display) -> Self {
        let mut text = Self::EMPTY;
        // This writer cannot fail. If the value's `Display` fails, the text keeps what was written.
        let _ = write!(text, "{value}");
        text
    }

    pub(crate) fn as_ptr(&self) -> *const c_char {
        self.bytes.as_ptr().cast()
    }
}

impl<const N: usize> Write for FixedText<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars().map(|character| if character == '\0' { ' ' } else { character }) {
            self.is_cut |= self.len + character.len_utf8() >= N;
            if self.is_cut {
                break;
            }
            self.len += character.encode_utf8(&mut self.bytes[self.len..]).len();
        }
        Ok(())
    }
}

//! Detecting and decoding UTF-16 and UTF-32, in which Windows tools save text.

use std::ops::Range;

const HIGH_SURROGATES: Range<u32> = 0xd800..0xdc00;
const LOW_SURROGATES: Range<u32> = 0xdc00..0xe000;

/// An encoding whose code units are wider than a byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WideEncoding {
    /// UTF-16, little-endian.
    Utf16Le,
    /// UTF-16, big-endian.
    Utf16Be,
    /// UTF-32, little-endian.
    Utf32Le,
    /// UTF-32, big-endian.
    Utf32Be,
}

/// Whether the input may contain NULs if it is 8-bit text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nuls {
    /// As in a log, which starts with NULs if it was truncated while in use.
    Allowed,
    /// As in a configuration or a dictionary. Any NUL at the start then shows a wide encoding.
    Forbidden,
}

impl WideEncoding {
    /// How many bytes [`detect`](Self::detect) examines.
    pub const DETECTION_LEN: usize = 4;

    /// Detects the encoding from a byte-order mark, or else from the zero bytes of the first characters.
    /// Returns `None` for 8-bit text.
    pub fn detect(start: &[u8], nuls: Nuls) -> Option<Self> {
        match *start {
            [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => Some(Self::Utf32Le),
            [0, 0, 0xfe, 0xff, ..] => Some(Self::Utf32Be),
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(Self::Utf16Le),
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(Self::Utf16Be),
            // The patterns below also match 8-bit text with stray NULs.
            _ if nuls == Nuls::Allowed => None,
            [0, 0, 0, 1..=255, ..] => Some(Self::Utf32Be),
            [1..=255, 0, ..] => Some(Self::Utf16Le),
            [0, 1..=255, ..] => Some(Self::Utf16Be),
            _ => None,
        }
    }

    /// Decodes the first character of `bytes`. Returns the character, or `None` if it is invalid, with its length
    /// in bytes. Returns nothing if `bytes` end before the character does.
    pub fn decode_first(self, bytes: &[u8]) -> Option<(Option<char>, usize)> {
        let (first, unit_len) = self.first_unit(bytes)?;
        if HIGH_SURROGATES.contains(&first) {
            let (second, _) = self.first_unit(&bytes[unit_len..])?;
            if LOW_SURROGATES.contains(&second) {
                let code =
                    0x10000 + ((first - HIGH_SURROGATES.start) << 10) + (second - LOW_SURROGATES.start);
                return Some((char::from_u32(code), 2 * unit_len));
            }
        }
        Some((char::from_u32(first), unit_len))
    }

    /// The first code unit of `bytes`, and its length.
    fn first_unit(self, bytes: &[u8]) -> Option<(u32, usize)> {
        Some(match self {
            Self::Utf16Le => (u16::from_le_bytes(*bytes.first_chunk()?).into(), 2),
            Self::Utf16Be => (u16::from_be_bytes(*bytes.first_chunk()?).into(), 2),
            Self::Utf32Le => (u32::from_le_bytes(*bytes.first_chunk()?), 4),
            Self::Utf32Be => (u32::from_be_bytes(*bytes.first_chunk()?), 4),
        })
    }
}

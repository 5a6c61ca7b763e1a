//! Text files as people save them. Dictionaries, configurations and secrets are all read here.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

/// Why a file gives no text. It displays as what follows the file's name in a sentence.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TextError {
    /// The host would not open or read it.
    #[error("cannot be read: {0}; {mend}", mend = mend_for(.0))]
    Unreadable(#[from] io::Error),
    /// It has more than this many bytes.
    #[error("is larger than the limit of {} MiB; check that it is the right file", .0 >> 20)]
    TooLarge(u64),
    /// It is in the named format.
    #[error("is {0}, not plain text; save the text itself as UTF-8")]
    OtherFormat(&'static str),
    /// From this line on, it is not text in the encoding in which it starts.
    #[error("is not text, or changes its encoding, on line {0}; save all of it as UTF-8")]
    NotText(u32),
}

fn mend_for(error: &io::Error) -> Cow<'static, str> {
    match (error.kind(), std::env::current_dir()) {
        (io::ErrorKind::NotFound, Ok(folder)) => {
            format!("check the path and its letter case (the working directory is {})", folder.display())
                .into()
        }
        (io::ErrorKind::PermissionDenied, _) => "let this user read it".into(),
        (io::ErrorKind::IsADirectory, _) => "name a file in it".into(),
        _ => "check the path".into(),
    }
}

/// The text of a file, without byte-order marks, and with lines that end in `\n`.
///
/// It may be UTF-8, UTF-16 or UTF-32, with a byte-order mark or without. A line that is none of these is read in
/// the encoding that an XML declaration names, or else as Windows-1252, which includes Latin-1.
pub struct Text {
    content: String,
    guessed_lines: Vec<u32>,
}

impl Text {
    /// Reads a file of at most `max_len` bytes.
    pub fn read(path: &Path, max_len: u64) -> Result<Self, TextError> {
        let (file, mut bytes) = (File::open(path)?, Vec::new());
        // A pipe or a device does not know its length.
        if file.metadata()?.len() > max_len
            || file.take(max_len.saturating_add(1)).read_to_end(&mut bytes)? as u64 > max_len
        {
            return Err(TextError::TooLarge(max_len));
        }
        Self::decode(&bytes)
    }

    /// Decodes the bytes of a whole file.
    pub fn decode(bytes: &[u8]) -> Result<Self, TextError> {
        if let Some((_, format)) = OTHER_FORMATS.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            return Err(TextError::OtherFormat(format));
        }
        let bytes = match *bytes {
            [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes).into(),
            [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes).into(),
            [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes).into(),
            [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes).into(),
            _ => Cow::Borrowed(bytes),
        };
        let declared = declared_encoding(&bytes);
        let mut text = Self { content: String::with_capacity(bytes.len()), guessed_lines: Vec::new() };
        for (number, (line, end)) in (1..).zip(lines(without_end_marks(&bytes))) {
            if line.contains(&0) {
                return Err(TextError::NotText(number));
            }
            // Editors convert a file to UTF-8 and leave its declaration, and other text is seldom valid as UTF-8.
            let line = without_byte_order_marks(line);
            match str::from_utf8(line) {
                Ok(line) => text.content += line,
                Err(_) => {
                    text.content += &declared.unwrap_or(WINDOWS_1252).decode_without_bom_handling(line).0;
                    text.guessed_lines.extend(declared.is_none().then_some(number));
                }
            }
            text.content += end;
        }
        Ok(text)
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.content
    }

    /// Whether this line, counted from 1, was read as Windows-1252 for want of knowing better.
    pub fn is_guessed(&self, line: u32) -> bool {
        self.guessed_lines.binary_search(&line).is_ok()
    }
}

const OTHER_FORMATS: [(&[u8], &str); 6] = [
    (b"{\\rtf", "rich text"),
    (b"%PDF-", "a PDF"),
    (b"PK\x03\x04", "a ZIP archive or an Office document"),
    (b"\xd0\xcf\x11\xe0", "an Office document"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"version https://git-lfs", "a Git LFS pointer"),
];

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<u8> {
    let (units, rest) = bytes.as_chunks();
    as_utf8(char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok), rest)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Vec<u8> {
    let (units, rest) = bytes.as_chunks();
    as_utf8(units.iter().copied().map(unit).map(char::from_u32), rest)
}

/// What is not a character becomes a NUL, which is then refused with its line.
fn as_utf8(characters: impl Iterator<Item = Option<char>>, rest: &[u8]) -> Vec<u8> {
    // ASCII that another tool has appended would pass for Chinese, but its line ends give it away.
    let is_two_bytes = |character: char| {
        let [.., high, low] = u32::from(character).to_be_bytes();
        matches!((high, low), (b'\n', b'\r') | (b'\r', b'\n')) || (high == b'\n' && low.is_ascii_graphic())
    };
    let mut text = String::new();
    for character in characters {
        match character.filter(|character| !is_two_bytes(*character)) {
            Some(character) => text.push(character),
            None => return (text + "\0.").into_bytes(),
        }
    }
    let is_whole = rest.iter().all(|byte| b"\r\n\x1a\0".contains(byte));
    (text + if is_whole { "" } else { "\0." }).into_bytes()
}

/// The code page in `<?xml … encoding="…"?>`.
fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(256)]).to_ascii_lowercase();
    let (declaration, _) = head.split_once("<?xml")?.1.split_once("?>")?;
    let label = declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|found| *found != UTF_8 && found.is_ascii_compatible())
}

/// DOS tools end a file with Ctrl-Z, and some pad it with NULs.
fn without_end_marks(mut bytes: &[u8]) -> &[u8] {
    while let [rest @ .., b'\x1a' | 0] | [rest @ .., b'\x1a', b'\r', b'\n'] | [rest @ .., b'\x1a', b'\n'] =
        bytes
    {
        bytes = rest;
    }
    bytes
}

/// Joining files leaves these at the starts of lines. The second is a mark that was taken for Latin-1 and saved again.
fn without_byte_order_marks(mut line: &[u8]) -> &[u8] {
    while let Some(rest) =
        ["\u{feff}", "ï»¿", "\x1a"].iter().find_map(|mark| line.strip_prefix(mark.as_bytes()))
    {
        line = rest;
    }
    line
}

/// Each line, and `\n` if it has an end. CR CR LF, which converting a file twice leaves, is one end.
fn lines(mut rest: &[u8]) -> impl Iterator<Item = (&[u8], &'static str)> {
    std::iter::from_fn(move || {
        let (line, end) =
            rest.split_at(rest.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(rest.len()));
        rest = match end {
            [b'\r', b'\r', b'\n', rest @ ..] | [b'\r', b'\n', rest @ ..] | [_, rest @ ..] => rest,
            [] if line.is_empty() => return None,
            [] => end,
        };
        Some((line, if end.is_empty() { "" } else { "\n" }))
    })
}

//! Reading text files in any common encoding. Dictionaries, configurations and secrets are all read here.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::wide::{Nuls, WideEncoding};

/// Why a file could not be read as text. The message is worded to follow the file's name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TextError {
    /// Opening or reading the file failed.
    #[error("cannot be read: {0}; {advice}", advice = advice_for(.0))]
    Unreadable(#[from] io::Error),
    /// It has more than this many bytes.
    #[error("is larger than the limit of {} MiB; check that it is the right file", .0 >> 20)]
    TooLarge(u64),
    /// It is in the named format.
    #[error("is {0}, not plain text; save the text itself as UTF-8")]
    OtherFormat(&'static str),
    /// From this line on, the file is not text, or has another encoding than at its start.
    #[error("is not text, or changes its encoding, on line {0}; save all of it as UTF-8")]
    NotText(u32),
}

fn advice_for(error: &io::Error) -> Cow<'static, str> {
    match (error.kind(), std::env::current_dir()) {
        (io::ErrorKind::NotFound, Ok(folder)) => {
            format!("check the path and its letter case (the working directory is {})", folder.display())
                .into()
        }
        (io::ErrorKind::PermissionDenied, _) => "give this user permission to read it".into(),
        (io::ErrorKind::IsADirectory, _) => "give the path of a file, not of a directory".into(),
        _ => "check the path".into(),
    }
}

/// The text of a file, without byte-order marks, and with lines that end in `\n`.
///
/// The file may be UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. A line that is not valid UTF-8
/// is decoded with the encoding in the XML declaration. If there is none, it is decoded as Windows-1252,
/// which includes Latin-1.
pub struct TextFile {
    content: String,
    guessed_lines: Vec<u32>,
}

impl TextFile {
    /// Reads a file of at most `max_len` bytes.
    pub fn read(path: &Path, max_len: u64) -> Result<Self, TextError> {
        let file = File::open(path)?;
        let mut bytes = Vec::new();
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
        let bytes = match WideEncoding::detect(bytes, Nuls::Forbidden) {
            Some(encoding) => Cow::Owned(to_utf8(bytes, encoding)),
            None => Cow::Borrowed(bytes),
        };
        let declared = declared_encoding(&bytes);
        let mut text = Self { content: String::with_capacity(bytes.len()), guessed_lines: Vec::new() };
        for (number, (line, end)) in (1..).zip(lines(without_end_marks(&bytes))) {
            if line.contains(&0) {
                return Err(TextError::NotText(number));
            }
            // UTF-8 is tried first: editors convert a file to UTF-8 without changing its declaration, and
            // text in another encoding is rarely valid UTF-8.
            let line = without_byte_order_marks(line);
            match str::from_utf8(line) {
                Ok(line) => text.content += line,
                Err(_) => {
                    text.content += &declared.unwrap_or(WINDOWS_1252).decode_without_bom_handling(line).0;
                    if declared.is_none() {
                        text.guessed_lines.push(number);
                    }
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

    /// Whether this line, counted from 1, was decoded as Windows-1252 because its encoding was unknown.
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

/// Converts UTF-16 or UTF-32. At an invalid character it stops and adds a NUL, for which the caller refuses that line.
fn to_utf8(mut bytes: &[u8], encoding: WideEncoding) -> Vec<u8> {
    // The dot keeps the NUL from being removed as padding.
    const INVALID: &str = "\0.";
    let mut text = String::new();
    while let Some((character, len)) = encoding.decode_first(bytes) {
        match character.filter(|character| !is_appended_ascii(*character)) {
            Some(character) => text.push(character),
            None => return (text + INVALID).into_bytes(),
        }
        bytes = &bytes[len..];
    }
    if !bytes.iter().all(|byte| b"\r\n\x1a\0".contains(byte)) {
        text += INVALID;
    }
    text.into_bytes()
}

/// ASCII that another tool has appended to UTF-16 decodes as valid characters. Only its line ends reveal it.
fn is_appended_ascii(character: char) -> bool {
    let [.., high, low] = u32::from(character).to_be_bytes();
    matches!((high, low), (b'\n', b'\r') | (b'\r', b'\n')) || (high == b'\n' && low.is_ascii_graphic())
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

/// Concatenating files leaves these marks at the start of a line. The second is a byte-order mark that was
/// read as Latin-1 and saved as UTF-8.
fn without_byte_order_marks(mut line: &[u8]) -> &[u8] {
    while let Some(rest) =
        ["\u{feff}", "ï»¿", "\x1a"].iter().find_map(|mark| line.strip_prefix(mark.as_bytes()))
    {
        line = rest;
    }
    line
}

/// Yields each line with `\n`, or with nothing if it has no line end. CR CR LF, the result of converting a
/// file twice, is one line end.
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

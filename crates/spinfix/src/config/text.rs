//! Text files as editors save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

/// Reads UTF-8, UTF-16 or Latin-1, with any kind of line end, into text whose lines end in `\n`.
pub(super) fn read(path: &Path, max_len: u64) -> Result<String, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(max_len + 1).read_to_end(&mut bytes));
    if read.map_err(|error| format!("cannot be read: {error}"))? as u64 > max_len {
        return Err(format!("is larger than the limit of {} MiB", max_len >> 20));
    }
    let text = match *bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err("is UTF-32; save it as UTF-8".into()),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => bytes.split_inclusive(|byte| *byte == b'\n').map(utf8_or_latin1).collect(),
    };
    // Joining files leaves byte-order marks at the starts of lines, and DOS editors end a file with Ctrl-Z.
    let text = text.trim_end_matches(['\x1a', '\0']).replace("\r\n", "\n").replace('\r', "\n");
    if text.contains('\0') {
        return Err("is not a text file".into());
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\n\u{feff}", "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>().ok();
    text.filter(|_| odd.is_empty())
        .ok_or_else(|| "looks like UTF-16, but is not valid as that; save it as UTF-8".into())
}

fn utf8_or_latin1(line: &[u8]) -> String {
    let line = line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line);
    str::from_utf8(line).map_or_else(|_| line.iter().copied().map(char::from).collect(), str::to_owned)
}

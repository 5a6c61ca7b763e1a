//! Streams that Windows saved as UTF-16 or UTF-32.

use std::io::{self, BufRead, BufReader, Cursor, Read};

/// UTF-8's byte-order mark.
pub const BOM: &[u8] = b"\xef\xbb\xbf";

/// The stream as UTF-8 if it is UTF-16 or UTF-32, and otherwise as it is. It waits for the first four bytes.
pub fn as_utf8(mut input: impl Read + 'static) -> io::Result<Box<dyn Read>> {
    let mut head = Vec::new();
    input.by_ref().take(4).read_to_end(&mut head)?;
    let layout = match *head {
        [0xff, 0xfe, 0, 0] | [1..=255, 0, 0, 0] => Some((4, false)),
        [0, 0, 0xfe, 0xff] => Some((4, true)),
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0] => Some((2, false)),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255] => Some((2, true)),
        _ => None,
    };
    let input = Cursor::new(head).chain(input);
    let Some((width, is_big_endian)) = layout else { return Ok(Box::new(input)) };
    let input = BufReader::with_capacity(64 << 10, input);
    Ok(Box::new(Wide { input, width, is_big_endian, undecoded: Vec::new(), decoded: Cursor::default() }))
}

struct Wide<R> {
    input: R,
    /// The bytes in a code unit.
    width: usize,
    is_big_endian: bool,
    undecoded: Vec<u8>,
    decoded: Cursor<Vec<u8>>,
}

impl<R> Wide<R> {
    fn unit(&self, at: usize) -> Option<u32> {
        let bytes = self.undecoded.get(at..at + self.width)?.iter();
        let join = |unit: u32, byte: &u8| unit << 8 | u32::from(*byte);
        Some(if self.is_big_endian { bytes.fold(0, join) } else { bytes.rfold(0, join) })
    }

    /// Decodes the whole characters, and leaves a part of one for the next time.
    fn decode(&mut self) {
        let (mut text, mut at) = (String::new(), 0);
        while let Some(mut code) = self.unit(at) {
            if (0xd800..0xdc00).contains(&code) {
                let Some(low) = self.unit(at + self.width) else { break };
                if (0xdc00..0xe000).contains(&low) {
                    code = 0x10000 + ((code - 0xd800) << 10) + (low - 0xdc00);
                    at += self.width;
                }
            }
            text.push(char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER));
            at += self.width;
        }
        self.undecoded.drain(..at);
        self.decoded = Cursor::new(text.into_bytes());
    }
}

impl<R: BufRead> Read for Wide<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.decoded.fill_buf()?.is_empty() {
            let bytes = self.input.fill_buf()?;
            let len = bytes.len();
            if len == 0 {
                return Ok(0);
            }
            self.undecoded.extend_from_slice(bytes);
            self.input.consume(len);
            self.decode();
        }
        self.decoded.read(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct ByteByByte(Cursor<Vec<u8>>);

    impl Read for ByteByByte {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            self.0.by_ref().take(1).read(out)
        }
    }

    #[test]
    fn a_character_may_be_split_between_reads() {
        let text = "\u{feff}58=é€😀\n";
        let forms: [Vec<u8>; 4] = [
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().flat_map(|character| u32::from(character).to_le_bytes()).collect(),
            text.into(),
        ];
        for bytes in forms {
            let input = as_utf8(ByteByByte(Cursor::new(bytes))).unwrap();
            assert_eq!(io::read_to_string(input).unwrap(), text);
        }
    }
}

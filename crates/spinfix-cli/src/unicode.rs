//! Converting a UTF-16 or UTF-32 stream to UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use spinfix_dictionary::text::{Nuls, WideEncoding};

/// UTF-8's byte-order mark.
pub const BOM: &[u8] = b"\xef\xbb\xbf";

/// Converts a UTF-16 or UTF-32 stream to UTF-8, and leaves any other unchanged. Waits for the first four bytes.
pub fn as_utf8(mut input: impl Read + 'static) -> io::Result<Box<dyn Read>> {
    let mut start = Vec::new();
    input.by_ref().take(WideEncoding::DETECTION_LEN as u64).read_to_end(&mut start)?;
    let encoding = WideEncoding::detect(&start, Nuls::Allowed);
    let input = Cursor::new(start).chain(input);
    let Some(encoding) = encoding else { return Ok(Box::new(input)) };
    let input = BufReader::with_capacity(64 << 10, input);
    Ok(Box::new(Transcoder { input, encoding, undecoded: Vec::new(), decoded: Cursor::default() }))
}

struct Transcoder<R> {
    input: R,
    encoding: WideEncoding,
    undecoded: Vec<u8>,
    decoded: Cursor<Vec<u8>>,
}

impl<R> Transcoder<R> {
    /// Decodes the complete characters, and keeps an incomplete one for the next call.
    fn decode(&mut self) {
        let mut text = String::new();
        let mut at = 0;
        while let Some((character, len)) = self.encoding.decode_first(&self.undecoded[at..]) {
            text.push(character.unwrap_or(char::REPLACEMENT_CHARACTER));
            at += len;
        }
        self.undecoded.drain(..at);
        self.decoded = Cursor::new(text.into_bytes());
    }
}

impl<R: BufRead> Read for Transcoder<R> {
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

    #[test]
    fn text_with_stray_nuls_at_its_start_is_unchanged() {
        for text in ["\x008=FIX", "\0\0\x008=FIX", "a\x008=FIX"] {
            assert_eq!(io::read_to_string(as_utf8(text.as_bytes()).unwrap()).unwrap(), text);
        }
    }
}

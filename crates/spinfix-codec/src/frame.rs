//! Cutting a byte stream into frames, and finding the next one after damage.

use memchr::memmem;

use crate::{Garbled, SOH, Scanner, digits};

/// The length of `10=123|`.
pub const TRAILER_LEN: usize = 7;

const START: &[u8] = b"8=FIX";
const TRAILER_MARK: &[u8] = b"\x0110=";
const MAX_BEGIN_STRING_FIELD: usize = 16;
const MAX_LENGTH_DIGITS: usize = 19;

/// What stands at the start of the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    /// A frame of this many bytes, from BeginString through CheckSum.
    Complete(usize),
    /// Nothing can be said until the input has at least this many bytes.
    Incomplete(usize),
    /// Bytes to throw away.
    Garbled {
        /// How many. Never zero.
        skip: usize,
        /// What was wrong, the first time; `None` while the same damage goes on.
        cause: Option<Garbled>,
    },
    /// A frame that declares this many bytes, which is more than the limit.
    TooLarge(u64),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Seeking {
    #[default]
    Nothing,
    Trailer,
    Start,
}

/// Finds frames in one connection's bytes. How the bytes were split into reads makes no difference.
#[derive(Clone, Copy, Debug, Default)]
pub struct Framer {
    seeking: Seeking,
}

impl Framer {
    /// Looks at the start of `input`. The caller drops what `Complete` or `Garbled` covers before it calls
    /// again; it may also ask for the same `Complete` frame twice.
    #[inline(always)]
    pub fn next(&mut self, input: &[u8], max_len: usize) -> Frame {
        if self.seeking != Seeking::Nothing
            && let Some(frame) = self.seek(input)
        {
            return frame;
        }
        let (body_at, body_len) = match read_head(input) {
            Ok(Some(head)) => head,
            Ok(None) => return Frame::Incomplete(input.len() + 1),
            Err(cause) => return self.garbled(1, cause, Seeking::Start),
        };
        let declared = body_len + (body_at + TRAILER_LEN) as u64;
        if declared > max_len as u64 {
            return Frame::TooLarge(declared);
        }
        let len = declared as usize;
        match input.get(len - TRAILER_LEN - 1..len) {
            None => Frame::Incomplete(len),
            Some([SOH, b'1', b'0', b'=', _, _, _, SOH]) => Frame::Complete(len),
            Some([SOH, b'1', b'0', b'=', ..]) => self.garbled(len - 4, Garbled::Trailer, Seeking::Start),
            Some(_) => self.garbled(len - TRAILER_LEN - 1, Garbled::BodyLength, Seeking::Trailer),
        }
    }

    #[cold]
    fn garbled(&mut self, skip: usize, cause: Garbled, seeking: Seeking) -> Frame {
        self.seeking = seeking;
        Frame::Garbled { skip, cause: Some(cause) }
    }

    /// Skips towards the next frame; `None` once the input starts with one.
    #[cold]
    fn seek(&mut self, input: &[u8]) -> Option<Frame> {
        let mark = if self.seeking == Seeking::Trailer { TRAILER_MARK } else { START };
        let skip = match (memmem::find(input, mark), self.seeking) {
            (Some(at), Seeking::Trailer) => {
                self.seeking = Seeking::Start;
                at + mark.len()
            }
            (Some(0), _) => {
                self.seeking = Seeking::Nothing;
                return None;
            }
            (Some(at), _) => at,
            // The end of the input may be the start of the mark.
            (None, _) => input.len().saturating_sub(mark.len() - 1),
        };
        Some(if skip == 0 {
            Frame::Incomplete(input.len() + 1)
        } else {
            Frame::Garbled { skip, cause: None }
        })
    }
}

/// Where the body starts and its declared length, once the first two fields are there.
#[inline(always)]
fn read_head(input: &[u8]) -> Result<Option<(usize, u64)>, Garbled> {
    read_usual_head(input).map_or_else(|| read_any_head(input), |head| Ok(Some(head)))
}

/// The same for a standard BeginString and a length of up to four digits.
#[inline(always)]
fn read_usual_head(input: &[u8]) -> Option<(usize, u64)> {
    let head = input.first_chunk::<18>()?;
    let length_at = match head {
        _ if head[..8] == *b"8=FIX.4." && head[8].is_ascii_digit() && head[9..12] == *b"\x019=" => 12,
        _ if head[..13] == *b"8=FIXT.1.1\x019=" => 13,
        _ => return None,
    };
    let mut body_len = 0;
    for (count, &byte) in head[length_at..][..5].iter().enumerate() {
        match byte {
            b'0'..=b'9' => body_len = body_len * 10 + u64::from(byte - b'0'),
            SOH if count > 0 => return Some((length_at + count + 1, body_len)),
            _ => break,
        }
    }
    None
}

#[inline(never)]
fn read_any_head(input: &[u8]) -> Result<Option<(usize, u64)>, Garbled> {
    if !input.starts_with(START) {
        return if START.starts_with(input) { Ok(None) } else { Err(Garbled::BeginString) };
    }
    let mut at = START.len();
    loop {
        match input.get(at) {
            None => return Ok(None),
            Some(&SOH) => break,
            Some(b'=') => return Err(Garbled::BeginString),
            Some(_) if at == MAX_BEGIN_STRING_FIELD => return Err(Garbled::BeginString),
            Some(_) => at += 1,
        }
    }
    let number = match &input[at + 1..] {
        [b'9', b'=', number @ ..] => number,
        [] | [b'9'] => return Ok(None),
        _ => return Err(Garbled::FieldOrder),
    };
    let mut body_len = 0;
    for (count, &byte) in number.iter().enumerate() {
        match byte {
            b'0'..=b'9' if count < MAX_LENGTH_DIGITS => body_len = body_len * 10 + u64::from(byte - b'0'),
            SOH if count > 0 => return Ok(Some((at + 4 + count, body_len))),
            _ => return Err(Garbled::BodyLength),
        }
    }
    Ok(None)
}

/// Fills the last [`TRAILER_LEN`] bytes of `frame` with the CheckSum field for the rest.
///
/// # Panics
/// If `frame` is shorter than a trailer.
#[inline]
pub fn write_trailer(frame: &mut [u8], scanner: Scanner) {
    let (summed, trailer) = frame.split_at_mut(frame.len() - TRAILER_LEN);
    trailer.copy_from_slice(b"10=000\x01");
    digits::fill(&mut trailer[3..6], u64::from(scanner.checksum(summed)));
}

//! Splitting a byte stream into frames, and finding the next frame after garbled bytes.

use memchr::memmem;

use crate::digits;
use crate::garbled::Garbled;
use crate::scan::Scanner;
use crate::wire::{SOH, TRAILER_LEN};

const FRAME_START: &[u8] = b"8=FIX";
const TRAILER_START: &[u8] = b"\x0110=";
const MAX_BEGIN_STRING_FIELD: usize = 16;
const MAX_LENGTH_DIGITS: usize = 19;

/// What the input starts with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    /// A frame of this many bytes, from BeginString through CheckSum.
    Complete(usize),
    /// The input must have at least this many bytes before the framer can decide.
    Incomplete(usize),
    /// Bytes to discard.
    Garbled {
        /// How many. Never zero.
        skip: usize,
        /// The fault. It is reported once, and is `None` for further bytes of the same garbled input.
        cause: Option<Garbled>,
    },
    /// A frame that declares this many bytes, which is more than the limit.
    TooLarge(u64),
}

/// What the framer is searching for, to resynchronise after garbled bytes.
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
    /// Examines the start of `input`. To advance, the caller removes the bytes that `Complete` or `Garbled`
    /// covers and calls again. If it leaves a `Complete` frame in place, it gets the same frame again.
    #[inline(always)]
    pub fn next(&mut self, input: &[u8], max_len: usize) -> Frame {
        if self.seeking != Seeking::Nothing
            && let Some(frame) = self.seek(input)
        {
            return frame;
        }
        let (body_at, body_len) = match read_prefix(input) {
            Ok(Some(prefix)) => prefix,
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

    /// Skips towards the next frame. Returns `None` once the input starts with a frame.
    #[cold]
    fn seek(&mut self, input: &[u8]) -> Option<Frame> {
        let pattern = if self.seeking == Seeking::Trailer { TRAILER_START } else { FRAME_START };
        let skip = match (memmem::find(input, pattern), self.seeking) {
            (Some(at), Seeking::Trailer) => {
                self.seeking = Seeking::Start;
                at + pattern.len()
            }
            (Some(0), _) => {
                self.seeking = Seeking::Nothing;
                return None;
            }
            (Some(at), _) => at,
            // The input may end with the first bytes of the pattern.
            (None, _) => input.len().saturating_sub(pattern.len() - 1),
        };
        Some(if skip == 0 {
            Frame::Incomplete(input.len() + 1)
        } else {
            Frame::Garbled { skip, cause: None }
        })
    }
}

/// Parses BeginString and BodyLength. Returns the body's offset and declared length, or `None` if the input
/// is too short.
#[inline(always)]
fn read_prefix(input: &[u8]) -> Result<Option<(usize, u64)>, Garbled> {
    read_standard_prefix(input).map_or_else(|| read_any_prefix(input), |prefix| Ok(Some(prefix)))
}

/// The fast path of [`read_prefix`], for a standard BeginString and a length of up to four digits.
#[inline(always)]
fn read_standard_prefix(input: &[u8]) -> Option<(usize, u64)> {
    let prefix = input.first_chunk::<18>()?;
    let length_at = match prefix {
        _ if prefix[..8] == *b"8=FIX.4." && prefix[8].is_ascii_digit() && prefix[9..12] == *b"\x019=" => 12,
        _ if prefix[..13] == *b"8=FIXT.1.1\x019=" => 13,
        _ => return None,
    };
    let mut body_len = 0;
    for (count, &byte) in prefix[length_at..][..5].iter().enumerate() {
        match byte {
            b'0'..=b'9' => body_len = body_len * 10 + u64::from(byte - b'0'),
            SOH if count > 0 => return Some((length_at + count + 1, body_len)),
            _ => break,
        }
    }
    None
}

#[inline(never)]
fn read_any_prefix(input: &[u8]) -> Result<Option<(usize, u64)>, Garbled> {
    if !input.starts_with(FRAME_START) {
        return if FRAME_START.starts_with(input) { Ok(None) } else { Err(Garbled::BeginString) };
    }
    let mut at = FRAME_START.len();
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

//! Checking one frame and indexing its fields.

use crate::scan::{self, BLOCK};
use crate::{DataFields, Message, SOH, Scanner, Span, TRAILER_LEN, Tag, digits, tag};

/// How far before a data field its length may stand. Engines that sort by tag can part the two.
const LENGTH_LOOKBACK: usize = 16;

/// Why bytes are not a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Garbled {
    /// The bytes do not start with `8=FIX`.
    #[error("the bytes do not start with a BeginString(8)")]
    BeginString,
    /// The first three fields are not 8, 9 and 35.
    #[error("the first three fields are not BeginString(8), BodyLength(9) and MsgType(35)")]
    FieldOrder,
    /// No trailer stands where BodyLength says.
    #[error("BodyLength(9) is wrong")]
    BodyLength,
    /// CheckSum is not three digits.
    #[error("CheckSum(10) is not three digits")]
    Trailer,
    /// CheckSum does not match the bytes.
    #[error("CheckSum(10) is {declared:03} but the bytes sum to {computed:03}")]
    CheckSum {
        /// What the message says.
        declared: u16,
        /// What its bytes give.
        computed: u8,
    },
    /// The field at this offset does not start with a number and `=`.
    #[error("the field at byte {0} has no tag number")]
    Field(u32),
    /// This data field does not end where its length field says.
    #[error("{0} does not have the length given before it")]
    DataLength(Tag),
    /// The message has more fields than this limit.
    #[error("the message has more than {0} fields")]
    TooManyFields(u32),
}

/// Decodes frames, one at a time, into an index that it owns.
pub struct Decoder {
    spans: Box<[Span]>,
    scanner: Scanner,
}

impl Decoder {
    /// A decoder for messages of up to `max_fields` fields.
    pub fn new(max_fields: usize) -> Self {
        Self::with_scanner(max_fields, Scanner::detect())
    }

    /// The same, with a chosen instruction set.
    pub fn with_scanner(max_fields: usize, scanner: Scanner) -> Self {
        Self { spans: vec![Span::default(); max_fields].into(), scanner }
    }

    /// Verifies the checksum of a frame that a [`Framer`](crate::Framer) found, and indexes its fields.
    #[inline]
    pub fn decode<'a>(&'a mut self, frame: &'a [u8], data: &DataFields) -> Result<Message<'a>, Garbled> {
        let mut index = Index { frame, data, spans: &mut self.spans, holds_password: false };
        let count = index.build(self.scanner)?;
        let holds_password = index.holds_password;
        Message::from_parts(frame, &self.spans[..count], holds_password).ok_or(Garbled::FieldOrder)
    }
}

struct Index<'a> {
    frame: &'a [u8],
    data: &'a DataFields,
    spans: &'a mut [Span],
    holds_password: bool,
}

impl Index<'_> {
    #[inline]
    fn build(&mut self, scanner: Scanner) -> Result<usize, Garbled> {
        #[cfg(target_arch = "x86_64")]
        if scanner.is_avx2() {
            // SAFETY: a scanner is AVX2 only on a processor with both features.
            return unsafe { self.build_avx2() };
        }
        self.build_with(|bytes| scanner.checksum(bytes), scan::portable::delimiters)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,bmi1")]
    fn build_avx2(&mut self) -> Result<usize, Garbled> {
        self.build_with(
            |bytes| scan::avx2::checksum(bytes),
            |bytes, from| scan::avx2::delimiters(bytes, from),
        )
    }

    #[inline(always)]
    fn build_with(
        &mut self,
        checksum: impl Fn(&[u8]) -> u8,
        delimiters: impl Fn(&[u8], usize) -> u64,
    ) -> Result<usize, Garbled> {
        let (frame, data) = (self.frame, self.data);
        let (summed, declared) = split_trailer(frame)?;
        let computed = checksum(summed);
        if declared != u16::from(computed) {
            return Err(Garbled::CheckSum { declared, computed });
        }

        let too_many = Garbled::TooManyFields(self.spans.len() as u32);
        let (mut count, mut field_at, mut block_at) = (0, 0, 0);
        'blocks: while block_at < summed.len() {
            let mut ends = delimiters(summed, block_at);
            while ends != 0 {
                let end = block_at + ends.trailing_zeros() as usize;
                ends &= ends - 1;
                let (tag, start) = read_tag(frame, field_at).ok_or(Garbled::Field(field_at as u32))?;
                *self.spans.get_mut(count).ok_or(too_many)? =
                    Span { tag, start: start as u32, end: end as u32 };
                count += 1;
                field_at = end + 1;
                if data.may_be_special(tag) {
                    field_at = self.read_special(count - 1)? + 1;
                    block_at = field_at;
                    continue 'blocks;
                }
            }
            block_at += BLOCK;
        }
        let start = summed.len() as u32 + 3;
        *self.spans.get_mut(count).ok_or(too_many)? = Span { tag: tag::CHECK_SUM.0, start, end: start + 3 };
        Ok(count + 1)
    }

    /// Notes a password, and stretches a data field to its declared length. Returns where the field ends.
    #[cold]
    fn read_special(&mut self, at: usize) -> Result<usize, Garbled> {
        let span = self.spans[at];
        let tag = Tag(span.tag);
        self.holds_password |= tag.is_password();
        let length = self.data.length_of(tag).and_then(|length_tag| {
            let before = self.spans[..at].iter().rev().take(LENGTH_LOOKBACK);
            before.take_while(|earlier| earlier.tag != span.tag).find(|earlier| earlier.tag == length_tag.0)
        });
        // A length that is no number is for validation to reject.
        let Some(length) = length.and_then(|length| digits::parse(length.value(self.frame))) else {
            return Ok(span.end as usize);
        };
        let end = length.saturating_add(u64::from(span.start));
        if end >= (self.frame.len() - TRAILER_LEN) as u64 || self.frame[end as usize] != SOH {
            return Err(Garbled::DataLength(tag));
        }
        self.spans[at].end = end as u32;
        Ok(end as usize)
    }
}

/// The bytes that the checksum covers, which end in SOH, and the declared sum.
#[inline(always)]
fn split_trailer(frame: &[u8]) -> Result<(&[u8], u16), Garbled> {
    match frame.split_last_chunk::<TRAILER_LEN>() {
        Some((summed @ [.., SOH], [b'1', b'0', b'=', sum @ .., SOH]))
            if u32::try_from(frame.len()).is_ok() =>
        {
            Ok((summed, digits::parse(sum).ok_or(Garbled::Trailer)? as u16))
        }
        _ => Err(Garbled::Trailer),
    }
}

/// The tag of the field at `at`, and where its value starts.
#[inline(always)]
fn read_tag(frame: &[u8], at: usize) -> Option<(u32, usize)> {
    const EQUALS: u32 = (b'=' ^ b'0') as u32;
    // The trailer follows every field that is read here, so four bytes are always there.
    let [a, b, c, d] = frame.get(at..at + 4)?.first_chunk::<4>()?.map(|byte| u32::from(byte ^ b'0'));
    if a < 10 && b < 10 {
        if c == EQUALS {
            return Some((a * 10 + b, at + 3));
        }
        if c < 10 && d == EQUALS {
            return Some((a * 100 + b * 10 + c, at + 4));
        }
    } else if a < 10 && b == EQUALS {
        return Some((a, at + 2));
    }
    read_long_tag(&frame[at..]).map(|(tag, len)| (tag, at + len))
}

/// A number that cannot be a tag, negative or huge, reads as 0: it earns a Reject, where text is garbled.
fn read_long_tag(field: &[u8]) -> Option<(u32, usize)> {
    let sign = usize::from(field.first() == Some(&b'-'));
    let end = sign + field[sign..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let tag = digits::parse(&field[..end]).and_then(|tag| u32::try_from(tag).ok());
    (end > sign && field.get(end) == Some(&b'=')).then_some((tag.unwrap_or(0), end + 1))
}

//! Checking one frame and indexing its fields.

use std::ops::Range;

use crate::scan::{self, BLOCK};
use crate::{DataFields, Message, SOH, Scanner, Span, TRAILER_LEN, Tag, digits, tag};

/// How far before a data field its length may stand. Engines that sort by tag can part the two.
pub(crate) const LENGTH_LOOKBACK: usize = 16;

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
    #[error("the message has more than {0} fields (FieldLimit)")]
    TooManyFields(u32),
}

/// Decodes frames, one at a time, into an index that it owns.
pub struct Decoder {
    /// With room for one block's fields past the limit, so that the limit is checked once for each block.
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
        Self { spans: vec![Span::default(); max_fields + BLOCK].into(), scanner }
    }

    /// Verifies the checksum of a frame that a [`Framer`](crate::Framer) found, and indexes its fields.
    #[inline]
    pub fn decode<'a>(&'a mut self, frame: &'a [u8], data: &DataFields) -> Result<Message<'a>, Garbled> {
        let mut index = Index { frame, data, spans: &mut self.spans, holds_password: false };
        let count = index.build(self.scanner)?;
        let holds_password = index.holds_password;
        Message::from_parts(frame, &self.spans[..count], holds_password).ok_or(Garbled::FieldOrder)
    }

    /// Like [`decode`](Self::decode). If only the fields are at fault, so that a resend would bring the same bytes,
    /// it gives those that can be read, and the fault.
    pub fn decode_leniently<'a>(
        &'a mut self,
        frame: &'a [u8],
        data: &DataFields,
    ) -> Result<(Message<'a>, Option<Garbled>), Garbled> {
        match self.decode(frame, data).map(|message| (message.spans().len(), message.holds_password())) {
            Ok((count, holds_password)) => {
                let message = Message::from_parts(frame, &self.spans[..count], holds_password);
                Ok((message.ok_or(Garbled::FieldOrder)?, None))
            }
            Err(fault @ (Garbled::Field(_) | Garbled::DataLength(_) | Garbled::FieldOrder)) => {
                let max_fields = self.spans.len() - BLOCK;
                Ok((
                    crate::salvage::index(frame, data, &mut self.spans[..max_fields]).ok_or(fault)?,
                    Some(fault),
                ))
            }
            Err(fault) => Err(fault),
        }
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

        let max_fields = self.spans.len() - BLOCK;
        let (mut count, mut field_at, mut block_at) = (0, 0, 0);
        while block_at < summed.len() && count < max_fields {
            let out = self.spans[count..].first_chunk_mut().expect("there is room past the limit");
            let ends = delimiters(summed, block_at);
            // SAFETY: the bits are for bytes of `summed` from `block_at` on, and a field starts behind the last SOH of
            // an earlier block, or at `block_at` itself.
            let run = unsafe { index_block(frame, data, (block_at, ends), field_at, out) };
            (count, field_at) = (count + run.count, run.next_field_at);
            block_at += BLOCK;
            if let Some(end) = run.unusual_end {
                field_at = self.read_unusual(count, field_at..end)? + 1;
                (count, block_at) = (count + 1, field_at);
            }
        }
        if count >= max_fields {
            return Err(Garbled::TooManyFields(max_fields as u32));
        }
        let start = summed.len() as u32 + 3;
        self.spans[count] = Span { tag: tag::CHECK_SUM.0, start, end: start + 3 };
        Ok(count + 1)
    }

    /// Indexes a field that has a long tag, or may be data or a password. Returns where it ends.
    #[inline(never)]
    fn read_unusual(&mut self, at: usize, field: Range<usize>) -> Result<usize, Garbled> {
        let (tag, len) =
            read_long_tag(&self.frame[field.start..]).ok_or(Garbled::Field(field.start as u32))?;
        self.spans[at] = Span { tag, start: (field.start + len) as u32, end: field.end as u32 };
        if self.data.may_be_special(tag) { self.read_special(at) } else { Ok(field.end) }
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

/// How far one block's fields were indexed.
struct Run {
    count: usize,
    next_field_at: usize,
    /// The first SOH behind `next_field_at`, if that field is not for [`index_block`].
    unusual_end: Option<usize>,
}

/// Indexes the fields that end at the set bits of `ends`, up to the first unusual one.
///
/// # Safety
/// Each set bit stands for a byte of `frame` that is before its trailer, and not before `field_at`.
#[inline(always)]
unsafe fn index_block(
    frame: &[u8],
    data: &DataFields,
    (block_at, mut ends): (usize, u64),
    field_at: usize,
    out: &mut [Span; BLOCK],
) -> Run {
    let (mut field_at, block_at, mut count) = (field_at as u32, block_at as u32, 0);
    let filter = data.filter();
    while ends != 0 {
        let end = block_at + ends.trailing_zeros();
        // SAFETY: a field starts no later than its SOH, and the seven bytes of the trailer follow the last SOH
        // that a block has, so these eight bytes are in the frame.
        let opening = unsafe { frame.as_ptr().add(field_at as usize).cast::<[u8; 8]>().read() };
        let Some((tag, len)) = read_short_tag(u64::from_le_bytes(opening))
            .filter(|(tag, _)| !filter[*tag as usize % filter.len()])
        else {
            return Run { count, next_field_at: field_at as usize, unusual_end: Some(end as usize) };
        };
        out[count % BLOCK] = Span { tag, start: field_at + len, end };
        (count, field_at, ends) = (count + 1, end + 1, ends & (ends - 1));
    }
    Run { count, next_field_at: field_at as usize, unusual_end: None }
}

/// The tag of up to four digits that a field opens with, and its length with the `=`.
#[inline(always)]
fn read_short_tag(opening: u64) -> Option<(u32, u32)> {
    // After the XOR a digit is below 10 and the `=` is 0. The sum sets the top bit of any byte that is more.
    let digits = |zeros: u32, headroom: u32, tops: u32| {
        let values = opening as u32 ^ zeros;
        ((values.wrapping_add(headroom) | values) & tops == 0).then_some(values)
    };
    // The product has ten times one digit plus the next in every other byte.
    let pairs = |values: u32| values.wrapping_mul(0x0a01) >> 8;
    if let Some(values) = digits(0x003d_3030, 0x007f_7676, 0x0080_8080) {
        Some((pairs(values) & 0xff, 3))
    } else if let Some(values) = digits(0x3d30_3030, 0x7f76_7676, 0x8080_8080) {
        Some(((pairs(values) & 0xff) * 10 + (values >> 16), 4))
    } else if let Some(values) = digits(0x3d30, 0x7f76, 0x8080) {
        Some((values & 0xff, 2))
    } else {
        let values =
            digits(0x3030_3030, 0x7676_7676, 0x8080_8080).filter(|_| (opening >> 32) as u8 == b'=')?;
        Some(((pairs(values) & 0xff) * 100 + (pairs(values) >> 16 & 0xff), 5))
    }
}

/// A number that cannot be a tag, negative or huge, reads as 0: it earns a Reject, where text is garbled.
pub(crate) fn read_long_tag(field: &[u8]) -> Option<(u32, usize)> {
    let sign = usize::from(field.first() == Some(&b'-'));
    let end = sign + field[sign..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let tag = digits::parse(&field[..end]).and_then(|tag| u32::try_from(tag).ok());
    (end > sign && field.get(end) == Some(&b'=')).then_some((tag.unwrap_or(0), end + 1))
}

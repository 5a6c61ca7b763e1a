//! Checking one frame and indexing its fields.

use std::ops::Range;

use crate::data_fields::{DataFields, data_end};
use crate::fields::Span;
use crate::garbled::Garbled;
use crate::message::Message;
use crate::scan::{self, BLOCK, Scanner};
use crate::tag::{self, Tag};
use crate::wire::{SOH, TRAILER_LEN, read_tag};
use crate::{digits, salvage};

/// Decodes frames, one at a time, into an index that it owns.
pub struct Decoder {
    /// Has room for one block of fields beyond the limit, so that the limit is checked only once per block.
    spans: Box<[Span]>,
    scanner: Scanner,
}

impl Decoder {
    /// A decoder for messages of up to `max_fields` fields.
    pub fn new(max_fields: usize) -> Self {
        Self::with_scanner(max_fields, Scanner::detect())
    }

    /// Like [`new`](Self::new), with a chosen instruction set.
    pub fn with_scanner(max_fields: usize, scanner: Scanner) -> Self {
        Self { spans: vec![Span::default(); max_fields + BLOCK].into(), scanner }
    }

    /// Verifies the checksum of a frame that a [`Framer`](crate::Framer) found, and indexes its fields.
    #[inline]
    pub fn decode<'a>(&'a mut self, frame: &'a [u8], data: &DataFields) -> Result<Message<'a>, Garbled> {
        let mut indexer = Indexer { frame, data, spans: &mut self.spans, holds_password: false };
        let count = indexer.build(self.scanner)?;
        let holds_password = indexer.holds_password;
        Message::from_parts(frame, &self.spans[..count], holds_password).ok_or(Garbled::FieldOrder)
    }

    /// Like [`decode`](Self::decode), but if the framing and checksum are right and only the fields are
    /// garbled, returns the readable fields together with the fault. A resend of such a message would bring
    /// the same bytes.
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
                Ok((salvage::index(frame, data, &mut self.spans[..max_fields]).ok_or(fault)?, Some(fault)))
            }
            Err(fault) => Err(fault),
        }
    }
}

struct Indexer<'a> {
    frame: &'a [u8],
    data: &'a DataFields,
    spans: &'a mut [Span],
    holds_password: bool,
}

impl Indexer<'_> {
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
        let frame = self.frame;
        let data = self.data;
        let (summed, declared) = split_trailer(frame)?;
        let computed = checksum(summed);
        if declared != u16::from(computed) {
            return Err(Garbled::CheckSum { declared, computed });
        }

        let max_fields = self.spans.len() - BLOCK;
        let mut count = 0;
        let mut field_at = 0;
        let mut block_at = 0;
        while block_at < summed.len() && count < max_fields {
            let out = self.spans[count..].first_chunk_mut().expect("there is room beyond the limit");
            let ends = delimiters(summed, block_at);
            // SAFETY: the bits of `ends` are for bytes of `summed` from `block_at` on. `field_at` is at most
            // `block_at`: a field starts after the last SOH of an earlier block, or at `block_at` itself.
            let progress = unsafe { index_block(frame, data, block_at, ends, field_at, out) };
            count += progress.count;
            field_at = progress.next_field_at;
            block_at += BLOCK;
            if let Some(end) = progress.slow_field_end {
                field_at = self.index_slow_field(count, field_at..end)? + 1;
                count += 1;
                block_at = field_at;
            }
        }
        if count >= max_fields {
            return Err(Garbled::TooManyFields(max_fields as u32));
        }
        let start = summed.len() as u32 + 3;
        self.spans[count] = Span { tag: tag::CHECK_SUM.0, start, end: start + 3 };
        Ok(count + 1)
    }

    /// The slow path, for a field that has a long tag or may be data or a password. Returns where the field
    /// ends.
    #[inline(never)]
    fn index_slow_field(&mut self, at: usize, field: Range<usize>) -> Result<usize, Garbled> {
        let (tag, len) = read_tag(&self.frame[field.start..]).ok_or(Garbled::Field(field.start as u32))?;
        self.spans[at] = Span { tag, start: (field.start + len) as u32, end: field.end as u32 };
        if self.data.may_be_data_or_password(tag) { self.index_data_or_password(at) } else { Ok(field.end) }
    }

    /// Records a password, and extends a data field to its declared length. Returns where the field ends.
    #[cold]
    fn index_data_or_password(&mut self, at: usize) -> Result<usize, Garbled> {
        let span = self.spans[at];
        let tag = Tag(span.tag);
        self.holds_password |= tag.is_password();
        let length = self.data.length_field(tag, &self.spans[..at], Span::tag);
        // A length that is not a number is ignored here. Validation rejects it.
        let Some(length) = length.and_then(|length| digits::parse(length.value(self.frame))) else {
            return Ok(span.end as usize);
        };
        let body = &self.frame[..self.frame.len() - TRAILER_LEN];
        let end = data_end(body, span.start as usize, length).ok_or(Garbled::DataLength(tag))?;
        self.spans[at].end = end as u32;
        Ok(end)
    }
}

/// Returns the bytes that the checksum covers, which end in SOH, and the declared checksum.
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
struct BlockProgress {
    count: usize,
    next_field_at: usize,
    /// If the field at `next_field_at` needs the slow path, the position of its first SOH.
    slow_field_end: Option<usize>,
}

/// Indexes the fields that end at the set bits of `ends`. Stops at the first field that needs the slow path.
///
/// # Safety
/// Each set bit must mark a byte of `frame` that is before the trailer, and not before `field_at`.
#[inline(always)]
unsafe fn index_block(
    frame: &[u8],
    data: &DataFields,
    block_at: usize,
    mut ends: u64,
    field_at: usize,
    out: &mut [Span; BLOCK],
) -> BlockProgress {
    let mut field_at = field_at as u32;
    let block_at = block_at as u32;
    let mut count = 0;
    let filter = data.filter();
    while ends != 0 {
        let end = block_at + ends.trailing_zeros();
        // SAFETY: a field starts at or before its SOH, and at least the trailer's seven bytes follow that
        // SOH, so these eight bytes are inside the frame.
        let first_bytes = unsafe { frame.as_ptr().add(field_at as usize).cast::<[u8; 8]>().read() };
        let Some((tag, len)) = read_short_tag(u64::from_le_bytes(first_bytes))
            .filter(|(tag, _)| !filter[*tag as usize % filter.len()])
        else {
            return BlockProgress {
                count,
                next_field_at: field_at as usize,
                slow_field_end: Some(end as usize),
            };
        };
        out[count % BLOCK] = Span { tag, start: field_at + len, end };
        count += 1;
        field_at = end + 1;
        ends &= ends - 1;
    }
    BlockProgress { count, next_field_at: field_at as usize, slow_field_end: None }
}

/// Parses a tag of up to four digits from a field's first eight bytes. Returns the tag, and its length
/// including the `=`.
#[inline(always)]
fn read_short_tag(first_bytes: u64) -> Option<(u32, u32)> {
    // After the XOR, a digit is below 10 and the `=` is 0. Adding `headroom` sets the top bit of any larger
    // byte.
    let digits = |zeros: u32, headroom: u32, tops: u32| {
        let values = first_bytes as u32 ^ zeros;
        ((values.wrapping_add(headroom) | values) & tops == 0).then_some(values)
    };
    // In every second byte, the product holds a two-digit number: ten times one digit, plus the next.
    let pairs = |values: u32| values.wrapping_mul(0x0a01) >> 8;
    if let Some(values) = digits(0x003d_3030, 0x007f_7676, 0x0080_8080) {
        Some((pairs(values) & 0xff, 3))
    } else if let Some(values) = digits(0x3d30_3030, 0x7f76_7676, 0x8080_8080) {
        Some(((pairs(values) & 0xff) * 10 + (values >> 16), 4))
    } else if let Some(values) = digits(0x3d30, 0x7f76, 0x8080) {
        Some((values & 0xff, 2))
    } else {
        let values =
            digits(0x3030_3030, 0x7676_7676, 0x8080_8080).filter(|_| (first_bytes >> 32) as u8 == b'=')?;
        Some(((pairs(values) & 0xff) * 100 + (pairs(values) >> 16 & 0xff), 5))
    }
}

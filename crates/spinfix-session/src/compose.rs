//! Framing an outbound message: the header and trailer around its body.

use std::ops::Range;

use memchr::{memchr, memmem};
use spinfix_codec::{
    MsgType, Precision, SOH, Scanner, TRAILER_LEN, Tag, Timestamp, TimestampCache, copy_short, digits,
    header_len, write_trailer,
};

use crate::seq_num::SeqNum;
use crate::settings::Settings;

const POSS_DUP: &[u8] = b"\x0143=Y\x01122=";

/// A message about to be framed.
#[derive(Clone, Copy)]
pub(crate) struct Unframed<'a> {
    pub(crate) msg_type: MsgType,
    pub(crate) seq_num: SeqNum,
    pub(crate) time: Timestamp,
    /// The inbound number that we expect, for LastMsgSeqNumProcessed.
    pub(crate) next_in: SeqNum,
    pub(crate) body: &'a [u8],
}

/// A stored frame, split at SendingTime, where a resend changes it.
#[derive(Clone, Copy)]
pub(crate) struct OriginalFrame<'a> {
    /// From MsgType through `52=`.
    before_time: &'a [u8],
    /// From the value of SendingTime up to the trailer.
    from_time: &'a [u8],
}

impl<'a> OriginalFrame<'a> {
    pub(crate) fn split(frame: &'a [u8]) -> Option<Self> {
        let body = &frame[split_frame(frame)?.1];
        // We wrote this header, and it has no data field before SendingTime.
        let (before_time, from_time) = body.split_at(memmem::find(body, b"\x0152=")? + 4);
        Some(Self { before_time, from_time })
    }
}

/// Returns the offset of the value of BodyLength, and the range that BodyLength counts.
pub(crate) fn split_frame(frame: &[u8]) -> Option<(usize, Range<usize>)> {
    let length_at = memchr(SOH, frame)? + "|9=".len();
    let body = length_at + memchr(SOH, frame.get(length_at..)?)? + 1..frame.len().checked_sub(TRAILER_LEN)?;
    (body.start <= body.end).then_some((length_at, body))
}

pub(crate) struct Composer {
    /// `8=FIX.4.4|9=`
    prefix: Box<[u8]>,
    /// `|49=US|56=THEM|52=`
    comp_ids: Box<[u8]>,
    /// Complete header fields that follow SendingTime. Each is left out if the body has the same tag.
    extra_fields: Vec<(Tag, Box<[u8]>)>,
    sends_last_processed: bool,
    precision: Precision,
    times: TimestampCache,
    scanner: Scanner,
}

impl Composer {
    pub(crate) fn new(settings: &Settings) -> Self {
        let identity = &settings.identity;
        let routing = identity.routing().map(|(tag, _, value)| (tag, value));
        let extra_fields =
            routing.chain(settings.header_fields.iter().map(|(tag, value)| (*tag, value.as_str())));
        let bytes = |text: String| text.into_bytes().into_boxed_slice();
        Self {
            prefix: bytes(format!("8={}\x019=", identity.version)),
            comp_ids: bytes(format!(
                "\x0149={}\x0156={}\x0152=",
                identity.sender_comp_id, identity.target_comp_id
            )),
            extra_fields: extra_fields
                .map(|(tag, value)| (tag, bytes(format!("{}={value}\x01", tag.0))))
                .collect(),
            sends_last_processed: settings.send_last_processed,
            precision: settings.precision,
            times: TimestampCache::default(),
            scanner: Scanner::detect(),
        }
    }

    /// The value of BodyLength for `draft`.
    #[inline(always)]
    pub(crate) fn body_length(&self, draft: &Unframed<'_>) -> usize {
        let fixed = "35=|34=|".len() + self.comp_ids.len() + self.precision.text_len();
        let mut extra_len: usize = if self.extra_fields.is_empty() {
            0
        } else {
            extra_fields_for(&self.extra_fields, draft.body).map(<[u8]>::len).sum()
        };
        if self.sends_last_processed {
            extra_len += "369=|".len() + digits::count(draft.next_in.previous().0);
        }
        fixed
            + draft.msg_type.as_bytes().len()
            + digits::count(draft.seq_num.0)
            + extra_len
            + draft.body.len()
    }

    #[inline]
    pub(crate) fn frame_len(&self, body_length: usize) -> usize {
        self.prefix.len() + digits::count(body_length as u64) + 1 + body_length + TRAILER_LEN
    }

    /// Fills `frame`, which has the length that [`frame_len`](Self::frame_len) gives.
    // Not inlined, so that the warm-up runs the same machine code as a real send.
    #[inline(never)]
    pub(crate) fn write(&mut self, frame: &mut [u8], body_length: usize, draft: &Unframed<'_>) {
        let mut out = FrameWriter::new(frame);
        out.put(&self.prefix).number(body_length as u64).put(b"\x0135=").put(draft.msg_type.as_bytes());
        out.put(b"\x0134=").number(draft.seq_num.0).put(&self.comp_ids);
        self.times.write(out.take(self.precision.text_len()), draft.time, self.precision);
        out.put(&[SOH]);
        if self.sends_last_processed {
            out.put(b"369=").number(draft.next_in.previous().0).put(&[SOH]);
        }
        for field in extra_fields_for(&self.extra_fields, draft.body) {
            out.put(field);
        }
        out.put(draft.body);
        write_trailer(frame, self.scanner);
    }

    /// Updates the SendingTime of a deferred frame, since the peer would reject an old time.
    pub(crate) fn restamp(&mut self, frame: &mut [u8], now: Timestamp) {
        if let Some(original) = OriginalFrame::split(frame) {
            let at = frame.len() - TRAILER_LEN - original.from_time.len();
            self.times.write(&mut frame[at..][..self.precision.text_len()], now, self.precision);
            write_trailer(frame, self.scanner);
        }
    }

    pub(crate) fn resent_body_length(&self, original: &OriginalFrame<'_>) -> usize {
        original.before_time.len() + self.precision.text_len() + POSS_DUP.len() + original.from_time.len()
    }

    /// Writes `original` with a new SendingTime. The original time becomes OrigSendingTime.
    pub(crate) fn write_resent(&mut self, frame: &mut [u8], original: &OriginalFrame<'_>, now: Timestamp) {
        let old_time_len = memchr(SOH, original.from_time).unwrap_or_default();
        let (old_time, rest) = original.from_time.split_at(old_time_len);
        let mut out = FrameWriter::new(frame);
        out.put(&self.prefix)
            .number(self.resent_body_length(original) as u64)
            .put(&[SOH])
            .put(original.before_time);
        self.times.write(out.take(self.precision.text_len()), now, self.precision);
        out.put(POSS_DUP);
        // The peer rejects an OrigSendingTime that is after SendingTime. So if our clock was set back, both fields get
        // the current time. OrigSendingTime keeps its original precision, which may differ from today's.
        let precision = [Precision::Seconds, Precision::Millis, Precision::Micros, Precision::Nanos]
            .into_iter()
            .find(|precision| precision.text_len() == old_time_len);
        match precision.filter(|_| self.times.parse(old_time).is_some_and(|old| old > now)) {
            Some(precision) => self.times.write(out.take(old_time_len), now, precision),
            None => {
                out.put(old_time);
            }
        }
        out.put(rest);
        write_trailer(frame, self.scanner);
    }
}

#[inline]
fn extra_fields_for<'a>(
    extra_fields: &'a [(Tag, Box<[u8]>)],
    body: &'a [u8],
) -> impl Iterator<Item = &'a [u8]> {
    extra_fields.iter().filter(|(tag, _)| !has_header_field(body, *tag)).map(|(_, field)| &**field)
}

/// Whether `tag` is among the header fields at the start of `body`.
fn has_header_field(body: &[u8], tag: Tag) -> bool {
    let mut name = [b'='; 11];
    let name_len = digits::write(&mut name, tag.0.into()).map_or(0, |len| len + 1);
    // A venue's custom header field is not a standard one, so the first field after those is checked too.
    let mut fields =
        body.split(|byte| *byte == SOH).take(memchr::memchr_iter(SOH, &body[..header_len(body)]).count() + 1);
    fields.any(|field| field.starts_with(&name[..name_len]))
}

/// Fills a frame from the front. Holds the part that is still unwritten.
pub(crate) struct FrameWriter<'a>(&'a mut [u8]);

impl<'a> FrameWriter<'a> {
    #[inline(always)]
    pub(crate) fn new(frame: &'a mut [u8]) -> Self {
        Self(frame)
    }

    #[inline(always)]
    fn take(&mut self, len: usize) -> &'a mut [u8] {
        let (taken, rest) = std::mem::take(&mut self.0).split_at_mut(len);
        self.0 = rest;
        taken
    }

    #[inline(always)]
    pub(crate) fn put(&mut self, bytes: &[u8]) -> &mut Self {
        copy_short(self.take(bytes.len()), bytes);
        self
    }

    #[inline(always)]
    pub(crate) fn number(&mut self, number: u64) -> &mut Self {
        digits::fill(self.take(digits::count(number)), number);
        self
    }
}

//! Putting our header and trailer around a body.

use std::ops::Range;

use memchr::{memchr, memmem};
use spinfix_codec::{
    MsgType, Precision, SOH, Scanner, TRAILER_LEN, Tag, Timestamp, TimestampCache, copy_short, digits,
    header_len, write_trailer,
};

use crate::{SeqNum, Settings};

const POSS_DUP: &[u8] = b"\x0143=Y\x01122=";

/// A message about to be framed.
#[derive(Clone, Copy)]
pub(crate) struct Draft<'a> {
    pub(crate) msg_type: MsgType,
    pub(crate) seq_num: SeqNum,
    pub(crate) time: Timestamp,
    /// The inbound number that we expect, for LastMsgSeqNumProcessed.
    pub(crate) next_in: SeqNum,
    pub(crate) body: &'a [u8],
}

/// A stored frame, cut where a resend changes it.
#[derive(Clone, Copy)]
pub(crate) struct Original<'a> {
    /// From MsgType through `52=`.
    before_time: &'a [u8],
    /// From the value of SendingTime up to the trailer.
    from_time: &'a [u8],
}

impl<'a> Original<'a> {
    pub(crate) fn split(frame: &'a [u8]) -> Option<Self> {
        let body = &frame[split_frame(frame)?.1];
        // We wrote this header, and it has no data field before SendingTime.
        let (before_time, from_time) = body.split_at(memmem::find(body, b"\x0152=")? + 4);
        Some(Self { before_time, from_time })
    }
}

/// Where the value of BodyLength starts, and the bytes that it counts.
pub(crate) fn split_frame(frame: &[u8]) -> Option<(usize, Range<usize>)> {
    let length_at = memchr(SOH, frame)? + "|9=".len();
    let body = length_at + memchr(SOH, frame.get(length_at..)?)? + 1..frame.len().checked_sub(TRAILER_LEN)?;
    (body.start <= body.end).then_some((length_at, body))
}

pub(crate) struct Composer {
    /// `8=FIX.4.4|9=`
    opening: Box<[u8]>,
    /// `|49=US|56=THEM|52=`
    parties: Box<[u8]>,
    /// Whole fields that follow SendingTime, unless the body brings its own.
    more: Vec<(Tag, Box<[u8]>)>,
    sends_last_processed: bool,
    precision: Precision,
    times: TimestampCache,
    scanner: Scanner,
}

impl Composer {
    pub(crate) fn new(settings: &Settings) -> Self {
        let identity = &settings.identity;
        let routing = identity.routing().map(|(tag, _, value)| (tag, value));
        let more = routing.chain(settings.header_fields.iter().map(|(tag, value)| (*tag, value.as_str())));
        let bytes = |text: String| text.into_bytes().into_boxed_slice();
        Self {
            opening: bytes(format!("8={}\x019=", identity.version)),
            parties: bytes(format!(
                "\x0149={}\x0156={}\x0152=",
                identity.sender_comp_id, identity.target_comp_id
            )),
            more: more.map(|(tag, value)| (tag, bytes(format!("{}={value}\x01", tag.0)))).collect(),
            sends_last_processed: settings.send_last_processed,
            precision: settings.precision,
            times: TimestampCache::default(),
            scanner: Scanner::detect(),
        }
    }

    /// The value of BodyLength for `draft`.
    #[inline(always)]
    pub(crate) fn body_length(&self, draft: &Draft<'_>) -> usize {
        let fixed = "35=|34=|".len() + self.parties.len() + self.precision.text_len();
        let mut more: usize =
            if self.more.is_empty() { 0 } else { more_for(&self.more, draft.body).map(<[u8]>::len).sum() };
        if self.sends_last_processed {
            more += "369=|".len() + digits::count(draft.next_in.previous().0);
        }
        fixed + draft.msg_type.as_bytes().len() + digits::count(draft.seq_num.0) + more + draft.body.len()
    }

    #[inline]
    pub(crate) fn frame_len(&self, body_length: usize) -> usize {
        self.opening.len() + digits::count(body_length as u64) + 1 + body_length + TRAILER_LEN
    }

    /// Fills `frame`, which has the length that [`frame_len`](Self::frame_len) gives.
    // Not inlined, so that a rehearsal warms the very code that a send runs.
    #[inline(never)]
    pub(crate) fn write(&mut self, frame: &mut [u8], body_length: usize, draft: &Draft<'_>) {
        let mut out = Out(frame);
        out.put(&self.opening).number(body_length as u64).put(b"\x0135=").put(draft.msg_type.as_bytes());
        out.put(b"\x0134=").number(draft.seq_num.0).put(&self.parties);
        self.times.write(out.take(self.precision.text_len()), draft.time, self.precision);
        out.put(&[SOH]);
        if self.sends_last_processed {
            out.put(b"369=").number(draft.next_in.previous().0).put(&[SOH]);
        }
        for field in more_for(&self.more, draft.body) {
            out.put(field);
        }
        out.put(draft.body);
        write_trailer(frame, self.scanner);
    }

    /// Gives a frame of ours that has waited a new SendingTime, since the peer would refuse an old one.
    pub(crate) fn restamp(&mut self, frame: &mut [u8], now: Timestamp) {
        if let Some(at) =
            Original::split(frame).map(|original| frame.len() - TRAILER_LEN - original.from_time.len())
        {
            self.times.write(&mut frame[at..][..self.precision.text_len()], now, self.precision);
            write_trailer(frame, self.scanner);
        }
    }

    pub(crate) fn resent_body_length(&self, original: &Original<'_>) -> usize {
        original.before_time.len() + self.precision.text_len() + POSS_DUP.len() + original.from_time.len()
    }

    /// Writes `original` with a new SendingTime. Its own time becomes the value of OrigSendingTime.
    pub(crate) fn write_resent(&mut self, frame: &mut [u8], original: &Original<'_>, now: Timestamp) {
        let old_time_len = memchr(SOH, original.from_time).unwrap_or_default();
        let (old_time, rest) = original.from_time.split_at(old_time_len);
        let mut out = Out(frame);
        out.put(&self.opening)
            .number(self.resent_body_length(original) as u64)
            .put(&[SOH])
            .put(original.before_time);
        self.times.write(out.take(self.precision.text_len()), now, self.precision);
        out.put(POSS_DUP);
        // If the clock was set back, the peer would take an OrigSendingTime after SendingTime for a fault, and a
        // SendingTime from the old clock too. The precision may have been another then.
        let precision = [Precision::Seconds, Precision::Millis, Precision::Micros, Precision::Nanos]
            .into_iter()
            .find(|precision| precision.text_len() == old_time_len);
        match precision.filter(|_| self.times.parse(old_time).is_some_and(|old| old > now)) {
            Some(precision) => self.times.write(out.take(old_time_len), now, precision),
            None => _ = out.put(old_time),
        }
        out.put(rest);
        write_trailer(frame, self.scanner);
    }
}

#[inline]
fn more_for<'a>(more: &'a [(Tag, Box<[u8]>)], body: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    more.iter().filter(|(tag, _)| !opens_with(body, *tag)).map(|(_, field)| &**field)
}

/// Whether `tag` is among the header fields that a body starts with.
fn opens_with(body: &[u8], tag: Tag) -> bool {
    let mut name = [b'='; 11];
    let name_len = digits::write(&mut name, tag.0.into()).map_or(0, |len| len + 1);
    // A venue's own header field is no standard one, so the first field of the body counts too.
    let mut fields =
        body.split(|byte| *byte == SOH).take(memchr::memchr_iter(SOH, &body[..header_len(body)]).count() + 1);
    fields.any(|field| field.starts_with(&name[..name_len]))
}

/// The part of a frame that is still to be filled.
pub(crate) struct Out<'a>(pub(crate) &'a mut [u8]);

impl<'a> Out<'a> {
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

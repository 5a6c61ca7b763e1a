//! Indexing the readable fields of a frame that has the right BodyLength and CheckSum, but garbled fields.

use memchr::memchr;

use crate::data_fields::{DataFields, data_end};
use crate::digits;
use crate::fields::Span;
use crate::message::Message;
use crate::tag::{self, Tag};
use crate::wire::{SOH, TRAILER_LEN, read_tag};

/// Skips any text that has no tag number, and ends a data field with a wrong length at the next SOH. MsgType
/// becomes the third field, with an empty value if the frame has none. Returns `None` if `spans` is too
/// short.
pub(crate) fn index<'a>(frame: &'a [u8], data: &DataFields, spans: &'a mut [Span]) -> Option<Message<'a>> {
    let body = &frame[..frame.len().checked_sub(TRAILER_LEN)?];
    let mut count = 0;
    let mut at = 0;
    while let Some(len) = memchr(SOH, &frame[at..]) {
        let mut end = at + len;
        if let Some((tag, tag_len)) = read_tag(&frame[at..end]) {
            let start = at + tag_len;
            end = data
                .length_field(Tag(tag), &spans[..count], Span::tag)
                .and_then(|length| digits::parse(length.value(frame)))
                .and_then(|len| data_end(body, start, len))
                .unwrap_or(end);
            *spans.get_mut(count)? = Span { tag, start: start as u32, end: end as u32 };
            count += 1;
        } else if let Some(secret) = spans[..count].last_mut().filter(|last| last.tag().is_credential()) {
            // This text may be the rest of a secret that contains SOH, so it must be masked with that secret.
            secret.end = end as u32;
        }
        at = end + 1;
    }
    let msg_type = spans[..count].iter().position(|span| span.tag() == tag::MSG_TYPE).unwrap_or(count);
    if msg_type == count {
        *spans.get_mut(count)? = Span { tag: tag::MSG_TYPE.0, start: 0, end: 0 };
        count += 1;
    }
    let spans = &mut spans[..count];
    spans.get_mut(2..=msg_type).filter(|moved| !moved.is_empty())?.rotate_right(1);
    Message::from_parts(frame, spans, spans.iter().any(|span| span.tag().is_password()))
}

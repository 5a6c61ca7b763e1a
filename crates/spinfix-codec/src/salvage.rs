//! Indexing what can be read of a frame whose BodyLength and CheckSum are right, and whose fields are not.

use memchr::memchr;

use crate::decode::{LENGTH_LOOKBACK, read_long_tag};
use crate::{DataFields, Message, SOH, Span, TRAILER_LEN, Tag, digits, tag};

/// Leaves out each piece that has no tag number, ends a data field whose length is wrong at the next SOH, and
/// puts MsgType third, without a value if there is none. `None` if `spans` is too short.
pub(crate) fn index<'a>(frame: &'a [u8], data: &DataFields, spans: &'a mut [Span]) -> Option<Message<'a>> {
    let body_end = frame.len().checked_sub(TRAILER_LEN)?;
    let (mut count, mut at) = (0, 0);
    while let Some(len) = memchr(SOH, &frame[at..]) {
        let mut end = at + len;
        if let Some((tag, tag_len)) = read_long_tag(&frame[at..end]) {
            let start = at + tag_len;
            end = declared_len(frame, data, &spans[..count], Tag(tag))
                .map(|len| start.saturating_add(len))
                .filter(|end| *end < body_end && frame[*end] == SOH)
                .unwrap_or(end);
            *spans.get_mut(count)? = Span { tag, start: start as u32, end: end as u32 };
            count += 1;
        } else if let Some(secret) = spans[..count].last_mut().filter(|last| last.tag().is_credential()) {
            // It is the rest of a value that holds SOH, and must be masked with it.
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

fn declared_len(frame: &[u8], data: &DataFields, before: &[Span], tag: Tag) -> Option<usize> {
    let length_tag = data.length_of(tag)?;
    let mut recent = before.iter().rev().take(LENGTH_LOOKBACK).take_while(|earlier| earlier.tag() != tag);
    let length = recent.find(|earlier| earlier.tag() == length_tag)?;
    usize::try_from(digits::parse(length.value(frame))?).ok()
}

//! Blanking credentials before a message is stored or shown.

use memchr::memchr;

use crate::decode::{LENGTH_LOOKBACK, read_long_tag};
use crate::{DataFields, SOH, Scanner, TRAILER_LEN, Tag, digits, write_trailer};

/// Overwrites a frame's passwords, RawData, Signature and the fields in `also` with `*`, and mends its checksum.
///
/// Fields end where a [`Decoder`](crate::Decoder) with the same `data` ends them, and the frame keeps its index. For
/// that, a length field in `also` stays as it is.
pub fn mask_credentials(frame: &mut [u8], data: &DataFields, also: &[Tag]) {
    let Some(body_end) = frame.len().checked_sub(TRAILER_LEN) else { return };
    let body = &mut frame[..body_end];
    // The latest fields, newest first, each with its value if that is a number.
    let (mut at, mut recent) = (0, [(Tag(0), None); LENGTH_LOOKBACK]);
    while let Some(field_len) = memchr(SOH, &body[at..]) {
        let mut end = at + field_len;
        if recent[0].0.is_credential() && read_long_tag(&body[at..end]).is_none() {
            // In a garbled frame, this is the rest of a value that holds SOH.
            body[at..end].fill(b'*');
        } else if let Some(tag_len) = memchr(b'=', &body[at..end]) {
            let number = digits::parse(&body[at..at + tag_len]).and_then(|tag| u32::try_from(tag).ok());
            let (tag, start) = (Tag(number.unwrap_or(0)), at + tag_len + 1);
            let declared_end = declared_len(tag, data, &recent).map(|len| start.saturating_add(len));
            end = declared_end.filter(|end| body.get(*end) == Some(&SOH)).unwrap_or(end);
            recent.rotate_right(1);
            recent[0] = (tag, digits::parse(&body[start..end]));
            if tag.is_credential() || (also.contains(&tag) && data.iter().all(|(length, _)| length != tag)) {
                body[start..end].fill(b'*');
            }
        }
        at = end + 1;
    }
    write_trailer(frame, Scanner::detect());
}

fn declared_len(tag: Tag, data: &DataFields, recent: &[(Tag, Option<u64>)]) -> Option<usize> {
    let length = data.length_of(tag)?;
    let (_, len) =
        recent.iter().take_while(|earlier| earlier.0 != tag).find(|earlier| earlier.0 == length)?;
    usize::try_from((*len)?).ok()
}

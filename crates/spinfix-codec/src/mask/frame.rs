//! Masking a whole frame in place.

use memchr::memchr;

use super::is_secret;
use crate::data_fields::{DataFields, LENGTH_LOOKBACK, data_end};
use crate::digits;
use crate::frame::write_trailer;
use crate::scan::Scanner;
use crate::tag::Tag;
use crate::wire::{SOH, TRAILER_LEN, read_tag};

/// Overwrites a frame's passwords, RawData, Signature and `extra_tags` with `*`, and recomputes its checksum.
///
/// Fields end where a [`Decoder`](crate::Decoder) with the same `data` ends them, so the frame's index stays valid.
/// For the same reason, a length field in `extra_tags` is not masked.
pub fn mask_credentials(frame: &mut [u8], data: &DataFields, extra_tags: &[Tag]) {
    let Some(body_end) = frame.len().checked_sub(TRAILER_LEN) else { return };
    let body = &mut frame[..body_end];
    // The latest fields in wire order: each tag, with its value if that is a number.
    let mut recent = [(Tag(0), None); LENGTH_LOOKBACK];
    let mut at = 0;
    while let Some(field_len) = memchr(SOH, &body[at..]) {
        let mut end = at + field_len;
        let [.., (previous_tag, _)] = recent;
        if previous_tag.is_credential() && read_tag(&body[at..end]).is_none() {
            // The frame is garbled, and this may be the rest of a secret that contains SOH.
            body[at..end].fill(b'*');
        } else if let Some(tag_len) = memchr(b'=', &body[at..end]) {
            let number = digits::parse(&body[at..at + tag_len]).and_then(|tag| u32::try_from(tag).ok());
            let tag = Tag(number.unwrap_or(0));
            let start = at + tag_len + 1;
            let declared_len = data.length_field(tag, &recent, |field| field.0).and_then(|field| field.1);
            end = declared_len.and_then(|len| data_end(body, start, len)).unwrap_or(end);
            recent.rotate_left(1);
            recent[LENGTH_LOOKBACK - 1] = (tag, digits::parse(&body[start..end]));
            let is_length = || data.iter().any(|(length, _)| length == tag);
            if is_secret(tag, extra_tags) && (tag.is_credential() || !is_length()) {
                body[start..end].fill(b'*');
            }
        }
        at = end + 1;
    }
    write_trailer(frame, Scanner::detect());
}

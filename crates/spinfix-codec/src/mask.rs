//! Blanking credentials before a message is stored or shown.

use memchr::memchr;

use crate::tag::{self, Tag};
use crate::{SOH, Scanner, TRAILER_LEN, digits, write_trailer};

/// `(length, data)` for the credentials that may hold SOH.
const SIZED: [(Tag, Tag); 4] = [
    (tag::RAW_DATA_LENGTH, tag::RAW_DATA),
    (tag::SIGNATURE_LENGTH, tag::SIGNATURE),
    (tag::ENCRYPTED_PASSWORD_LEN, tag::ENCRYPTED_PASSWORD),
    (tag::ENCRYPTED_NEW_PASSWORD_LEN, tag::ENCRYPTED_NEW_PASSWORD),
];

/// Overwrites a frame's passwords, RawData, Signature and the fields in `also` with `*`, and mends its checksum.
pub fn mask_credentials(frame: &mut [u8], also: &[Tag]) {
    let Some(body_end) = frame.len().checked_sub(TRAILER_LEN) else { return };
    let body = &mut frame[..body_end];
    let (mut at, mut lengths) = (0, [0; SIZED.len()]);
    while let Some(field_len) = memchr(SOH, &body[at..]) {
        let mut end = at + field_len;
        if let Some(tag_len) = memchr(b'=', &body[at..end]) {
            let tag = Tag(digits::parse(&body[at..at + tag_len]).map_or(0, |tag| tag as u32));
            let start = at + tag_len + 1;
            for (length, (length_tag, data_tag)) in lengths.iter_mut().zip(SIZED) {
                if tag == length_tag {
                    *length = digits::parse(&body[start..end]).unwrap_or(0).min(body_end as u64) as usize;
                } else if tag == data_tag && body.get(start + *length) == Some(&SOH) {
                    end = end.max(start + std::mem::take(length));
                }
            }
            if tag.is_credential() || also.contains(&tag) {
                body[start..end].fill(b'*');
            }
        }
        at = end + 1;
    }
    write_trailer(frame, Scanner::detect());
}

//! Masking bytes in place that may not be a whole frame.

use memchr::memchr;

use super::is_secret;
use super::keys::ends_with_key;
use crate::digits;
use crate::frame::write_trailer;
use crate::scan::Scanner;
use crate::tag::Tag;
use crate::wire::{SOH, TRAILER_LEN};

/// More digits than this before an `=` are treated as text, which may be part of a secret.
const MAX_TAG_DIGITS: usize = 9;

/// Overwrites the secrets with `*` in bytes that may be cut short, start anywhere, or use another separator.
///
/// A secret ends only at an SOH that is followed by a tag or by nothing. A CheckSum that was right is recomputed:
/// otherwise it would look like the fault, and would reveal the sum of the secret's bytes.
pub fn mask_fragment(bytes: &mut [u8], extra_tags: &[Tag]) {
    let had_right_checksum = has_right_checksum(bytes);
    // The bytes may start in the middle of a secret.
    let starts_in_value = !bytes.starts_with(b"8=") && bytes.contains(&SOH);
    let mut next_secret = if starts_in_value { Some(0) } else { secret_start(bytes, 0, extra_tags) };
    while let Some(start) = next_secret {
        let end = secret_end(bytes, start);
        bytes[start..end].fill(b'*');
        next_secret = secret_start(bytes, end + 1, extra_tags);
    }
    if had_right_checksum {
        write_trailer(bytes, Scanner::detect());
    }
}

/// Where the next secret starts, searching from the field at `at`.
fn secret_start(bytes: &[u8], mut at: usize, extra_tags: &[Tag]) -> Option<usize> {
    while at < bytes.len() {
        let end = memchr(SOH, &bytes[at..]).map_or(bytes.len(), |len| at + len);
        if let Some((tag, len)) = leading_tag(&bytes[at..end]) {
            at += len;
            if is_secret(tag, extra_tags) {
                return Some(at);
            }
        }
        let text = &bytes[at..end];
        let is_after_key = |equals: &usize| ends_with_key(&text[..*equals], extra_tags);
        if let Some(equals) = memchr::memchr_iter(b'=', text).find(is_after_key) {
            return Some(at + equals + 1);
        }
        at = end + 1;
    }
    None
}

fn secret_end(bytes: &[u8], start: usize) -> usize {
    let ends_secret = |soh: &usize| soh + 1 == bytes.len() || leading_tag(&bytes[soh + 1..]).is_some();
    let mut separators = memchr::memchr_iter(SOH, &bytes[start..]).map(|len| start + len);
    separators.find(ends_secret).unwrap_or(bytes.len())
}

/// The tag that `text` starts with, and its length including the `=`.
fn leading_tag(text: &[u8]) -> Option<(Tag, usize)> {
    let equals = text.iter().take(MAX_TAG_DIGITS + 1).position(|byte| *byte == b'=')?;
    Some((Tag(digits::parse(&text[..equals])? as u32), equals + 1))
}

fn has_right_checksum(bytes: &[u8]) -> bool {
    let Some((summed @ [_, ..], [b'1', b'0', b'=', sum @ .., SOH])) = bytes.split_last_chunk::<TRAILER_LEN>()
    else {
        return false;
    };
    digits::parse(sum) == Some(Scanner::detect().checksum(summed).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_of_a_refused_logon_reveals_nothing_about_its_password() {
        let logged = ["aaaa", "zzzz"].map(|password| {
            let mut logon = format!("8=FIX.4.4\x019=14\x0135=A\x01554={password}\x0110=000\x01").into_bytes();
            write_trailer(&mut logon, Scanner::detect());
            mask_fragment(&mut logon, &[]);
            logon
        });
        assert_eq!(logged[0], logged[1]);
    }

    #[test]
    fn a_password_is_masked_however_its_message_is_broken() {
        for (given, expected) in [
            ("8=FIX|553=me|554=secret|98=0|", "8=FIX|553=me|554=******|98=0|"),
            ("8=FIX|554=sec", "8=FIX|554=***"),
            ("ret|98=0|", "***|98=0|"),
            ("8=FIX|96=a|b|58=key|1554=x|", "8=FIX|96=***|58=***|1554=x|"),
            ("8=FIX^554=secret^98=0", "8=FIX^554=***********"),
            ("8=FIX\\x01554=secret", "8=FIX\\x01554=******"),
            ("8=FIX|108=30554=secret|98=0|", "8=FIX|108=30554=******|98=0|"),
            ("8=FIX|55\n4 =secret|98=0|", "8=FIX|55\n4 =******|98=0|"),
            ("8=FIX%0196=key", "8=FIX%0196=***"),
            ("8=FIX^096=key", "8=FIX^096=***"),
            ("8=FIX^1196=2", "8=FIX^1196=2"),
            ("GET /?Password=secret", "GET /?Password=******"),
            ("GET / HTTP/1.1", "GET / HTTP/1.1"),
        ] {
            let mut bytes = given.replace('|', "\x01").into_bytes();
            mask_fragment(&mut bytes, &[Tag(58)]);
            assert_eq!(String::from_utf8(bytes).unwrap().replace('\x01', "|"), expected);
        }
    }
}

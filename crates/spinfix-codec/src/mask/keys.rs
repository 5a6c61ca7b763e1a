//! Recognising the key of a secret, such as `554=`, in text that cannot be split into fields.

use super::is_secret;
use crate::tag::Tag;

/// The number of digits in the largest tag.
const MAX_TAG_DIGITS: usize = 10;
/// How many bytes before an `=` are searched for a key. White space may spread a key out.
const KEY_LOOKBACK: usize = 32;

/// Where the first secret in `text` starts. Nothing shows where it ends, so the caller must mask all the rest.
///
/// A secret starts after an `=` that follows one of these keys:
/// - The word `password` in any letter case, the tag of a password, or one of `extra_tags`. Anything may come before
///   the key, and white space may interrupt it, as in a wrapped line.
/// - The tag of RawData or Signature. Many tags end in the same two digits, so other digits may come before it only
///   if they are leading zeros, or may belong to an escaped SOH such as `\x01`.
pub fn find_secret(text: &[u8], extra_tags: &[Tag]) -> Option<usize> {
    // An `=` at the very end, as in base64, has no secret after it.
    let (_, searched) = text.split_last()?;
    let equals = memchr::memchr_iter(b'=', searched).find(|at| ends_with_key(&text[..*at], extra_tags))?;
    Some(equals + 1)
}

/// Whether `text` ends with one of the keys that [`find_secret`] lists.
pub(super) fn ends_with_key(text: &[u8], extra_tags: &[Tag]) -> bool {
    let backwards = || text.iter().rev().take(KEY_LOOKBACK).filter(|byte| !byte.is_ascii_whitespace());
    let word = b"password";
    backwards().take(word.len()).map(u8::to_ascii_lowercase).eq(word.iter().rev().copied())
        || trailing_tags(backwards()).any(|tag| tag.is_password() || extra_tags.contains(&tag))
        || ends_with_separate_tag(text, extra_tags)
}

/// Whether `text` ends with a secret tag that is not just the end of a longer tag.
fn ends_with_separate_tag(text: &[u8], extra_tags: &[Tag]) -> bool {
    let digit_count = text.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let (before, digits) = text.split_at(text.len() - digit_count);
    let is_escape = matches!(before.last(), Some(b'\\' | b'x' | b'u'));
    trailing_tags(digits.iter().rev()).zip(1..).any(|(tag, len)| {
        let leading = &digits[..digit_count - len];
        is_secret(tag, extra_tags)
            && (is_escape || leading.ends_with(b"01") || leading.iter().all(|digit| *digit == b'0'))
    })
}

/// The tags that a text may end with, given its bytes from last to first: 4, 54 and 554 for `a554`.
fn trailing_tags<'a>(backwards: impl Iterator<Item = &'a u8>) -> impl Iterator<Item = Tag> {
    let digits = backwards.take(MAX_TAG_DIGITS).map_while(|byte| char::from(*byte).to_digit(10));
    digits.zip(0..).scan(0, |number: &mut u32, (digit, exponent)| {
        *number = number.checked_add(digit.checked_mul(10u32.pow(exponent))?)?;
        Some(Tag(*number))
    })
}

/// Whether `text` starts with the tag of a password, as when a field has lost its `=`.
pub(super) fn starts_with_password_tag(text: &[u8]) -> bool {
    let digits = text.iter().map_while(|byte| char::from(*byte).to_digit(10));
    let mut leading_tags = digits.scan(0, |number: &mut u32, digit| {
        *number = number.checked_mul(10)?.checked_add(digit)?;
        Some(Tag(*number))
    });
    leading_tags.any(Tag::is_password)
}

//! The basic syntax of a message: the delimiter, the trailer and tags.

use crate::digits;

/// The byte that ends every field.
pub const SOH: u8 = 1;

/// The length of `10=123|`.
pub const TRAILER_LEN: usize = 7;

/// Parses the tag at the start of `field`. Returns the tag, and its length including the `=`.
///
/// A number that is negative or too large becomes tag 0, so that the message gets a Reject. A tag that is not a
/// number gives `None`, because that message is garbled.
pub(crate) fn read_tag(field: &[u8]) -> Option<(u32, usize)> {
    let sign = usize::from(field.first() == Some(&b'-'));
    let end = sign + field[sign..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let tag = digits::parse(&field[..end]).and_then(|tag| u32::try_from(tag).ok());
    (end > sign && field.get(end) == Some(&b'=')).then_some((tag.unwrap_or(0), end + 1))
}

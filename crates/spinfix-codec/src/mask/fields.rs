//! Finding the secrets among fields that were recovered from a log.

use super::is_secret;
use super::keys::{find_secret, starts_with_password_tag};
use crate::tag::{RAW_DATA, SECURE_DATA, TEXT, Tag, USERNAME};

/// Decides what to mask in one message, which may be garbled and may come from any venue.
pub struct FieldMasker<'a> {
    extra_tags: &'a [Tag],
    /// Whether the message contains a password, or may be a Logon or a UserRequest.
    authenticates: bool,
    /// Coinbase International puts its signature in Text(58).
    may_sign_in_text: bool,
    follows_secret: bool,
}

impl<'a> FieldMasker<'a> {
    /// A masker for a message of type `msg_type` that contains `tags`.
    pub fn new(
        msg_type: Option<&[u8]>,
        mut tags: impl Iterator<Item = Tag> + Clone,
        extra_tags: &'a [Tag],
    ) -> Self {
        let has_password = tags.clone().any(Tag::is_password);
        // A message whose type is missing or garbled may be a Logon.
        let may_log_on = msg_type.is_none_or(|code| {
            matches!(code, b"A" | b"BE" | b"") || !code.iter().all(u8::is_ascii_alphanumeric)
        });
        Self {
            extra_tags,
            authenticates: has_password || may_log_on,
            may_sign_in_text: may_log_on && (has_password || tags.any(|tag| tag == USERNAME)),
            follows_secret: false,
        }
    }

    /// The offset from which `value` must be masked, if it contains a secret. Call this for each field in wire
    /// order. `tag` is `None` for text that is not `tag=value`.
    pub fn secret_start(&mut self, tag: Option<Tag>, value: &[u8]) -> Option<usize> {
        let is_all_secret = match tag {
            Some(tag) if self.extra_tags.contains(&tag) => true,
            Some(RAW_DATA | SECURE_DATA) => self.authenticates,
            Some(TEXT) => self.may_sign_in_text,
            Some(tag) => is_secret(tag, self.extra_tags),
            // This may be the rest of a secret that contains a separator, or a secret that has lost its tag.
            None => self.follows_secret || self.authenticates || starts_with_password_tag(value),
        };
        let start = if is_all_secret { Some(0) } else { find_secret(value, self.extra_tags) };
        self.follows_secret = start.is_some();
        start
    }
}

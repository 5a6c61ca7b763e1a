//! What is never shown.

use std::borrow::Cow;

use spinfix::Tag;
use spinfix::tag::{RAW_DATA, SECURE_DATA, SIGNATURE, TEXT, USERNAME};

use super::message::Message;

/// It stands for a secret of any length.
pub const MASK: &[u8] = b"***";
const PASSWORD_TAGS: [&str; 4] = ["554", "925", "1402", "1404"];

pub struct Secrets {
    /// The user's own tags.
    more: Vec<Tag>,
    /// In a text, what stands before the `=` of a secret. Each is reversed.
    keys: Vec<Vec<u8>>,
}

impl Secrets {
    pub fn new(more: impl Iterator<Item = u32>) -> Self {
        let more: Vec<_> = more.map(Tag).collect();
        let keys = PASSWORD_TAGS.into_iter().chain(["password"]).map(str::to_owned);
        let keys = keys.chain(more.iter().map(|tag| tag.0.to_string()));
        Self { keys: keys.map(|key| key.bytes().rev().collect()).collect(), more }
    }

    /// The value of each field, which is borrowed if nothing in it is masked.
    pub fn mask<'a>(
        &self,
        message: &'a Message,
        msg_type: Option<&[u8]>,
    ) -> impl Iterator<Item = Cow<'a, [u8]>> {
        let has_password = message.spans.iter().any(|span| span.tag.is_some_and(Tag::is_password));
        // A type that is missing or garbled may have been a Logon.
        let may_log_on = msg_type.is_none_or(|code| {
            matches!(code, b"A" | b"BE" | b"") || !code.iter().all(u8::is_ascii_alphanumeric)
        });
        let authenticates = has_password || may_log_on;
        // Coinbase International has the signature in Text.
        let signs_in_text = may_log_on && (has_password || message.position(USERNAME).is_some());
        let mut follows_secret = false;
        message.spans.iter().map(move |span| {
            let value = message.value(span);
            follows_secret = match span.tag {
                Some(tag) if tag.is_password() || tag == SIGNATURE || self.more.contains(&tag) => true,
                Some(RAW_DATA | SECURE_DATA) => authenticates,
                Some(TEXT) => signs_in_text,
                Some(_) => false,
                // It may be the rest of a secret that holds a separator, or one that has lost its tag.
                None => {
                    follows_secret
                        || authenticates
                        || PASSWORD_TAGS.iter().any(|tag| value.starts_with(tag.as_bytes()))
                }
            };
            let shown = if follows_secret { Cow::Owned(MASK.into()) } else { self.scrub(value) };
            follows_secret = matches!(shown, Cow::Owned(_));
            shown
        })
    }

    /// Masks from the first secret on, in a text that quotes fields. Nothing tells where that secret ends.
    pub fn scrub<'a>(&self, text: &'a [u8]) -> Cow<'a, [u8]> {
        // An `=` at the very end, as in base64, has no secret behind it.
        match memchr::memchr_iter(b'=', &text[..text.len().saturating_sub(1)])
            .find(|equals| self.ends_in_key(&text[..*equals]))
        {
            Some(equals) => Cow::Owned([&text[..=equals], MASK].concat()),
            None => Cow::Borrowed(text),
        }
    }

    fn ends_in_key(&self, text: &[u8]) -> bool {
        // A line may have been wrapped inside the tag.
        let backwards = || text.iter().rev().take(32).filter(|byte| !byte.is_ascii_whitespace());
        let is_key =
            |key: &Vec<u8>| backwards().map(u8::to_ascii_lowercase).take(key.len()).eq(key.iter().copied());
        // Many tags end in the digits of RawData and Signature, and so do spellings of SOH end in 01.
        let is_signature = match text {
            [before @ .., b'9', b'6'] | [before @ .., b'8', b'9'] => {
                !before.last().is_some_and(u8::is_ascii_digit) || before.ends_with(b"01")
            }
            _ => false,
        };
        is_signature || self.keys.iter().any(is_key)
    }
}

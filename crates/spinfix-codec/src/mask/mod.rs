//! Masking secrets before a message is stored or shown.
//!
//! # Which fields are secret
//!
//! | Field | Secret |
//! |---|---|
//! | The passwords (554, 925, 1402, 1404) | Always |
//! | Signature(89), and the `extra_tags` that the caller names | In whatever is masked. The gateway masks a whole message only if it authenticates |
//! | RawData(96) | In a message that authenticates, and in a fragment |
//! | SecureData(91), and a Text(58) that may be a signature | In a message that authenticates, if the venue is unknown |
//!
//! A message authenticates if it is a Logon or contains a password. The gateway knows its venues, and names tags 91
//! and 58 in `extra_tags` where they are secret. A reader of logs does not know them, so [`FieldMasker`] has to guess.
//!
//! # Broken input
//!
//! Text without a tag that follows a secret is masked too, because the secret may contain a separator. All other
//! text is searched for a key such as `554=`, because a separator may be missing or written in another way.
//! [`find_secret`] lists the keys. When in doubt, more is masked.
//!
//! | Input | Use |
//! |---|---|
//! | A whole frame that authenticates | [`mask_credentials`] |
//! | Bytes that may be cut short, start anywhere, or use another separator | [`mask_fragment`] |
//! | The fields that were recovered from any message in a log | [`FieldMasker`] |
//! | Free text that may quote fields | [`find_secret`] |

mod fields;
mod fragment;
mod frame;
mod keys;

pub use self::fields::FieldMasker;
pub use self::fragment::mask_fragment;
pub use self::frame::mask_credentials;
pub use self::keys::find_secret;
use crate::tag::Tag;

/// Whether a field is secret in a message that authenticates, or in a fragment.
fn is_secret(tag: Tag, extra_tags: &[Tag]) -> bool {
    tag.is_credential() || extra_tags.contains(&tag)
}

/// Whether the name of a field in a venue's dictionary shows that the field is secret.
pub fn is_secret_name(name: &str) -> bool {
    let has_ending = |ending: &str| {
        name.get(name.len().saturating_sub(ending.len())..)
            .is_some_and(|end| end.eq_ignore_ascii_case(ending))
    };
    ["password", "passphrase", "secret"].into_iter().any(has_ending)
}

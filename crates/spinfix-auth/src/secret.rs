//! Bytes that must not be shown.

use std::fmt;

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

/// A password or key. `Debug` hides it, and it is wiped when dropped.
#[derive(Clone)]
pub struct Secret(Zeroizing<Vec<u8>>);

impl Secret {
    /// Takes ownership of the bytes.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        Self(Zeroizing::new(bytes.into()))
    }

    /// The bytes.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }

    /// Whether `offered` equals the secret. The time taken depends only on the length of `offered`.
    pub fn matches(&self, offered: &[u8]) -> bool {
        let same_len = self.0.len().ct_eq(&offered.len());
        offered.iter().zip(self.0.iter().cycle()).fold(same_len, |same, (a, b)| same & a.ct_eq(b)).into()
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.matches(other.expose())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(***)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_secret_matches_and_debug_hides_it() {
        let secret = Secret::new("abc");
        assert!(secret.matches(b"abc"));
        assert!(["", "ab", "abd", "abcabc"].iter().all(|wrong| !secret.matches(wrong.as_bytes())));
        assert!(!format!("{secret:?}").contains("abc"));
    }
}

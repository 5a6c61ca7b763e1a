//! Stands in for `TlsOptions` in a build without the `tls` feature.

use super::settings::{PinnedCertificate, TlsSettings};

/// Has no values, because this build lacks the `tls` feature.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TlsOptions {}

impl TlsOptions {
    /// Always fails, with a message that names the missing feature.
    pub fn client(_: &TlsSettings) -> Result<Self, String> {
        Err("TLS needs spinfix's `tls` feature, which this build does not have".into())
    }

    /// Always fails, like [`client`](Self::client).
    pub fn server(settings: &TlsSettings) -> Result<Self, String> {
        Self::client(settings)
    }

    /// Cannot be called.
    pub fn pinned_clients(&self) -> &[PinnedCertificate] {
        match *self {}
    }

    /// Cannot be called.
    pub fn expecting(&self, _: &str) -> Result<Self, String> {
        match *self {}
    }
}

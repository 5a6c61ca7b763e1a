//! Without the `tls` feature there are no TLS options, and asking for some says why.

use crate::{PinnedCertificate, TlsSettings};

/// See the `tls` feature.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TlsOptions {}

impl TlsOptions {
    /// Fails.
    pub fn client(_: &TlsSettings) -> Result<Self, String> {
        Err("TLS needs spinfix's `tls` feature, which this build does not have".into())
    }

    /// Fails.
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

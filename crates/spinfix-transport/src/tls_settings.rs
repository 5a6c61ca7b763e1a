//! What TLS is told, and what it tells. These types exist also in a build without it.

use std::path::PathBuf;

/// The files and choices of one side.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct TlsSettings {
    /// Our certificate chains, each with its private key, as PEM files. A server picks by the name that the
    /// client asks for, and falls back on the first.
    pub certificates: Vec<(PathBuf, PathBuf)>,
    /// The PEM file of those whom we trust. Without one, a client trusts the host's, and a server asks for
    /// no certificate.
    pub authorities: Option<PathBuf>,
    /// Whether a client demands the expected name also of a pinned certificate, if that has a subjectAltName.
    pub checks_pinned_name: bool,
    /// Whether a server lets a client without a certificate finish the handshake.
    pub admits_anonymous_clients: bool,
    /// Leaves TLS 1.2 out.
    pub without_1_2: bool,
    /// Leaves TLS 1.3 out.
    pub without_1_3: bool,
    /// Lowers the number of records after which a connection whose keys wear out asks to be replaced.
    pub record_limit: Option<u64>,
}

/// A certificate in a server's file of trusted ones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PinnedCertificate {
    /// The certificate, in DER.
    pub der: Vec<u8>,
    /// Its common name and DNS names.
    pub names: Vec<String>,
}

/// What a finished handshake has shown about the peer.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TlsPeer {
    /// Whether the version is TLS 1.2.
    pub is_1_2: bool,
    /// The name that a client asked for.
    pub server_name: Option<String>,
    /// The peer's verified certificate, in DER.
    pub certificate: Option<Vec<u8>>,
    /// That certificate's common name and DNS names.
    pub names: Vec<String>,
}

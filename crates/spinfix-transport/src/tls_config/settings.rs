//! TLS settings, and the result of a handshake. These types also exist without the `tls` feature.

use std::path::PathBuf;

/// The TLS settings of a client or a server.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct TlsSettings {
    /// The PEM files of our certificate chains, each with its private key. A server selects one by SNI, and falls
    /// back to the first.
    pub certificates: Vec<(PathBuf, PathBuf)>,
    /// The PEM file of trusted certificates. Without it, a client trusts the host's CAs, and a server requests no
    /// client certificate.
    pub authorities: Option<PathBuf>,
    /// Whether a client also checks the server name of a pinned certificate that has a subjectAltName.
    pub checks_pinned_name: bool,
    /// Whether a server lets a client without a certificate finish the handshake.
    pub admits_anonymous_clients: bool,
    /// Disables TLS 1.2.
    pub without_1_2: bool,
    /// Disables TLS 1.3.
    pub without_1_3: bool,
    /// Lowers the number of records after which `is_near_record_limit` is true. It applies only to cipher suites
    /// whose keys have a usage limit.
    pub record_limit: Option<u64>,
}

/// A certificate in a server's file of trusted certificates.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PinnedCertificate {
    /// The certificate, in DER.
    pub der: Vec<u8>,
    /// Its common name and DNS names.
    pub names: Vec<String>,
}

/// What a completed handshake established about the peer.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TlsPeer {
    /// Whether the version is TLS 1.2.
    pub is_1_2: bool,
    /// The server name that the client requested (SNI).
    pub server_name: Option<String>,
    /// The peer's verified certificate, in DER.
    pub certificate: Option<Vec<u8>>,
    /// That certificate's common name and DNS names.
    pub names: Vec<String>,
}

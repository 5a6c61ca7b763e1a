//! TLS configuration: from PEM files to rustls configurations and certificate verifiers. It does no network I/O.

#[cfg(feature = "tls")]
pub(crate) mod certificate;
#[cfg(not(feature = "tls"))]
mod disabled;
#[cfg(feature = "tls")]
pub(crate) mod options;
mod settings;
#[cfg(feature = "tls")]
pub(crate) mod verifier;

#[cfg(not(feature = "tls"))]
pub use self::disabled::TlsOptions;
#[cfg(feature = "tls")]
pub use self::options::TlsOptions;
pub use self::settings::{PinnedCertificate, TlsPeer, TlsSettings};

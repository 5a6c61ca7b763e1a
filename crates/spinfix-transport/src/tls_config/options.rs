//! Builds rustls configurations from PEM files.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, fs};

use rustls::client::Resumption;
use rustls::crypto::CryptoProvider;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ClientHello, NoServerSessionStorage, ResolvesServerCert, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    ClientConfig, ClientConnection, Connection, ServerConfig, ServerConnection, SupportedCipherSuite,
    SupportedProtocolVersion,
};

use super::certificate::{self, SubjectNames};
use super::settings::{PinnedCertificate, TlsSettings};
use super::verifier::{ClientVerifier, NameCheck, ServerVerifier, TrustStore};

#[derive(Clone)]
enum RustlsConfig {
    Client(Arc<ClientConfig>, Option<Arc<ServerName<'static>>>),
    Server(Arc<ServerConfig>, Arc<[PinnedCertificate]>),
}

/// A loaded TLS configuration, for a client or a server. TLS sessions are never resumed, so certificates are
/// verified on every connection.
#[derive(Clone)]
pub struct TlsOptions {
    config: RustlsConfig,
    record_limit: Option<u64>,
}

impl TlsOptions {
    /// Loads a client's configuration. Set the server's name with [`expecting`](Self::expecting) before use.
    pub fn client(settings: &TlsSettings) -> Result<Self, String> {
        let provider = provider();
        let (trusted, name_check) = match &settings.authorities {
            Some(path) if settings.checks_pinned_name => {
                (load_certificates(path)?, NameCheck::PrivateWithServerName)
            }
            Some(path) => (load_certificates(path)?, NameCheck::Private),
            None => (rustls_native_certs::load_native_certs().certs, NameCheck::Public),
        };
        let verifier = ServerVerifier::new(trust_store(trusted, &provider)?, name_check);
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions(settings))
            .map_err(error_text)?;
        let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match settings.certificates.first() {
            Some((chain, key)) => builder
                .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(load_certified_key(chain, key)?))),
            None => builder.with_no_client_auth(),
        };
        config.resumption = Resumption::disabled();
        Ok(Self { config: RustlsConfig::Client(Arc::new(config), None), record_limit: settings.record_limit })
    }

    /// Loads a server's configuration.
    pub fn server(settings: &TlsSettings) -> Result<Self, String> {
        let provider = provider();
        let trusted = settings.authorities.as_deref().map(load_certificates).transpose()?;
        let pinned = (trusted.iter().flatten())
            .map(|der| PinnedCertificate { der: der.to_vec(), names: SubjectNames::of(der).into_vec() })
            .collect();
        let verifier = match trusted {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(trusted) => Arc::new(ClientVerifier::new(
                trust_store(trusted, &provider)?,
                settings.admits_anonymous_clients,
            )),
        };
        let keys =
            settings.certificates.iter().map(|(chain, key)| load_certified_key(chain, key).map(Arc::new));
        let builder = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions(settings))
            .map_err(error_text)?;
        let mut config = builder
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(Arc::new(SniResolver(keys.collect::<Result<_, _>>()?)));
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        config.ignore_client_order = true;
        Ok(Self {
            config: RustlsConfig::Server(Arc::new(config), pinned),
            record_limit: settings.record_limit,
        })
    }

    /// The client certificates that a server accepts without a chain to an issuer.
    pub fn pinned_clients(&self) -> &[PinnedCertificate] {
        if let RustlsConfig::Server(_, pinned) = &self.config { pinned } else { &[] }
    }

    /// A copy of a client's configuration that expects this server name or address. A name is also sent as SNI.
    pub fn expecting(&self, name: &str) -> Result<Self, String> {
        let name = ServerName::try_from(name.to_owned()).map_err(|_| {
            format!("\"{name}\" is not a name that a certificate can have; set ServerName to a host name")
        })?;
        Ok(match &self.config {
            RustlsConfig::Client(config, _) => {
                Self { config: RustlsConfig::Client(Arc::clone(config), Some(Arc::new(name))), ..*self }
            }
            RustlsConfig::Server(..) => self.clone(),
        })
    }

    pub(crate) fn record_limit(&self) -> Option<u64> {
        self.record_limit
    }

    pub(crate) fn new_connection(&self) -> Result<Connection, rustls::Error> {
        match &self.config {
            RustlsConfig::Client(config, Some(name)) => {
                ClientConnection::new(Arc::clone(config), (**name).clone()).map(Connection::from)
            }
            RustlsConfig::Client(_, None) => {
                Err(rustls::Error::General("the client has no server name".into()))
            }
            RustlsConfig::Server(config, _) => {
                ServerConnection::new(Arc::clone(config)).map(Connection::from)
            }
        }
    }
}

impl PartialEq for TlsOptions {
    fn eq(&self, other: &Self) -> bool {
        match (&self.config, &other.config) {
            (RustlsConfig::Client(a, a_name), RustlsConfig::Client(b, b_name)) => {
                Arc::ptr_eq(a, b) && a_name == b_name
            }
            (RustlsConfig::Server(a, _), RustlsConfig::Server(b, _)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}

impl Eq for TlsOptions {}

impl fmt::Debug for TlsOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TlsOptions").finish_non_exhaustive()
    }
}

/// Selects the server's certificate by the name that the client requested, and falls back to the first.
#[derive(Debug)]
struct SniResolver(Vec<Arc<CertifiedKey>>);

impl ResolvesServerCert for SniResolver {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let wanted = hello.server_name().and_then(|name| ServerName::try_from(name).ok());
        let has_name = |key: &&Arc<CertifiedKey>| {
            key.cert.first().zip(wanted.as_ref()).is_some_and(|(der, name)| {
                certificate::has_alternative_name(der, name)
                    || SubjectNames::of(der).common_name_matches(name)
            })
        };
        self.0.iter().find(has_name).or(self.0.first()).cloned()
    }
}

/// How many records rustls sends with `suite` before it closes the connection. TLS 1.3 has no limit, because it
/// updates its keys.
pub(crate) fn hard_record_limit(suite: SupportedCipherSuite) -> Option<u64> {
    let SupportedCipherSuite::Tls12(suite) = suite else { return None };
    Some(suite.common.confidentiality_limit).filter(|limit| *limit < u64::MAX)
}

/// Prefers the cipher suites that have no record limit, and otherwise keeps the default order.
fn provider() -> Arc<CryptoProvider> {
    let mut provider = default_provider();
    provider.cipher_suites.sort_by_key(|suite| hard_record_limit(*suite).is_some());
    Arc::new(provider)
}

fn versions(settings: &TlsSettings) -> Vec<&'static SupportedProtocolVersion> {
    let all =
        [(&rustls::version::TLS13, settings.without_1_3), (&rustls::version::TLS12, settings.without_1_2)];
    all.into_iter().filter(|(_, is_disabled)| !is_disabled).map(|(version, _)| version).collect()
}

fn read_pem_file(path: &Path) -> Result<Vec<u8>, String> {
    let bytes = fs::read(path).map_err(|error| {
        format!("{} cannot be read: {error}; check its path and permissions", path.display())
    })?;
    Ok(bytes.strip_prefix(b"\xef\xbb\xbf").map_or_else(|| bytes.clone(), <[u8]>::to_vec))
}

// The PEM parser's errors quote the file, which may hold a private key, so they are not passed on.
fn load_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let bytes = read_pem_file(path)?;
    let found = CertificateDer::pem_slice_iter(&bytes).collect::<Result<Vec<_>, _>>().ok();
    found.filter(|found| !found.is_empty()).ok_or_else(|| {
        let remedy = match String::from_utf8(bytes) {
            Err(_) => "convert it with `openssl x509 -inform der` or `openssl pkcs12 -nodes`",
            Ok(text) if text.contains("CERTIFICATE REQUEST") => {
                "it is a request, so have it signed (`openssl x509 -req`)"
            }
            Ok(_) => "name a file with a complete BEGIN CERTIFICATE block",
        };
        format!("{} holds no PEM certificate; {remedy}", path.display())
    })
}

// Not rustls's own constructor, which refuses an X.509 version 1 certificate.
fn load_certified_key(chain_path: &Path, key_path: &Path) -> Result<CertifiedKey, String> {
    let chain = load_certificates(chain_path)?;
    let chain_name = chain_path.display();
    let key_name = key_path.display();
    let key = PrivateKeyDer::from_pem_slice(&read_pem_file(key_path)?).map_err(|_| {
        format!(
            "{key_name} holds no PEM private key; set PrivateKeyFile, and decrypt an encrypted one first (openssl pkey)"
        )
    })?;
    let key = default_provider().key_provider.load_private_key(key).map_err(|_| {
        format!(
            "the key in {key_name} is of an unsupported kind; use RSA of 2048 to 8192 bits, ECDSA on P-256, \
             P-384 or P-521, or Ed25519"
        )
    })?;
    let certified = certificate::public_key(&chain[0])
        .map_err(|_| format!("the first certificate in {chain_name} is malformed; have it issued again"))?;
    if key.public_key().is_some_and(|ours| ours != certified) {
        return Err(format!(
            "{chain_name} cannot be used with the key in {key_name}: its first certificate is for another key; \
             name the matching key, and put our certificate before its issuers"
        ));
    }
    Ok(CertifiedKey::new(chain, key))
}

fn trust_store(
    trusted: Vec<CertificateDer<'static>>,
    provider: &CryptoProvider,
) -> Result<TrustStore, String> {
    TrustStore::new(trusted, provider.signature_verification_algorithms).ok_or_else(|| {
        "there is no usable certificate to trust; set CertificationAuthoritiesFile to a file of trusted certificates".into()
    })
}

fn error_text(error: impl fmt::Display) -> String {
    error.to_string()
}

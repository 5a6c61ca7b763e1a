//! rustls configurations out of PEM files.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, fs};

use rustls::client::Resumption;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{
    ClientHello, NoServerSessionStorage, ParsedCertificate, ResolvesServerCert, WebPkiClientVerifier,
};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    ClientConfig, ClientConnection, Connection, RootCertStore, ServerConfig, ServerConnection,
    SupportedProtocolVersion,
};

use super::trust::TrustedServers;
use crate::TlsSettings;

#[derive(Clone)]
enum Side {
    Client(Arc<ClientConfig>, Option<Arc<ServerName<'static>>>),
    Server(Arc<ServerConfig>),
}

/// One side's TLS, ready for use. Sessions are never resumed, so every connection proves its certificate anew.
#[derive(Clone)]
pub struct TlsOptions(Side);

impl TlsOptions {
    /// A client's. It still needs the name that it is [`expecting`](Self::expecting).
    pub fn client(settings: &TlsSettings) -> Result<Self, String> {
        let trusted = match &settings.authorities {
            Some(path) => certificates(path)?,
            None => rustls_native_certs::load_native_certs().certs,
        };
        let provider = Arc::new(default_provider());
        let verifier = TrustedServers::new(roots(&trusted)?, trusted, Arc::clone(&provider))?;
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions(settings))
            .map_err(text)?;
        let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match settings.certificates.first() {
            Some((chain, key)) => builder
                .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(certified_key(chain, key)?))),
            None => builder.with_no_client_auth(),
        };
        config.resumption = Resumption::disabled();
        Ok(Self(Side::Client(Arc::new(config), None)))
    }

    /// A server's.
    pub fn server(settings: &TlsSettings) -> Result<Self, String> {
        let provider = Arc::new(default_provider());
        let verifier = match &settings.authorities {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => {
                let builder = WebPkiClientVerifier::builder_with_provider(
                    roots(&certificates(path)?)?,
                    Arc::clone(&provider),
                );
                if settings.admits_anonymous_clients { builder.allow_unauthenticated() } else { builder }
                    .build()
                    .map_err(text)?
            }
        };
        let keys = settings.certificates.iter().map(|(chain, key)| certified_key(chain, key).map(Arc::new));
        let builder = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions(settings))
            .map_err(text)?;
        let mut config = builder
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(Arc::new(ByName(keys.collect::<Result<_, _>>()?)));
        (config.session_storage, config.send_tls13_tickets) = (Arc::new(NoServerSessionStorage {}), 0);
        Ok(Self(Side::Server(Arc::new(config))))
    }

    /// The same client, for a server of this name or address. A name is also sent, as SNI.
    pub fn expecting(&self, name: &str) -> Result<Self, String> {
        let name = ServerName::try_from(name.to_owned())
            .map_err(|_| format!("\"{name}\" is not a name that a certificate can have"))?;
        Ok(match &self.0 {
            Side::Client(config, _) => Self(Side::Client(Arc::clone(config), Some(Arc::new(name)))),
            Side::Server(_) => self.clone(),
        })
    }

    pub(super) fn connection(&self) -> Result<Connection, rustls::Error> {
        match &self.0 {
            Side::Client(config, Some(name)) => {
                ClientConnection::new(Arc::clone(config), (**name).clone()).map(Connection::from)
            }
            Side::Client(_, None) => {
                Err(rustls::Error::General("the client was not told the server's name".into()))
            }
            Side::Server(config) => ServerConnection::new(Arc::clone(config)).map(Connection::from),
        }
    }
}

impl PartialEq for TlsOptions {
    fn eq(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Side::Client(a, a_name), Side::Client(b, b_name)) => Arc::ptr_eq(a, b) && a_name == b_name,
            (Side::Server(a), Side::Server(b)) => Arc::ptr_eq(a, b),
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

#[derive(Debug)]
struct ByName(Vec<Arc<CertifiedKey>>);

impl ResolvesServerCert for ByName {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let wanted = hello.server_name().and_then(|name| ServerName::try_from(name).ok());
        let has_name = |key: &&Arc<CertifiedKey>| {
            let parsed = key.end_entity_cert().and_then(ParsedCertificate::try_from).ok();
            parsed
                .zip(wanted.as_ref())
                .is_some_and(|(parsed, name)| rustls::client::verify_server_name(&parsed, name).is_ok())
        };
        self.0.iter().find(has_name).or(self.0.first()).cloned()
    }
}

fn versions(settings: &TlsSettings) -> Vec<&'static SupportedProtocolVersion> {
    let all =
        [(&rustls::version::TLS13, settings.without_1_3), (&rustls::version::TLS12, settings.without_1_2)];
    all.into_iter().filter(|(_, is_left_out)| !is_left_out).map(|(version, _)| version).collect()
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let bytes = fs::read(path).map_err(|error| format!("{} cannot be read: {error}", path.display()))?;
    Ok(bytes.strip_prefix(b"\xef\xbb\xbf").map_or_else(|| bytes.clone(), <[u8]>::to_vec))
}

// The PEM parser's own errors quote the text, which may be a key, so they are not passed on.
fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found = CertificateDer::pem_slice_iter(&read(path)?).collect::<Result<Vec<_>, _>>().ok();
    found
        .filter(|found| !found.is_empty())
        .ok_or_else(|| format!("{} holds no PEM certificate", path.display()))
}

fn certified_key(chain: &Path, key: &Path) -> Result<CertifiedKey, String> {
    let no_key = |_| {
        format!(
            "{} holds no PEM private key; an encrypted one must be decrypted first (openssl pkey)",
            key.display()
        )
    };
    let (chain_der, key_der) =
        (certificates(chain)?, PrivateKeyDer::from_pem_slice(&read(key)?).map_err(no_key)?);
    CertifiedKey::from_der(chain_der, key_der, &default_provider()).map_err(|error| {
        format!("{} cannot be used with the key in {}: {error}", chain.display(), key.display())
    })
}

fn roots(trusted: &[CertificateDer<'static>]) -> Result<Arc<RootCertStore>, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(trusted.iter().cloned());
    if roots.is_empty() {
        Err("there is no usable certificate to trust; name a file of them".into())
    } else {
        Ok(Arc::new(roots))
    }
}

fn text(error: impl fmt::Display) -> String {
    error.to_string()
}

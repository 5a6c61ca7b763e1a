//! Which certificates of a peer are accepted.
//!
//! A certificate that is in the file of trusted ones, byte for byte, is pinned: it needs no issuer, no name and no
//! flags, only to be within its dates. Any other needs a chain to one in the file.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, PeerMisbehaved, RootCertStore,
    SignatureScheme,
};
use webpki::{KeyUsage, RawPublicKeyEntity};

use super::certificate::{self, Chain, Names};
use super::errors::refusal;

/// The certificates that one side trusts.
#[derive(Debug)]
pub(super) struct Trust {
    certificates: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    /// `None` if no certificate can be used.
    pub(super) fn new(
        certificates: Vec<CertificateDer<'static>>,
        algorithms: WebPkiSupportedAlgorithms,
    ) -> Option<Self> {
        let mut roots = RootCertStore::empty();
        let (end_entities, issuers): (Vec<_>, Vec<_>) =
            certificates.iter().cloned().partition(|der| certificate::is_end_entity(der));
        roots.add_parsable_certificates(issuers);
        (!roots.is_empty() || !end_entities.is_empty()).then_some(Self { certificates, roots, algorithms })
    }

    /// The chain, or `None` for a pinned certificate.
    fn verify(
        &self,
        shown: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        usage: KeyUsage,
        now: UnixTime,
    ) -> Result<Option<Chain>, Error> {
        let outcome = if self.certificates.contains(shown) {
            certificate::check_dates(shown, now).map(|()| None)
        } else {
            let (anchors, algorithms) = (&self.roots.roots, self.algorithms.all);
            certificate::verify_chain((shown, intermediates), anchors, algorithms, usage, now).map(Some)
        };
        outcome.map_err(|error| match error {
            // Whatever webpki found first, the remedy is to pin it.
            _ if certificate::is_self_issued(shown) && !self.certificates.contains(shown) => {
                CertificateError::UnknownIssuer.into()
            }
            error => refusal(error),
        })
    }

    // rustls's own checks of a handshake's signature refuse a certificate of version 1, so these use its bare key.
    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = certificate::public_key(shown).map_err(refusal)?;
        let key = RawPublicKeyEntity::try_from(&key).map_err(refusal)?;
        let (_, algorithms) = (self.algorithms.mapping.iter())
            .find(|(scheme, _)| *scheme == signed.scheme)
            .ok_or(PeerMisbehaved::SignedHandshakeWithUnadvertisedSigScheme)?;
        // In TLS 1.2 a scheme does not fix the curve.
        if algorithms.iter().any(|each| key.verify_signature(*each, message, signed.signature()).is_ok()) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = certificate::public_key(shown).map_err(refusal)?;
        verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }
}

/// How strictly a server's name is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NameCheck {
    /// For the host's authorities: every certificate needs the name in its subjectAltName.
    Public,
    /// For a file of the user's: a pinned certificate needs no name, and a common name may stand in.
    Private,
    /// The same, but a pinned certificate that has a subjectAltName needs the name in it.
    PrivateWithServerName,
}

#[derive(Debug)]
pub(super) struct TrustedServers {
    trust: Trust,
    name_check: NameCheck,
}

impl TrustedServers {
    pub(super) fn new(trust: Trust, name_check: NameCheck) -> Self {
        Self { trust, name_check }
    }
}

impl ServerCertVerifier for TrustedServers {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let chain = self.trust.verify(shown, intermediates, KeyUsage::server_auth(), now)?;
        let names = Names::of(shown);
        let needs_no_alternative_name = match (self.name_check, chain) {
            (NameCheck::Public, _) => false,
            (NameCheck::Private, None) => true,
            (NameCheck::PrivateWithServerName, None) => !names.has_subject_alt_name(),
            // webpki does not apply name constraints to a common name.
            (_, Some(chain)) => !chain.has_name_constraints && names.common_name_matches(name),
        };
        if needs_no_alternative_name || certificate::has_alternative_name(shown, name) {
            return Ok(ServerCertVerified::assertion());
        }
        let presented = names.host().filter(|_| !names.common_name_matches(name)).map(str::to_owned);
        let (expected, presented) = (name.to_owned(), presented.into_iter().collect());
        Err(CertificateError::NotValidForNameContext { expected, presented }.into())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.trust.verify_tls12_signature(message, shown, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.trust.verify_tls13_signature(message, shown, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.trust.algorithms.supported_schemes()
    }
}

#[derive(Debug)]
pub(super) struct TrustedClients {
    trust: Trust,
    issuers: Vec<DistinguishedName>,
    admits_anonymous_clients: bool,
}

impl TrustedClients {
    pub(super) fn new(trust: Trust, admits_anonymous_clients: bool) -> Self {
        let mut issuers = trust.roots.subjects();
        // Java shows a certificate only if the server lists its issuer, and a pinned one's need not be in the file.
        for issuer in trust.certificates.iter().filter_map(|der| certificate::issuer(der)) {
            if !issuers.iter().any(|listed| listed.as_ref() == issuer) {
                issuers.push(issuer.into());
            }
        }
        Self { trust, issuers, admits_anonymous_clients }
    }
}

impl ClientCertVerifier for TrustedClients {
    fn client_auth_mandatory(&self) -> bool {
        !self.admits_anonymous_clients
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.issuers
    }

    fn verify_client_cert(
        &self,
        shown: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.trust.verify(shown, intermediates, KeyUsage::client_auth(), now)?;
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.trust.verify_tls12_signature(message, shown, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.trust.verify_tls13_signature(message, shown, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.trust.algorithms.supported_schemes()
    }
}

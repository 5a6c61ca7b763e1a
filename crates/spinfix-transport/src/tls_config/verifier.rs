//! Decides whether a peer's certificate is accepted.
//!
//! A certificate is pinned if the file of trusted certificates holds it, byte for byte. Its issuer and flags are
//! not checked, only its validity period and, as [`NameCheck`] says, its name. Any other certificate needs a chain
//! to one in the file.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, PeerMisbehaved,
    RootCertStore, SignatureScheme,
};
use webpki::{KeyUsage, RawPublicKeyEntity};

use super::certificate::{self, SubjectNames, VerifiedChain};

/// The certificates that one side trusts.
#[derive(Debug)]
pub(super) struct TrustStore {
    certificates: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl TrustStore {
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

    /// Returns the verified chain, or `None` for a pinned certificate.
    fn verify(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        usage: KeyUsage,
        now: UnixTime,
    ) -> Result<Option<VerifiedChain>, Error> {
        let outcome = if self.certificates.contains(end_entity) {
            certificate::check_dates(end_entity, now).map(|()| None)
        } else {
            certificate::verify_chain(
                end_entity,
                intermediates,
                &self.roots.roots,
                self.algorithms.all,
                usage,
                now,
            )
            .map(Some)
        };
        outcome.map_err(|error| match error {
            // Whatever fault webpki found first, the remedy for a self-issued certificate is to pin it.
            _ if certificate::is_self_issued(end_entity) && !self.certificates.contains(end_entity) => {
                CertificateError::UnknownIssuer.into()
            }
            error => to_rustls_error(error),
        })
    }

    // rustls's own signature checks refuse a version 1 certificate, so these two methods use only its public key.
    fn verify_tls12_signature(
        &self,
        message: &[u8],
        end_entity: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = certificate::public_key(end_entity).map_err(to_rustls_error)?;
        let key = RawPublicKeyEntity::try_from(&key).map_err(to_rustls_error)?;
        let (_, algorithms) = (self.algorithms.mapping.iter())
            .find(|(scheme, _)| *scheme == signature.scheme)
            .ok_or(PeerMisbehaved::SignedHandshakeWithUnadvertisedSigScheme)?;
        // In TLS 1.2 a signature scheme does not determine the curve, so try each algorithm.
        if algorithms.iter().any(|each| key.verify_signature(*each, message, signature.signature()).is_ok()) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        end_entity: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = certificate::public_key(end_entity).map_err(to_rustls_error)?;
        verify_tls13_signature_with_raw_key(message, &key, signature, &self.algorithms)
    }
}

/// Converts webpki's error to rustls's. The variant decides which alert the peer gets.
pub(crate) fn to_rustls_error(error: webpki::Error) -> Error {
    use webpki::Error::*;
    Error::InvalidCertificate(match error {
        BadDer | BadDerTime | TrailingData(_) => CertificateError::BadEncoding,
        CertExpired { time, not_after } => CertificateError::ExpiredContext { time, not_after },
        CertNotValidYet { time, not_before } => CertificateError::NotValidYetContext { time, not_before },
        InvalidCertValidity => CertificateError::Expired,
        UnknownIssuer => CertificateError::UnknownIssuer,
        InvalidSignatureForPublicKey => CertificateError::BadSignature,
        RequiredEkuNotFoundContext(_) | EmptyEkuExtension => CertificateError::InvalidPurpose,
        UnsupportedCriticalExtension => CertificateError::UnhandledCriticalExtension,
        other => CertificateError::Other(OtherError(Arc::new(other))),
    })
}

/// How strictly a server's name is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NameCheck {
    /// For the host's CAs: every certificate needs the name in its subjectAltName.
    Public,
    /// For the user's own file: a pinned certificate needs no name, and any other may have it as its common name.
    Private,
    /// Like `Private`, but a pinned certificate that has a subjectAltName needs the name in it.
    PrivateWithServerName,
}

#[derive(Debug)]
pub(super) struct ServerVerifier {
    trust: TrustStore,
    name_check: NameCheck,
}

impl ServerVerifier {
    pub(super) fn new(trust: TrustStore, name_check: NameCheck) -> Self {
        Self { trust, name_check }
    }
}

impl ServerCertVerifier for ServerVerifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let chain = self.trust.verify(end_entity, intermediates, KeyUsage::server_auth(), now)?;
        let names = SubjectNames::of(end_entity);
        let needs_no_alternative_name = match (self.name_check, chain) {
            (NameCheck::Public, _) => false,
            (NameCheck::Private, None) => true,
            (NameCheck::PrivateWithServerName, None) => !names.has_subject_alt_name(),
            // webpki does not apply name constraints to a common name.
            (_, Some(chain)) => !chain.has_name_constraints && names.common_name_matches(name),
        };
        if needs_no_alternative_name || certificate::has_alternative_name(end_entity, name) {
            return Ok(ServerCertVerified::assertion());
        }
        let presented = names.host().filter(|_| !names.common_name_matches(name)).map(str::to_owned);
        let presented = presented.into_iter().collect();
        Err(CertificateError::NotValidForNameContext { expected: name.to_owned(), presented }.into())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        end_entity: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.trust.verify_tls12_signature(message, end_entity, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        end_entity: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.trust.verify_tls13_signature(message, end_entity, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.trust.algorithms.supported_schemes()
    }
}

#[derive(Debug)]
pub(super) struct ClientVerifier {
    trust: TrustStore,
    issuers: Vec<DistinguishedName>,
    admits_anonymous_clients: bool,
}

impl ClientVerifier {
    pub(super) fn new(trust: TrustStore, admits_anonymous_clients: bool) -> Self {
        let mut issuers = trust.roots.subjects();
        // A Java client sends a certificate only if the server lists its issuer. The issuer of a pinned certificate
        // may not be in the file, so it is added here.
        for issuer in trust.certificates.iter().filter_map(|der| certificate::issuer(der)) {
            if !issuers.iter().any(|listed| listed.as_ref() == issuer) {
                issuers.push(issuer.into());
            }
        }
        Self { trust, issuers, admits_anonymous_clients }
    }
}

impl ClientCertVerifier for ClientVerifier {
    fn client_auth_mandatory(&self) -> bool {
        !self.admits_anonymous_clients
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.issuers
    }

    fn verify_client_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.trust.verify(end_entity, intermediates, KeyUsage::client_auth(), now)?;
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        end_entity: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.trust.verify_tls12_signature(message, end_entity, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        end_entity: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.trust.verify_tls13_signature(message, end_entity, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.trust.algorithms.supported_schemes()
    }
}

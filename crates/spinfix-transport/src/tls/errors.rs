//! Error messages for TLS failures. Each gives the cause and the remedy.
//!
//! The loop truncates an error message to 240 bytes, including the host and port that come first. So each message
//! here has at most 170 bytes.

use std::borrow::Cow;
use std::io::{self, ErrorKind};

use rustls::pki_types::UnixTime;
use rustls::{
    AlertDescription as Alert, CertificateError, Connection, Error, InvalidMessage, PeerIncompatible,
};
use x509_cert::der::DateTime;

pub(super) const CLOSED_IN_HANDSHAKE: &str = "the peer closed the connection during the handshake; check that \
     it uses TLS on this port, allows our address and accepts our certificate";
const NO_CIPHER_SUITE: &str = "there is no cipher suite in common; the peer must enable TLS 1.3, or ECDHE \
     with AES-GCM or ChaCha20, such as ECDHE-RSA-AES128-GCM-SHA256";
const NO_VERSION: &str =
    "there is no TLS version in common; the peer must enable 1.2 or 1.3, and TLSVersions must allow it";
const DAMAGED: &str =
    "a record was damaged in transit; look for a proxy or firewall that changes the stream, then reconnect";
const PROTOCOL_VIOLATION: &str = "the peer violated the TLS protocol; ask it to update its TLS library, and look \
     for a proxy or firewall that changes the stream";

/// The stage at which a connection failed. The meaning of some alerts depends on it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TlsStage {
    /// No cipher suite has been agreed.
    Hello,
    Authentication,
    Open,
}

impl TlsStage {
    pub(super) fn of(connection: &Connection) -> Self {
        match connection.negotiated_cipher_suite() {
            None => Self::Hello,
            Some(_) if connection.is_handshaking() => Self::Authentication,
            Some(_) => Self::Open,
        }
    }
}

/// A TLS failure as an I/O error of the kind `InvalidData`.
pub(super) fn to_io_error(error: &Error, stage: TlsStage) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, message(error, stage).into_owned())
}

fn message(error: &Error, stage: TlsStage) -> Cow<'static, str> {
    Cow::Borrowed(match error {
        Error::InvalidCertificate(fault) => return certificate_message(fault),
        Error::AlertReceived(alert) => return alert_message(*alert, stage),
        Error::PeerIncompatible(incompatibility) => incompatibility_message(incompatibility),
        Error::NoCertificatesPresented => {
            "the peer showed no client certificate; it must send one that CertificationAuthoritiesFile \
             holds or has issued, or set NeedClientAuth=N"
        }
        Error::InvalidMessage(
            InvalidMessage::InvalidContentType | InvalidMessage::UnknownProtocolVersion,
        ) if stage == TlsStage::Hello => {
            "the peer does not speak TLS; check the port, and turn TLS on at the peer or off here (SocketUseSSL)"
        }
        Error::InvalidMessage(_) if stage == TlsStage::Open => DAMAGED,
        Error::DecryptError | Error::PeerSentOversizedRecord => DAMAGED,
        Error::InvalidMessage(_)
        | Error::InappropriateMessage { .. }
        | Error::InappropriateHandshakeMessage { .. }
        | Error::PeerMisbehaved(_) => PROTOCOL_VIOLATION,
        Error::EncryptError => {
            "the connection's keys have reached their usage limit; reconnect, and enable TLS 1.3 or ChaCha20 at the peer"
        }
        Error::FailedToGetCurrentTime => "this host's clock is before 1970; set it",
        Error::FailedToGetRandomBytes => {
            "this host provides no random bytes; allow the getrandom system call"
        }
        Error::General(cause) => {
            return format!("{cause:.90}; check CertificateFile and PrivateKeyFile").into();
        }
        _ => {
            "the TLS library failed; test the peer with `openssl s_client`, and compare both sides' settings"
        }
    })
}

fn incompatibility_message(incompatibility: &PeerIncompatible) -> &'static str {
    use PeerIncompatible::*;
    match incompatibility {
        // A client without an ECDHE suite lists no group, and a client older than TLS 1.2 lists no signature
        // algorithm. The messages name those causes.
        NoCipherSuitesInCommon => NO_CIPHER_SUITE,
        NoKxGroupsInCommon | NamedGroupsExtensionRequired | KeyShareExtensionRequired => {
            "there is no cipher suite or key exchange in common; the peer must enable ECDHE on X25519, P-256 \
             or P-384, with AES-GCM or ChaCha20"
        }
        ServerDoesNotSupportTls12Or13
        | ServerTlsVersionIsDisabledByOurConfig
        | SignatureAlgorithmsExtensionRequired
        | SupportedVersionsExtensionRequired
        | Tls12NotOffered
        | Tls12NotOfferedOrEnabled => NO_VERSION,
        NoSignatureSchemesInCommon | NoCertificateRequestSignatureSchemesInCommon => {
            "no cipher suite or signature algorithm of the peer works with our key; use an RSA key in \
             CertificateFile, or have the peer enable our key's algorithm"
        }
        _ => "the peer's TLS lacks a feature that ours needs; ask it to update its TLS library",
    }
}

fn certificate_message(fault: &CertificateError) -> Cow<'static, str> {
    Cow::Borrowed(match fault {
        CertificateError::ExpiredContext { not_after, .. } => {
            let date = date(*not_after);
            return format!("the peer's certificate expired on {date}; it must renew it").into();
        }
        CertificateError::NotValidYetContext { not_before, .. } => {
            let date = date(*not_before);
            return format!("the peer's certificate is not valid before {date}; check this host's clock")
                .into();
        }
        CertificateError::NotValidForNameContext { expected, presented } => {
            let start = format!("the certificate is not valid for name \"{:.44}\"", expected.to_str());
            return match presented.first() {
                Some(name) => {
                    let name = name.escape_default().to_string();
                    format!("{start} but for \"{name:.44}\"; set ServerName to its name")
                }
                None => format!(
                    "{start}; it needs that subjectAltName, or pin it in CertificationAuthoritiesFile"
                ),
            }
            .into();
        }
        CertificateError::Expired => "the peer's certificate has expired; it must renew it",
        CertificateError::UnknownIssuer => {
            "the peer's certificate has no trusted issuer; add it, or its issuers, to \
             CertificationAuthoritiesFile"
        }
        CertificateError::BadSignature => {
            "a signature of the peer does not verify; check that CertificationAuthoritiesFile is current, \
             and that RSA keys have at least 2048 bits"
        }
        CertificateError::InvalidPurpose | CertificateError::InvalidPurposeContext { .. } => {
            "the extendedKeyUsage of the peer's certificate lacks serverAuth or clientAuth; have it issued \
             again, or pin it in CertificationAuthoritiesFile"
        }
        CertificateError::UnhandledCriticalExtension => {
            "the peer's certificate has an unknown critical extension; have it issued without that, or pin it in \
             CertificationAuthoritiesFile"
        }
        CertificateError::BadEncoding => "the peer's certificate is malformed; have it issued again",
        CertificateError::Other(other) => chain_message(other.0.downcast_ref()),
        _ => UNSUPPORTED_ALGORITHM,
    })
}

const UNSUPPORTED_ALGORITHM: &str = "the peer's certificate uses an unsupported algorithm, such as SHA-1; have \
     it issued with SHA-256 and RSA or P-256, or pin it in CertificationAuthoritiesFile";

fn chain_message(fault: Option<&webpki::Error>) -> &'static str {
    use webpki::Error::*;
    match fault {
        Some(CaUsedAsEndEntity) => {
            "the peer's certificate is marked as an authority's (CA:TRUE); have it issued without that, or \
             pin it in CertificationAuthoritiesFile"
        }
        Some(EndEntityUsedAsCa | UnsupportedCertVersion | PathLenConstraintViolated) => {
            "an issuer in the peer's chain is not marked as an authority (version 3, CA:TRUE) for it; add \
             that issuer to CertificationAuthoritiesFile"
        }
        Some(NameConstraintViolation) => {
            "the peer's certificate has a name that its authority may not issue; have it issued again, or \
             pin it in CertificationAuthoritiesFile"
        }
        Some(
            UnsupportedSignatureAlgorithmContext(_) | UnsupportedSignatureAlgorithmForPublicKeyContext(_),
        ) => UNSUPPORTED_ALGORITHM,
        _ => {
            "the peer's certificate chain is malformed or too long; have it issued again, or pin the \
             certificate in CertificationAuthoritiesFile"
        }
    }
}

fn alert_message(alert: Alert, stage: TlsStage) -> Cow<'static, str> {
    Cow::Borrowed(match alert {
        Alert::HandshakeFailure | Alert::InsufficientSecurity if stage == TlsStage::Hello => {
            "the peer refused our hello: no cipher suite in common, a wrong ServerName, or a key that is not RSA, \
             P-256 or P-384; it must enable TLS 1.3, or ECDHE with AES-GCM"
        }
        Alert::InsufficientSecurity => NO_CIPHER_SUITE,
        Alert::HandshakeFailure => {
            "the peer aborted the handshake; it may require a client certificate, so check CertificateFile"
        }
        Alert::ProtocolVersion => NO_VERSION,
        Alert::CertificateRequired | Alert::NoCertificate => {
            "the peer requires a client certificate; set CertificateFile and PrivateKeyFile"
        }
        Alert::CertificateExpired => {
            "the peer says that our certificate has expired or is not valid yet; renew CertificateFile, or \
             check the peer's clock"
        }
        Alert::CertificateRevoked => {
            "the peer says that our certificate is revoked; get a new CertificateFile"
        }
        Alert::UnknownCA => {
            "the peer does not trust the issuer of our certificate; give it our certificate or our \
             authority's, and put any intermediates in CertificateFile"
        }
        Alert::BadCertificate | Alert::UnsupportedCertificate | Alert::CertificateUnknown => {
            "the peer refuses our certificate, or got none; check that it trusts CertificateFile, and that \
             the certificate has the right name, version and usage"
        }
        Alert::DecryptError => {
            "the peer cannot verify our certificate's signature; check that it has our current certificate \
             or authority"
        }
        Alert::AccessDenied => "the peer denies us access; ask it to allow our certificate and address",
        Alert::UnrecognisedName => "the peer does not know the name that we asked for; correct ServerName",
        Alert::BadRecordMac | Alert::DecryptionFailed | Alert::RecordOverflow => DAMAGED,
        Alert::CloseNotify | Alert::UserCanceled => CLOSED_IN_HANDSHAKE,
        Alert::InternalError => "the peer reports an internal error in its TLS; ask it for its log",
        other => {
            return format!("the peer ended TLS with alert {}; ask it for its log", u8::from(other)).into();
        }
    })
}

fn date(time: UnixTime) -> String {
    DateTime::from_unix_duration(std::time::Duration::from_secs(time.as_secs()))
        .map_or_else(|_| "an unknown date".into(), |date| date.to_string())
}

#[cfg(test)]
mod tests {
    use rustls::PeerMisbehaved;

    use super::*;
    use crate::tls_config::verifier::to_rustls_error;

    #[test]
    fn every_message_has_a_remedy_and_fits_after_a_host_and_port() {
        use webpki::Error::*;
        let time = UnixTime::now();
        let long = ["a".repeat(60), "b".repeat(60)].join(".");
        let named = |presented| CertificateError::NotValidForNameContext {
            expected: long.clone().try_into().unwrap(),
            presented,
        };
        let certificates = [
            BadDer,
            CertExpired { time, not_after: time },
            CertNotValidYet { time, not_before: time },
            InvalidCertValidity,
            UnknownIssuer,
            InvalidSignatureForPublicKey,
            EmptyEkuExtension,
            UnsupportedCriticalExtension,
            CaUsedAsEndEntity,
            EndEntityUsedAsCa,
            NameConstraintViolation,
            MaximumPathDepthExceeded,
        ];
        let others = [
            named(vec![]).into(),
            named(vec!["é".repeat(200)]).into(),
            CertificateError::Revoked.into(),
            PeerIncompatible::NoCipherSuitesInCommon.into(),
            PeerIncompatible::NoKxGroupsInCommon.into(),
            PeerIncompatible::NoSignatureSchemesInCommon.into(),
            PeerIncompatible::NullCompressionRequired.into(),
            PeerMisbehaved::BadCertChainExtensions.into(),
            InvalidMessage::InvalidContentType.into(),
            Error::NoCertificatesPresented,
            Error::EncryptError,
            Error::General(long.clone()),
            Error::NoApplicationProtocol,
        ];
        let alerts = (0..=u8::MAX).map(|number| Error::AlertReceived(number.into()));
        for error in certificates.map(to_rustls_error).into_iter().chain(others).chain(alerts) {
            for stage in [TlsStage::Hello, TlsStage::Authentication, TlsStage::Open] {
                let text = message(&error, stage);
                assert!(text.len() <= 170 && text.contains("; ") && !text.contains("Other"), "{text}");
            }
        }
    }
}

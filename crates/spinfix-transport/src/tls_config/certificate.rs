//! Reads fields of X.509 certificates, and verifies chains, including those of version 1 certificates.

use rustls::pki_types::{
    AlgorithmIdentifier, CertificateDer, InvalidSignature, ServerName, SignatureVerificationAlgorithm,
    SubjectPublicKeyInfoDer, TrustAnchor, UnixTime,
};
use webpki::{EndEntityCert, Error, KeyUsage};
use x509_cert::Certificate;
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::{Decode, Encode, Tag};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, NameConstraints, SubjectAltName};

/// The DER of the `version` field for version 3. A version 1 certificate has no such field.
const VERSION_3: [u8; 5] = [0xa0, 3, 2, 1, 2];

/// A certificate's subject names. A certificate that cannot be parsed has none.
#[derive(Debug, Default)]
pub(crate) struct SubjectNames {
    common: Option<String>,
    dns: Vec<String>,
    has_subject_alt_name: bool,
}

impl SubjectNames {
    pub(crate) fn of(der: &[u8]) -> Self {
        let Ok(certificate) = Certificate::from_der(der) else { return Self::default() };
        let fields = certificate.tbs_certificate();
        let extension = fields.get_extension::<SubjectAltName>();
        let has_subject_alt_name = !matches!(extension, Ok(None));
        let alternatives = extension.ok().flatten().into_iter().flat_map(|(_, names)| names.0);
        let dns = |name| if let GeneralName::DnsName(name) = name { Some(name.to_string()) } else { None };
        Self {
            common: fields.subject().common_name().ok().flatten().map(|name| name.value().into_owned()),
            dns: alternatives.filter_map(dns).collect(),
            has_subject_alt_name,
        }
    }

    pub(super) fn has_subject_alt_name(&self) -> bool {
        self.has_subject_alt_name
    }

    /// Whether the common name is `wanted`. As in OpenSSL, it counts only if there is no subjectAltName.
    pub(super) fn common_name_matches(&self, wanted: &ServerName<'_>) -> bool {
        let Some(common) = self.common.as_ref().filter(|_| !self.has_subject_alt_name) else { return false };
        match (common.strip_prefix("*."), wanted) {
            (Some(domain), ServerName::DnsName(name)) => {
                let parent = name.as_ref().split_once('.').map(|(_, parent)| parent);
                domain.contains('.') && parent.is_some_and(|parent| parent.eq_ignore_ascii_case(domain))
            }
            _ => common.eq_ignore_ascii_case(&wanted.to_str()),
        }
    }

    /// The common name, and then the DNS names.
    pub(crate) fn into_vec(self) -> Vec<String> {
        self.common.into_iter().chain(self.dns).collect()
    }

    /// The name to show when a server's certificate is for another host.
    pub(super) fn host(&self) -> Option<&str> {
        self.dns.first().or(self.common.as_ref().filter(|_| !self.has_subject_alt_name)).map(String::as_str)
    }
}

/// Whether one of the names in the certificate's subjectAltName is `wanted`.
pub(super) fn has_alternative_name(der: &CertificateDer<'_>, wanted: &ServerName<'_>) -> bool {
    EndEntityCert::try_from(der).is_ok_and(|parsed| parsed.verify_is_valid_for_subject_name(wanted).is_ok())
}

/// The public key of a certificate of any version.
pub(super) fn public_key(der: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
    webpki::anchor_from_trusted_cert(der).map(|anchor| webpki::spki_for_anchor(&anchor))
}

/// The issuer's distinguished name, in DER.
pub(super) fn issuer(der: &[u8]) -> Option<Vec<u8>> {
    Certificate::from_der(der).ok()?.tbs_certificate().issuer().to_der().ok()
}

pub(super) fn is_self_issued(der: &[u8]) -> bool {
    Certificate::from_der(der)
        .is_ok_and(|parsed| parsed.tbs_certificate().issuer() == parsed.tbs_certificate().subject())
}

/// Whether the certificate has CA:FALSE. One without basicConstraints, such as any of version 1, may be a CA.
pub(super) fn is_end_entity(der: &[u8]) -> bool {
    let constraints =
        |parsed: Certificate| parsed.tbs_certificate().get_extension::<BasicConstraints>().ok()?;
    Certificate::from_der(der).ok().and_then(constraints).is_some_and(|(_, constraints)| !constraints.ca)
}

pub(super) fn check_dates(der: &[u8], time: UnixTime) -> Result<(), Error> {
    let certificate = Certificate::from_der(der).map_err(|_| Error::BadDer)?;
    let validity = certificate.tbs_certificate().validity();
    let [not_before, not_after] = [validity.not_before, validity.not_after]
        .map(|date| UnixTime::since_unix_epoch(date.to_unix_duration()));
    if time < not_before {
        Err(Error::CertNotValidYet { time, not_before })
    } else if time > not_after {
        Err(Error::CertExpired { time, not_after })
    } else {
        Ok(())
    }
}

/// A chain that leads to a trusted certificate.
pub(super) struct VerifiedChain {
    /// Whether a CA in the chain restricts the names that it may certify.
    pub(super) has_name_constraints: bool,
}

pub(super) fn verify_chain(
    end_entity: &CertificateDer<'_>,
    intermediates: &[CertificateDer<'_>],
    anchors: &[TrustAnchor<'_>],
    algorithms: &[&'static dyn SignatureVerificationAlgorithm],
    usage: KeyUsage,
    now: UnixTime,
) -> Result<VerifiedChain, Error> {
    let verify = |end_entity: &CertificateDer<'_>, algorithms: &[&dyn SignatureVerificationAlgorithm]| {
        let parsed = EndEntityCert::try_from(end_entity)?;
        let path = parsed.verify_for_usage(algorithms, anchors, intermediates, now, usage, None, None)?;
        let has_name_constraints = path.anchor().name_constraints.is_some()
            || path.intermediate_certificates().any(|issuer| may_constrain_names(&issuer.der()));
        Ok(VerifiedChain { has_name_constraints })
    };
    let Some(upgraded) = UpgradedCertificate::from_version_1(end_entity) else {
        return verify(end_entity, algorithms);
    };
    let adapted: Vec<_> = algorithms
        .iter()
        .map(|algorithm| OriginalBytesVerifier { algorithm: *algorithm, upgraded: &upgraded })
        .collect();
    verify(&upgraded.certificate, &adapted.iter().map(|algorithm| algorithm as _).collect::<Vec<_>>())
}

fn may_constrain_names(der: &[u8]) -> bool {
    !Certificate::from_der(der)
        .is_ok_and(|parsed| matches!(parsed.tbs_certificate().get_extension::<NameConstraints>(), Ok(None)))
}

/// A version 1 certificate, rewritten as one of version 3 without extensions.
///
/// `openssl x509 -req` makes version 1 certificates, which webpki does not parse. webpki gets this copy instead, so
/// that all its checks apply. [`OriginalBytesVerifier`] then verifies the issuer's signature over the original bytes.
#[derive(Debug)]
struct UpgradedCertificate {
    certificate: CertificateDer<'static>,
    /// The `tbsCertificate` of the copy.
    fields: Vec<u8>,
    original_fields: Vec<u8>,
}

impl UpgradedCertificate {
    fn from_version_1(der: &[u8]) -> Option<Self> {
        let parsed = Certificate::from_der(der).ok()?;
        let content = AnyRef::from_der(der).ok()?.value();
        let (original, signature) = AnyRef::from_der_partial(content).ok()?;
        if original.value().starts_with(&VERSION_3[..1]) || parsed.tbs_certificate().extensions().is_some() {
            return None;
        }
        let sequence = |parts: [&[u8]; 2]| AnyRef::new(Tag::Sequence, &parts.concat()).ok()?.to_der().ok();
        let fields = sequence([&VERSION_3, original.value()])?;
        let certificate = sequence([&fields, signature])?.into();
        Some(Self { certificate, fields, original_fields: content.strip_suffix(signature)?.to_vec() })
    }
}

/// A signature algorithm that substitutes the original `tbsCertificate` for that of the [`UpgradedCertificate`] copy.
#[derive(Debug)]
struct OriginalBytesVerifier<'a> {
    algorithm: &'static dyn SignatureVerificationAlgorithm,
    upgraded: &'a UpgradedCertificate,
}

impl SignatureVerificationAlgorithm for OriginalBytesVerifier<'_> {
    fn verify_signature(&self, key: &[u8], message: &[u8], signature: &[u8]) -> Result<(), InvalidSignature> {
        let signed = if message == self.upgraded.fields { &self.upgraded.original_fields } else { message };
        self.algorithm.verify_signature(key, signed, signature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.signature_alg_id()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_in_a_common_name_stands_for_one_label() {
        let matches = |common: &str, wanted: &str| {
            let names = SubjectNames { common: Some(common.into()), ..SubjectNames::default() };
            names.common_name_matches(&wanted.try_into().unwrap())
        };
        assert!(matches("*.venue.test", "FIX.Venue.test") && matches("127.0.0.1", "127.0.0.1"));
        for (common, wanted) in [
            ("*.venue.test", "venue.test"),
            ("*.venue.test", "a.b.venue.test"),
            ("*.test", "venue.test"),
            ("*.0.0.1", "127.0.0.1"),
        ] {
            assert!(!matches(common, wanted), "{common} for {wanted}");
        }
    }
}

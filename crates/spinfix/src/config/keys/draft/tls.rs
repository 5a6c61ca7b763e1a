//! The draft of a session's TLS settings.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use spinfix_session::Role;
use spinfix_transport::TlsSettings;

use crate::config::keys::value::tls_versions::ExcludedVersions;
use crate::config::model::TlsConfig;

#[derive(Default)]
pub(crate) struct TlsDraft {
    pub(crate) is_on: Option<bool>,
    pub(crate) certificate: Option<PathBuf>,
    pub(crate) key: Option<PathBuf>,
    pub(crate) authorities: Option<PathBuf>,
    pub(crate) needs_client_certificate: Option<bool>,
    /// Another engine's form of `NeedClientAuth`. It does not turn TLS on, and `ClientCertificateName` overrides it.
    pub(crate) verifies_clients: Option<bool>,
    pub(crate) client_names: Vec<String>,
    pub(crate) server_name: Option<String>,
    pub(crate) excluded: Option<ExcludedVersions>,
    pub(crate) needs_1_3: Option<bool>,
    pub(crate) handshake_timeout: Option<Duration>,
    pub(crate) record_limit: Option<u64>,
}

impl TlsDraft {
    pub(crate) fn is_used(&self) -> bool {
        let has_file = self.certificate.is_some() || self.key.is_some() || self.authorities.is_some();
        self.is_on
            .unwrap_or(has_file || self.needs_client_certificate.unwrap_or(!self.client_names.is_empty()))
    }

    fn requires_client_certificate(&self) -> bool {
        let by_default = self.verifies_clients.unwrap_or(self.authorities.is_some());
        self.needs_client_certificate.unwrap_or(by_default || !self.client_names.is_empty())
    }

    fn has_conflicting_versions(&self) -> bool {
        self.needs_1_3 == Some(true) && self.excluded.is_some_and(|excluded| excluded.v1_3)
    }

    /// Warnings about combinations of keys. Those about other engines apply only to a `.cfg` file.
    pub(crate) fn warnings(&self, role: Role, is_toml: bool) -> Vec<String> {
        let is_ported_acceptor = self.is_used() && role == Role::Acceptor && !is_toml;
        let checks_default_name = self.requires_client_certificate() && self.client_names.is_empty();
        let has_tls_settings = self.server_name.is_some()
            || self.excluded.is_some()
            || self.needs_1_3.is_some()
            || self.verifies_clients == Some(true);
        let warnings = [
            (
                has_tls_settings && self.is_on.is_none() && !self.is_used(),
                "this session has settings for TLS and no SocketUseSSL, so they are ignored and it is not \
                 encrypted; set SocketUseSSL to Y or N",
            ),
            (
                self.is_used() && self.has_conflicting_versions(),
                "SocketMinimumTLSVersion is ignored, since this session's other settings leave out TLS 1.3; \
                 TLS 1.2 is used",
            ),
            (
                is_ported_acceptor
                    && checks_default_name
                    && self.needs_client_certificate.or(self.verifies_clients).is_none(),
                "with a CertificationAuthoritiesFile this acceptor requires a client certificate, which QuickFIX \
                 does only with CertificateVerifyLevel=1; set NeedClientAuth to Y or N",
            ),
            (
                is_ported_acceptor && checks_default_name,
                "a client certificate must be pinned or have this session's TargetCompID as its name, whereas \
                 other engines accept any certificate from the authority; set ClientCertificateName to its name, \
                 or to *",
            ),
            (
                is_ported_acceptor && self.server_name.is_some(),
                "this acceptor refuses clients that do not send its ServerName (SNI), whereas QuickFIX/J and \
                 QuickFIX/Go use that name only to dial; remove the key if clients send no name",
            ),
        ];
        warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text.to_owned()).collect()
    }

    /// Checks the settings together. Returns `None` if TLS is off.
    pub(crate) fn finish(self, role: Role, target_comp_id: &str) -> Result<Option<TlsConfig>, String> {
        if !self.is_used() {
            return Ok(None);
        }
        let requires_certificate = role == Role::Acceptor && self.requires_client_certificate();
        let needs_1_3 = self.needs_1_3 == Some(true) && !self.has_conflicting_versions();
        let excluded = self.excluded.unwrap_or_default();
        let mut settings = TlsSettings {
            authorities: self.authorities,
            checks_pinned_name: role == Role::Initiator && self.server_name.is_some(),
            without_1_2: excluded.v1_2,
            without_1_3: excluded.v1_3,
            record_limit: self.record_limit,
            ..TlsSettings::default()
        };
        match self.certificate {
            Some(chain) => settings.certificates.push((chain.clone(), self.key.unwrap_or(chain))),
            None if role == Role::Acceptor || self.key.is_some() => {
                return Err("this session's TLS needs a CertificateFile".into());
            }
            None => {}
        }
        let are_client_names_given = !self.client_names.is_empty();
        let client_names = match (requires_certificate, self.client_names) {
            (true, _) if settings.authorities.is_none() => {
                return Err(
                    "to check client certificates, this session needs a CertificationAuthoritiesFile".into(),
                );
            }
            (true, names) if names.is_empty() => vec![target_comp_id.to_owned()],
            (true, names) => names,
            (false, names) if role == Role::Acceptor && !names.is_empty() => {
                return Err("this session has a ClientCertificateName, which NeedClientAuth=N leaves \
                            unchecked; remove one of them"
                    .into());
            }
            (false, _) => Vec::new(),
        };
        Ok(Some(TlsConfig {
            settings,
            server_name: self.server_name,
            client_names,
            are_client_names_given,
            unnamed_clients: Arc::default(),
            needs_1_3,
            handshake_timeout: self.handshake_timeout.unwrap_or(Duration::from_secs(5)),
        }))
    }
}

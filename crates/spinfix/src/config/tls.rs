//! The settings of TLS.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use spinfix_transport::{TlsOptions, TlsSettings};

use super::Diagnostic;
use super::diagnostic::Report;
use super::document::folded;
use super::key::{Key, keys};
use super::session::{Draft, Endpoint, SessionConfig};
use crate::Role;

#[derive(Default)]
pub(super) struct TlsDraft {
    is_on: Option<bool>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    settings: TlsSettings,
    needs_client_certificate: Option<bool>,
    client_names: Vec<String>,
    server_name: Option<String>,
    handshake_timeout: Option<Duration>,
}

#[derive(Clone, Debug)]
pub(crate) struct TlsConfig {
    settings: TlsSettings,
    /// The name that an initiator expects, or that an acceptor must be asked for.
    pub(crate) server_name: Option<String>,
    /// An acceptor's peer must show a certificate with one of these names. `*` stands for any.
    pub(crate) client_names: Vec<String>,
    pub(crate) handshake_timeout: Duration,
}

pub(super) const KEYS: &[Key<Draft>] = keys! {
    "SocketUseSSL UseTLS UseSSL SSLEnable", "Y if a file below is named", "Use TLS."
        => |d, v| d.tls.is_on = Some(v.flag()?);
    "CertificateFile SocketCertificateFile", "none", "Our certificate chain, in PEM. An acceptor needs one."
        => |d, v| d.tls.certificate = Some(v.input_file()?);
    "PrivateKeyFile SocketPrivateKeyFile", "the certificate's file", "Its private key, in PEM and not encrypted."
        => |d, v| d.tls.key = Some(v.input_file()?);
    "ServerCertificateFile", "none", "`CertificateFile`, for acceptors only."
        => |d, v| d.tls.certificate = of_role(d, Role::Acceptor, v.input_file()?).or(d.tls.certificate.take());
    "ServerCertificateKeyFile", "none", "`PrivateKeyFile`, for acceptors only."
        => |d, v| d.tls.key = of_role(d, Role::Acceptor, v.input_file()?).or(d.tls.key.take());
    "ClientCertificateFile", "none", "`CertificateFile`, for initiators only."
        => |d, v| d.tls.certificate = of_role(d, Role::Initiator, v.input_file()?).or(d.tls.certificate.take());
    "ClientCertificateKeyFile", "none", "`PrivateKeyFile`, for initiators only."
        => |d, v| d.tls.key = of_role(d, Role::Initiator, v.input_file()?).or(d.tls.key.take());
    "CertificationAuthoritiesFile SocketCAFile", "an initiator trusts the host's", "The certificates to trust, in PEM: authorities, or a server's own."
        => |d, v| d.tls.settings.authorities = Some(v.input_file()?);
    "NeedClientAuth", "Y if authorities are named", "An acceptor demands a client certificate."
        => |d, v| d.tls.needs_client_certificate = Some(v.flag()?);
    "ClientCertificateName", "`TargetCompID`", "The common or DNS names of which that certificate must have one. `*` allows any."
        => |d, v| d.tls.client_names = v.list("names", |name| Some(name.to_owned()))?;
    "ServerName SocketServerName SNIHostName", "the host that is dialled", "The name that an initiator asks for (SNI) and checks. An acceptor that has one demands to be asked for it."
        => |d, v| d.tls.server_name = Some(v.text()?);
    "TLSVersions EnabledProtocols", "`1.2, 1.3`", "The versions to offer."
        => |d, v| {
            let versions = v.list("1.2 or 1.3", |text| ["1.2", "1.3"].into_iter().find(|version| folded(text).trim_start_matches("tlsv") == *version))?;
            (d.tls.settings.without_1_2, d.tls.settings.without_1_3) = (!versions.contains(&"1.2"), !versions.contains(&"1.3"))
        };
    "TLSHandshakeTimeout", "5", "Seconds that a handshake may take."
        => |d, v| d.tls.handshake_timeout = Some(v.seconds()?);
};

fn of_role(draft: &Draft, role: Role, path: PathBuf) -> Option<PathBuf> {
    (draft.settings.role == role).then_some(path)
}

impl TlsDraft {
    pub(super) fn finish(self, role: Role, target_comp_id: &str) -> Result<Option<TlsConfig>, String> {
        let mut settings = self.settings;
        let demands_certificate = self
            .needs_client_certificate
            .unwrap_or(settings.authorities.is_some() || !self.client_names.is_empty());
        if !self.is_on.unwrap_or(
            self.certificate.is_some()
                || self.key.is_some()
                || settings.authorities.is_some()
                || demands_certificate,
        ) {
            let has_terms = self.server_name.is_some() || settings.without_1_2 || settings.without_1_3;
            if has_terms && self.is_on.is_none() {
                return Err(
                    "this session has settings for TLS, and no SocketUseSSL to turn it on or off".into()
                );
            }
            return Ok(None);
        }
        match self.certificate {
            Some(chain) => settings.certificates.push((chain.clone(), self.key.unwrap_or(chain))),
            None if role == Role::Acceptor || self.key.is_some() => {
                return Err("this session's TLS needs a CertificateFile".into());
            }
            None => {}
        }
        let client_names = match (role == Role::Acceptor && demands_certificate, self.client_names) {
            (true, _) if settings.authorities.is_none() => {
                return Err(
                    "to check client certificates, this session needs a CertificationAuthoritiesFile".into(),
                );
            }
            (true, names) if names.is_empty() => vec![target_comp_id.to_owned()],
            (true, names) => names,
            (false, names) if role == Role::Acceptor && !names.is_empty() => {
                return Err(
                    "this session has a ClientCertificateName, which NeedClientAuth=N leaves unchecked; remove one of them"
                        .into(),
                );
            }
            (false, _) => Vec::new(),
        };
        let handshake_timeout = self.handshake_timeout.unwrap_or(Duration::from_secs(5));
        Ok(Some(TlsConfig { settings, server_name: self.server_name, client_names, handshake_timeout }))
    }
}

/// Reads the files, and gives every endpoint its TLS. Acceptors that share a port share one handshake.
pub(super) fn load(sessions: &mut [SessionConfig], report: &Report) -> Result<(), Diagnostic> {
    let mut ports = HashMap::<_, Option<TlsSettings>>::new();
    for session in sessions.iter() {
        let Endpoint::Listen(address) = session.endpoint else { continue };
        let ours = session.tls.as_ref().map(|tls| TlsSettings {
            admits_anonymous_clients: tls.client_names.is_empty(),
            ..tls.settings.clone()
        });
        let shared = ports.entry(address).or_insert_with(|| ours.clone());
        let terms = |tls: &TlsSettings| (tls.authorities.clone(), tls.without_1_2, tls.without_1_3);
        if shared.as_ref().map(terms) != ours.as_ref().map(terms) {
            return Err(report.error(
                session.line,
                format!(
                    "the sessions on {address} must agree on using TLS, on its versions and on whom to trust"
                ),
            ));
        }
        if let (Some(shared), Some(ours)) = (shared, ours) {
            shared.admits_anonymous_clients |= ours.admits_anonymous_clients;
            let new: Vec<_> =
                ours.certificates.into_iter().filter(|pair| !shared.certificates.contains(pair)).collect();
            shared.certificates.extend(new);
        }
    }

    let mut loaded = HashMap::new();
    for session in sessions {
        let Some(tls) = &session.tls else { continue };
        let failed = |cause| report.error(session.line, cause);
        let mut options = |is_server, settings: &TlsSettings| {
            let make = || if is_server { TlsOptions::server(settings) } else { TlsOptions::client(settings) };
            loaded.entry((is_server, settings.clone())).or_insert_with(make).clone().map_err(failed)
        };
        match &mut session.endpoint {
            Endpoint::Listen(address) => {
                session.socket.tls =
                    ports[address].as_ref().map(|shared| options(true, shared)).transpose()?
            }
            Endpoint::Dial { hosts, .. } => {
                for host in hosts {
                    let name = tls.server_name.as_ref().unwrap_or(&host.name);
                    host.socket.tls = Some(options(false, &tls.settings)?.expecting(name).map_err(failed)?);
                }
            }
        }
    }
    Ok(())
}

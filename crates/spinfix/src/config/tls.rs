//! The settings of TLS.

mod versions;

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use spinfix_session::DisconnectReason::TlsFailed;
use spinfix_session::{Disconnect, Role};
use spinfix_transport::{TlsOptions, TlsPeer, TlsSettings};

use self::versions::Excluded;
use super::Diagnostic;
use super::diagnostic::Report;
use super::document::folded;
use super::key::{Key, keys};
use super::session::{Draft, Endpoint, SessionConfig};
use super::value::{Parsed, Value};

#[derive(Default)]
pub(super) struct TlsDraft {
    is_on: Option<bool>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    authorities: Option<PathBuf>,
    needs_client_certificate: Option<bool>,
    /// The same, by another engine's key. It does not turn TLS on, and gives way to `ClientCertificateName`.
    verifies_clients: Option<bool>,
    client_names: Vec<String>,
    server_name: Option<String>,
    excluded: Option<Excluded>,
    needs_1_3: Option<bool>,
    handshake_timeout: Option<Duration>,
    record_limit: Option<u64>,
}

#[derive(Clone, Debug)]
pub(crate) struct TlsConfig {
    settings: TlsSettings,
    /// The name that an initiator expects, or that an acceptor must be asked for.
    pub(crate) server_name: Option<String>,
    /// An acceptor's peer must show a certificate with one of these names. `*` stands for any.
    pub(crate) client_names: Vec<String>,
    /// Whether those names are the user's, and not the `TargetCompID`.
    are_client_names_given: bool,
    /// Pinned certificates that pass without one of those names, in DER.
    unnamed_clients: Arc<HashSet<Vec<u8>>>,
    /// Its port may allow 1.2 for another session.
    needs_1_3: bool,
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
    "CertificationAuthoritiesFile SocketCAFile", "an initiator trusts the host's", "The certificates to trust, in PEM: authorities, or peers' own, which are then pinned."
        => |d, v| d.tls.authorities = Some(v.input_file()?);
    "NeedClientAuth", "Y if authorities are named", "An acceptor demands a client certificate."
        => |d, v| d.tls.needs_client_certificate = Some(v.flag()?);
    "SSLRequireClientCertificate", "none", "QuickFIX/n's `NeedClientAuth`."
        => |d, v| d.tls.verifies_clients = read_term(d, v, Value::flag)?;
    "CertificateVerifyLevel", "none", "QuickFIX's `NeedClientAuth`, as 0 or 1. An initiator always verifies."
        => |d, v| d.tls.verifies_clients = read_term(d, v, |v| verify_level(v, d.settings.role))?.flatten().or(d.tls.verifies_clients);
    "ClientCertificateName", "`TargetCompID`, or a pinned certificate", "The common or DNS names of which that certificate must have one. `*` allows any."
        => |d, v| d.tls.client_names = v.list("names", |name| Some(name.to_owned()))?;
    "SSLServerName", "none", "`ServerName`, for initiators only."
        => |d, v| d.tls.server_name = of_role(d, Role::Initiator, v.text()?).filter(|name| !is_off(name));
    "ServerName SocketServerName SNIHostName", "the host that is dialled", "The name that an initiator asks for (SNI) and checks. An acceptor that has one demands to be asked for it."
        => |d, v| d.tls.server_name = Some(v.text()?);
    "SSLProtocol SSLProtocols", "none", "`TLSVersions`, as QuickFIX (`all -TLSv1_3`) and QuickFIX/n (`Tls12`) write it."
        => |d, v| if !is_off(&v.text()?) { d.tls.excluded = read_term(d, v, versions::list)? };
    "TLSVersions EnabledProtocols", "`1.2, 1.3`", "The versions to offer."
        => |d, v| d.tls.excluded = read_term(d, v, versions::list)?;
    "SocketMinimumTLSVersion", "`1.2`", "The lowest version to accept."
        => |d, v| d.tls.needs_1_3 = read_term(d, v, versions::minimum_is_1_3)?;
    "TLSHandshakeTimeout", "5", "Seconds that a handshake may take."
        => |d, v| d.tls.handshake_timeout = Some(v.seconds()?);
    "TLSRecordLimit", "15728640", "On TLS 1.2 with AES-GCM, the records after which the session logs out, to get new keys with its next connection."
        => |d, v| d.tls.record_limit = Some(v.number(16..=15_728_640)?);
};

fn of_role<T>(draft: &Draft, role: Role, value: T) -> Option<T> {
    (draft.settings.role == role).then_some(value)
}

/// Reads a key that does not itself turn TLS on. While TLS is off, a bad value is only a warning.
fn read_term<'a, T>(
    draft: &Draft,
    value: &mut Value<'a>,
    read: impl FnOnce(&mut Value<'a>) -> Parsed<T>,
) -> Parsed<Option<T>> {
    match read(value) {
        outcome if draft.tls.is_used() => outcome.map(Some),
        Ok(term) => {
            value.warning = None;
            Ok(Some(term))
        }
        Err(cause) => {
            value.ignore(&format!("TLS is off, and it {cause}"));
            Ok(None)
        }
    }
}

/// These values turn off any key of another engine.
fn is_off(text: &str) -> bool {
    matches!(&*folded(text), "n" | "no" | "false")
}

fn verify_level(value: &mut Value<'_>, role: Role) -> Parsed<Option<bool>> {
    if is_off(&value.text()?) {
        return Ok(None);
    }
    let level = value.number(0..=2)?;
    value.warning = match (role, level) {
        (Role::Initiator, 0) => Some(
            "is 0, but an initiator always verifies the server; name its certificate in CertificationAuthoritiesFile"
                .into(),
        ),
        (Role::Acceptor, 2) => Some("is 2, which in QuickFIX only asks for a certificate; here one is demanded".into()),
        _ => None,
    };
    Ok(Some(level > 0))
}

impl TlsDraft {
    fn is_used(&self) -> bool {
        let has_file = self.certificate.is_some() || self.key.is_some() || self.authorities.is_some();
        self.is_on
            .unwrap_or(has_file || self.needs_client_certificate.unwrap_or(!self.client_names.is_empty()))
    }

    fn demands_client_certificate(&self) -> bool {
        let by_default = self.verifies_clients.unwrap_or(self.authorities.is_some());
        self.needs_client_certificate.unwrap_or(by_default || !self.client_names.is_empty())
    }

    fn has_clashing_versions(&self) -> bool {
        self.needs_1_3 == Some(true) && self.excluded.is_some_and(|excluded| excluded.v1_3)
    }

    /// What the keys say together. Only a `.cfg` file may have been written for another engine.
    pub(super) fn warnings(&self, role: Role, is_toml: bool) -> Vec<String> {
        let is_ported_acceptor = self.is_used() && role == Role::Acceptor && !is_toml;
        let checks_default_name = self.demands_client_certificate() && self.client_names.is_empty();
        let has_terms = self.server_name.is_some()
            || self.excluded.is_some()
            || self.needs_1_3.is_some()
            || self.verifies_clients == Some(true);
        let warnings = [
            (
                has_terms && self.is_on.is_none() && !self.is_used(),
                "this session has settings for TLS and no SocketUseSSL, so they are ignored and it is not \
                 encrypted; set SocketUseSSL to Y or N",
            ),
            (
                self.is_used() && self.has_clashing_versions(),
                "SocketMinimumTLSVersion is ignored, since this session's other settings leave out TLS 1.3; \
                 TLS 1.2 is used",
            ),
            (
                is_ported_acceptor
                    && checks_default_name
                    && self.needs_client_certificate.or(self.verifies_clients).is_none(),
                "with a CertificationAuthoritiesFile this acceptor demands a client certificate, which QuickFIX \
                 does only with CertificateVerifyLevel=1; set NeedClientAuth to Y or N",
            ),
            (
                is_ported_acceptor && checks_default_name,
                "a client certificate must be pinned or be for this session's TargetCompID, where other engines \
                 take any from the authority; set ClientCertificateName to its name, or to *",
            ),
            (
                is_ported_acceptor && self.server_name.is_some(),
                "this acceptor refuses clients that do not ask for its ServerName (SNI), where QuickFIX/J and \
                 QuickFIX/Go use that name only to dial; remove it if clients send none",
            ),
        ];
        warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text.to_owned()).collect()
    }

    pub(super) fn finish(self, role: Role, target_comp_id: &str) -> Result<Option<TlsConfig>, String> {
        if !self.is_used() {
            return Ok(None);
        }
        let demands_certificate = role == Role::Acceptor && self.demands_client_certificate();
        let needs_1_3 = self.needs_1_3 == Some(true) && !self.has_clashing_versions();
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
        let client_names = match (demands_certificate, self.client_names) {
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

impl TlsConfig {
    /// Whether an accepted connection's TLS is what this session demands. Its port may allow more.
    pub(crate) fn check_peer(&self, peer: Option<&TlsPeer>) -> Result<(), Disconnect> {
        let peer =
            peer.ok_or_else(|| TlsFailed.because("the connection has none; turn TLS on at the peer"))?;
        if self.needs_1_3 && peer.is_1_2 {
            return Err(
                TlsFailed.because("the peer uses TLS 1.2; it must enable 1.3 (SocketMinimumTLSVersion)")
            );
        }
        let asked = peer.server_name.as_deref();
        if let Some(ours) = &self.server_name
            && !asked.is_some_and(|asked| asked.eq_ignore_ascii_case(ours))
        {
            return Err(TlsFailed.because(format_args!(
                "the peer asked for {:.60}, and the session's ServerName is {ours:.60}; the peer must send that \
                 name (SNI), or remove the key",
                asked.unwrap_or("no name")
            )));
        }
        let is_named =
            |ours: &String| ours == "*" || peer.names.iter().any(|theirs| theirs.eq_ignore_ascii_case(ours));
        match (&self.client_names[..], &peer.certificate) {
            ([], _) => Ok(()),
            (_, None) => Err(TlsFailed
                .because("the peer showed no client certificate; it must send one, or set NeedClientAuth=N")),
            (ours, Some(shown)) if ours.iter().any(is_named) || self.unnamed_clients.contains(shown) => {
                Ok(())
            }
            // The remedy comes first, since long names are cut off.
            (ours, _) => Err(TlsFailed.because(format_args!(
                "if the client is the right one, add its name: the peer's certificate is for {:?}, and \
                 ClientCertificateName is {ours:?}",
                peer.names
            ))),
        }
    }
}

/// Reads the files, and gives every endpoint its TLS. Acceptors that share a port share one handshake.
pub(super) fn load(sessions: &mut [SessionConfig], report: &Report) -> Result<(), Diagnostic> {
    let ports = settings_by_port(sessions, report)?;
    let mut loaded = HashMap::new();
    for session in sessions.iter_mut() {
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
                let without_1_2 = tls.settings.without_1_2 || tls.needs_1_3;
                let settings = TlsSettings { without_1_2, ..tls.settings.clone() };
                for host in hosts {
                    let name = tls.server_name.as_ref().unwrap_or(&host.name);
                    host.socket.tls = Some(options(false, &settings)?.expecting(name).map_err(failed)?);
                }
            }
        }
    }
    admit_pinned_clients(sessions);
    Ok(())
}

/// What the handshake on each port allows: all that any of its sessions does.
fn settings_by_port(
    sessions: &[SessionConfig],
    report: &Report,
) -> Result<HashMap<SocketAddr, Option<TlsSettings>>, Diagnostic> {
    let (mut ports, mut with_1_2) = (HashMap::<_, Option<TlsSettings>>::new(), HashSet::new());
    for session in sessions {
        let Endpoint::Listen(address) = session.endpoint else { continue };
        let ours = session.tls.as_ref().map(|tls| TlsSettings {
            admits_anonymous_clients: tls.client_names.is_empty(),
            ..tls.settings.clone()
        });
        with_1_2.extend(session.tls.as_ref().filter(|tls| !tls.needs_1_3).map(|_| address));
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
            shared.record_limit = shared.record_limit.into_iter().chain(ours.record_limit).min();
            let new: Vec<_> =
                ours.certificates.into_iter().filter(|pair| !shared.certificates.contains(pair)).collect();
            shared.certificates.extend(new);
        }
    }
    for (address, settings) in &mut ports {
        settings.iter_mut().for_each(|settings| settings.without_1_2 |= !with_1_2.contains(address));
    }
    Ok(ports)
}

/// Lets pinned client certificates pass without a name, as far as that opens no session to another's client.
///
/// A certificate that has some session's name is for that session alone. A session takes only such a certificate
/// if the file has one for it, or if it has a `ClientCertificateName`.
fn admit_pinned_clients(sessions: &mut [SessionConfig]) {
    let demanded: HashSet<_> = (sessions.iter().filter_map(|session| session.tls.as_ref()))
        .flat_map(|tls| &tls.client_names)
        .map(|name| name.to_ascii_lowercase())
        .collect();
    let mut files = HashMap::new();
    for session in sessions {
        let (Some(tls), Some(options)) = (&mut session.tls, &session.socket.tls) else { continue };
        let (names, unnamed) = files.entry(tls.settings.authorities.clone()).or_insert_with(|| {
            let (mut names, mut unnamed) = (HashSet::new(), HashSet::new());
            for pinned in options.pinned_clients() {
                let its_names: Vec<_> = pinned.names.iter().map(|name| name.to_ascii_lowercase()).collect();
                if !its_names.iter().any(|name| demanded.contains(name)) {
                    unnamed.insert(pinned.der.clone());
                }
                names.extend(its_names);
            }
            (names, Arc::new(unnamed))
        });
        let has_its_own = tls.client_names.iter().any(|name| names.contains(&name.to_ascii_lowercase()));
        if !tls.are_client_names_given && !has_its_own {
            tls.unnamed_clients = Arc::clone(unnamed);
        }
    }
}

//! Loading the certificates and keys of all sessions.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;

use spinfix_transport::{TlsOptions, TlsSettings};

use crate::config::diagnostic::{Diagnostic, Diagnostics};
use crate::config::model::{Endpoint, SessionConfig};

/// After an error, drops the session that caused it and tries the others again, so that one run finds all errors.
pub(super) fn load_tls(sessions: &mut Vec<SessionConfig>, diagnostics: &mut Diagnostics) {
    while let Err(error) = load_all(sessions, diagnostics) {
        let count = sessions.len();
        sessions.retain(|session| Some(session.line) != error.line());
        diagnostics.add_error(error);
        if sessions.len() == count || diagnostics.is_full() {
            return;
        }
    }
}

/// Reads the certificates and keys, and sets the TLS options of every endpoint. Acceptors on one port share theirs.
fn load_all(sessions: &mut [SessionConfig], diagnostics: &Diagnostics) -> Result<(), Diagnostic> {
    let ports = settings_by_port(sessions, diagnostics)?;
    let mut loaded = HashMap::new();
    for session in sessions.iter_mut() {
        let Some(tls) = &session.tls else { continue };
        let failed = |cause| diagnostics.at(session.line, cause);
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

/// The TLS settings of each port. A port's handshake allows whatever any of its sessions allows.
fn settings_by_port(
    sessions: &[SessionConfig],
    diagnostics: &Diagnostics,
) -> Result<HashMap<SocketAddr, Option<TlsSettings>>, Diagnostic> {
    let mut ports = HashMap::<_, Option<TlsSettings>>::new();
    let mut with_1_2 = HashSet::new();
    for session in sessions {
        let Endpoint::Listen(address) = session.endpoint else { continue };
        let ours = session.tls.as_ref().map(|tls| TlsSettings {
            admits_anonymous_clients: tls.client_names.is_empty(),
            ..tls.settings.clone()
        });
        if session.tls.as_ref().is_some_and(|tls| !tls.needs_1_3) {
            with_1_2.insert(address);
        }
        let shared = ports.entry(address).or_insert_with(|| ours.clone());
        let shared_settings = |tls: &TlsSettings| (tls.authorities.clone(), tls.without_1_2, tls.without_1_3);
        if shared.as_ref().map(shared_settings) != ours.as_ref().map(shared_settings) {
            return Err(diagnostics.at(
                session.line,
                format!(
                    "the sessions on {address} must agree on using TLS, on its versions and on \
                     the certificates to trust"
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
        if let Some(settings) = settings {
            settings.without_1_2 |= !with_1_2.contains(address);
        }
    }
    Ok(ports)
}

/// Accepts pinned client certificates that lack the expected name, unless that would let one session's client log on to
/// another session.
///
/// A certificate that has the name which some session expects is valid only for that session. A session accepts no
/// certificate without its name if the file has one with its name, or if it sets `ClientCertificateName`.
fn admit_pinned_clients(sessions: &mut [SessionConfig]) {
    let expected_names: HashSet<_> = (sessions.iter().filter_map(|session| session.tls.as_ref()))
        .flat_map(|tls| &tls.client_names)
        .map(|name| name.to_ascii_lowercase())
        .collect();
    let mut files = HashMap::new();
    for session in sessions {
        let (Some(tls), Some(options)) = (&mut session.tls, &session.socket.tls) else { continue };
        let (names, unnamed) = files.entry(tls.settings.authorities.clone()).or_insert_with(|| {
            let mut names = HashSet::new();
            let mut unnamed = HashSet::new();
            for pinned in options.pinned_clients() {
                let its_names: Vec<_> = pinned.names.iter().map(|name| name.to_ascii_lowercase()).collect();
                if !its_names.iter().any(|name| expected_names.contains(name)) {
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

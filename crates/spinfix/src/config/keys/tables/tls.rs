//! The keys of TLS.

use spinfix_session::Role;

use crate::config::keys::draft::SessionDraft;
use crate::config::keys::key::{Key, keys};
use crate::config::keys::value::{Value, ValueResult, tls_versions};
use crate::config::syntax::normalized;

pub(crate) const TLS: &[Key<SessionDraft>] = keys! {
    "SocketUseSSL UseTLS UseSSL SSLEnable", "Y if a file below is named", "Use TLS."
        => |d, v| d.tls.is_on = Some(v.flag()?);
    "CertificateFile SocketCertificateFile", "none", "Our certificate chain, in PEM. An acceptor needs one."
        => |d, v| d.tls.certificate = Some(v.input_file()?);
    "PrivateKeyFile SocketPrivateKeyFile", "the certificate's file", "The certificate's private key, in PEM and not encrypted."
        => |d, v| d.tls.key = Some(v.input_file()?);
    "ServerCertificateFile", "none", "`CertificateFile`, for acceptors only."
        => |d, v| d.tls.certificate = for_role(d, Role::Acceptor, v.input_file()?).or(d.tls.certificate.take());
    "ServerCertificateKeyFile", "none", "`PrivateKeyFile`, for acceptors only."
        => |d, v| d.tls.key = for_role(d, Role::Acceptor, v.input_file()?).or(d.tls.key.take());
    "ClientCertificateFile", "none", "`CertificateFile`, for initiators only."
        => |d, v| d.tls.certificate = for_role(d, Role::Initiator, v.input_file()?).or(d.tls.certificate.take());
    "ClientCertificateKeyFile", "none", "`PrivateKeyFile`, for initiators only."
        => |d, v| d.tls.key = for_role(d, Role::Initiator, v.input_file()?).or(d.tls.key.take());
    "CertificationAuthoritiesFile SocketCAFile", "an initiator trusts the host's authorities", "The certificates to trust, in PEM. They may be authorities, or the peers' own certificates, which are then pinned."
        => |d, v| d.tls.authorities = Some(v.input_file()?);
    "NeedClientAuth", "Y if authorities are named", "An acceptor requires a client certificate."
        => |d, v| d.tls.needs_client_certificate = Some(v.flag()?);
    "SSLRequireClientCertificate", "none", "QuickFIX/n's name for `NeedClientAuth`."
        => |d, v| d.tls.verifies_clients = read_optional(d, v, Value::flag)?;
    "CertificateVerifyLevel", "none", "QuickFIX's form of `NeedClientAuth`, as 0 or 1. An initiator always verifies the server."
        => |d, v| d.tls.verifies_clients = read_optional(d, v, |v| verify_level(v, d.settings.role))?.flatten().or(d.tls.verifies_clients);
    "ClientCertificateName", "`TargetCompID`, or a pinned certificate", "The client certificate must have one of these as its common name or DNS name. `*` allows any name."
        => |d, v| d.tls.client_names = v.list("names", |name| Some(name.to_owned()))?;
    "SSLServerName", "none", "`ServerName`, for initiators only."
        => |d, v| d.tls.server_name = for_role(d, Role::Initiator, v.text()?).filter(|name| !is_off(name));
    "ServerName SocketServerName SNIHostName", "the host that is connected to", "The name that an initiator sends in SNI and expects in the certificate. If an acceptor has this key, its clients must send that name."
        => |d, v| d.tls.server_name = Some(v.text()?);
    "SSLProtocol SSLProtocols", "none", "`TLSVersions`, as QuickFIX (`all -TLSv1_3`) and QuickFIX/n (`Tls12`) write it."
        => |d, v| if !is_off(&v.text()?) { d.tls.excluded = read_optional(d, v, tls_versions::list)? };
    "TLSVersions EnabledProtocols", "`1.2, 1.3`", "The versions to offer."
        => |d, v| d.tls.excluded = read_optional(d, v, tls_versions::list)?;
    "SocketMinimumTLSVersion", "`1.2`", "The lowest version to accept."
        => |d, v| d.tls.needs_1_3 = read_optional(d, v, tls_versions::minimum_is_1_3)?;
    "TLSHandshakeTimeout", "5", "Seconds allowed for the handshake."
        => |d, v| d.tls.handshake_timeout = Some(v.seconds()?);
    "TLSRecordLimit", "15728640", "On TLS 1.2 with AES-GCM, the session logs out after this many records, so that its next connection gets new keys."
        => |d, v| d.tls.record_limit = Some(v.number(16..=15_728_640)?);
};

fn for_role<T>(draft: &SessionDraft, role: Role, value: T) -> Option<T> {
    (draft.settings.role == role).then_some(value)
}

/// Reads a key that does not itself turn TLS on. While TLS is off, a bad value is only a warning.
fn read_optional<'a, T>(
    draft: &SessionDraft,
    value: &mut Value<'a>,
    read: impl FnOnce(&mut Value<'a>) -> ValueResult<T>,
) -> ValueResult<Option<T>> {
    match read(value) {
        outcome if draft.tls.is_used() => outcome.map(Some),
        Ok(setting) => {
            value.clear_warning();
            Ok(Some(setting))
        }
        Err(cause) => {
            value.ignore(&format!("TLS is off, and it {cause}"));
            Ok(None)
        }
    }
}

/// Whether a value turns off a key of another engine.
fn is_off(text: &str) -> bool {
    matches!(&*normalized(text), "n" | "no" | "false")
}

fn verify_level(value: &mut Value<'_>, role: Role) -> ValueResult<Option<bool>> {
    if is_off(&value.text()?) {
        return Ok(None);
    }
    let level = value.number(0..=2)?;
    match (role, level) {
        (Role::Initiator, 0) => value.warn("is 0, but an initiator always verifies the server; name its certificate in CertificationAuthoritiesFile"),
        (Role::Acceptor, 2) => value.warn("is 2, which in QuickFIX only asks for a certificate; spinfix requires one"),
        _ => {}
    }
    Ok(Some(level > 0))
}

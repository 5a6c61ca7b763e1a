//! The TLS settings of a session.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use spinfix_session::Disconnect;
use spinfix_session::DisconnectReason::TlsFailed;
use spinfix_transport::{TlsPeer, TlsSettings};

#[derive(Clone, Debug)]
pub(crate) struct TlsConfig {
    pub(in crate::config) settings: TlsSettings,
    /// The name that an initiator expects in the server's certificate, or that an acceptor requires in SNI.
    pub(crate) server_name: Option<String>,
    /// An acceptor's peer must present a certificate with one of these names. `*` allows any name.
    pub(crate) client_names: Vec<String>,
    /// Whether `client_names` is from `ClientCertificateName`. Otherwise it holds the `TargetCompID`.
    pub(in crate::config) are_client_names_given: bool,
    /// Pinned certificates, in DER, that are accepted without one of `client_names`.
    pub(in crate::config) unnamed_clients: Arc<HashSet<Vec<u8>>>,
    /// The session requires TLS 1.3, although its port may allow 1.2 for another session.
    pub(in crate::config) needs_1_3: bool,
    pub(crate) handshake_timeout: Duration,
}

impl TlsConfig {
    /// Checks that an accepted connection meets this session's TLS settings. The handshake may have allowed more, for
    /// other sessions of the same port.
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
            // The fix comes first, since a long list of names is truncated.
            (ours, _) => Err(TlsFailed.because(format_args!(
                "if the client is the right one, add its name: the peer's certificate is for {:?}, and \
                 ClientCertificateName is {ours:?}",
                peer.names
            ))),
        }
    }
}

//! What the command asks of a configuration. It is no part of the API.

use std::path::PathBuf;
use std::time::Duration;

use spinfix_session::Identity;

use super::folder_name::folder_name;
use super::{Config, Endpoint, SessionConfig};
use crate::types::session_info::SessionId;

impl Config {
    /// The core to which the loop is pinned, if the configuration names one.
    #[doc(hidden)]
    pub fn core(&self) -> Option<usize> {
        self.gateway.core
    }

    /// How long an initiator waits before it first dials again. An acceptor has no such time.
    #[doc(hidden)]
    pub fn reconnect_interval(&self, session: SessionId) -> Option<Duration> {
        match &self.sessions.get(session.index())?.endpoint {
            Endpoint::Dial { backoff, .. } => Some(backoff.clone().next_delay()),
            Endpoint::Listen(_) => None,
        }
    }

    /// Whether a session is an initiator with a `NewPassword`, to which its Logon changes the password.
    #[doc(hidden)]
    pub fn has_new_password(&self, session: SessionId) -> bool {
        self.sessions
            .get(session.index())
            .is_some_and(|session| session.auth.credentials.new_password.is_some())
    }
}

impl SessionConfig {
    /// Where this template keeps the journal of one of its sessions.
    pub(crate) fn journal_folder_of(&self, identity: &Identity) -> PathBuf {
        self.store.join(folder_name(identity, None))
    }
}

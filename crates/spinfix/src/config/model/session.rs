//! The settings of one session.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use spinfix_journal::SyncMode;
use spinfix_session::{Backoff, Identity, Settings};
use spinfix_transport::SocketOptions;

use super::ShownSettings;
use super::auth::{AccountConfig, AuthConfig};
use super::folder_name::journal_folder_name;
use super::tls::TlsConfig;
use crate::types::rate::ThrottleConfig;
use crate::types::schedule::Schedule;
use crate::types::session_info::SessionInfo;

#[derive(Clone, Debug)]
pub(crate) struct SessionConfig {
    pub(crate) info: SessionInfo,
    pub(crate) settings: Settings,
    pub(crate) endpoint: Endpoint,
    pub(crate) socket: SocketOptions,
    /// How long an initiator waits for one address to accept its connection.
    pub(crate) connect_timeout: Duration,
    pub(crate) tls: Option<TlsConfig>,
    pub(crate) auth: AuthConfig,
    pub(crate) schedule: Option<Schedule>,
    pub(crate) throttles: ThrottleConfig,
    pub(crate) log_folder: Option<PathBuf>,
    pub(crate) queues_while_down: bool,
    pub(crate) store: PathBuf,
    /// The name of the session's journal folder inside `store`.
    pub(crate) folder_name: String,
    pub(crate) persists_messages: bool,
    pub(crate) sync: SyncMode,
    pub(crate) segment_size: usize,
    pub(crate) retention: Option<Duration>,
    pub(in crate::config) shown: ShownSettings,
    /// The line of the session's section header.
    pub(in crate::config) line: u32,
}

#[derive(Clone, Debug)]
pub(crate) enum Endpoint {
    Listen(SocketAddr),
    Dial { hosts: Vec<RemoteHost>, backoff: Backoff },
}

#[derive(Clone, Debug)]
pub(crate) struct RemoteHost {
    pub(crate) name: String,
    pub(crate) port: u16,
    /// The session's socket options, with TLS set up for this host's name.
    pub(crate) socket: SocketOptions,
}

impl SessionConfig {
    pub(crate) fn journal_folder(&self) -> PathBuf {
        self.store.join(&self.folder_name)
    }

    /// The journal folder of one session of this template.
    pub(crate) fn journal_folder_of(&self, identity: &Identity) -> PathBuf {
        self.store.join(journal_folder_name(identity, None))
    }

    pub(crate) fn shares_journal_with(&self, other: &Self) -> bool {
        // Different paths, such as a relative and an absolute one, can name the same store.
        let is_same_store = || {
            self.store
                .canonicalize()
                .is_ok_and(|ours| other.store.canonicalize().is_ok_and(|theirs| ours == theirs))
        };
        // A template has no journal, so its store need not exist.
        self.folder_name == other.folder_name
            && (self.store == other.store || self.info.is_template() || is_same_store())
    }

    /// Whether both have the same identity or name, so that one gateway cannot run both.
    pub(crate) fn conflicts_with(&self, other: &Self) -> bool {
        self.folder_name == other.folder_name || self.info.name() == other.info.name()
    }

    /// Whether both have the same settings, apart from credentials and the contents of the files that they name.
    pub(crate) fn has_same_settings(&self, other: &Self) -> bool {
        // `shown` hides secret Logon fields. Compare them too, since a session reads them only when it starts.
        self.shown == other.shown && self.settings.logon_fields.0 == other.settings.logon_fields.0
    }

    /// The session that this template creates for one peer. `None` if the peer needs an account that does not exist.
    pub(crate) fn for_peer(&self, comp_id: &str, accounts: &[AccountConfig]) -> Option<Self> {
        let mut session = self.clone();
        session.settings.identity.target_comp_id = comp_id.to_owned();
        let settings = &session.settings;
        let strategy = self.info.strategy().map(str::to_owned);
        session.info = SessionInfo::new(settings.identity.to_string(), strategy, settings);
        session.folder_name = journal_folder_name(&settings.identity, None);
        if self.auth.selects_account_by_comp_id {
            session.auth.assign_by_name(comp_id, accounts)?;
        }
        Some(session)
    }
}

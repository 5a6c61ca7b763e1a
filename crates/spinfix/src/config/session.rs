//! One session's configuration, put together from its keys.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use spinfix_dictionary::{ApplVerId, FixVersion};
use spinfix_journal::SyncMode;
use spinfix_session::{Backoff, Identity, Role, Settings};
use spinfix_transport::SocketOptions;

use super::auth::{AccountConfig, AuthConfig, AuthDraft};
use super::dictionaries::Wanted;
use super::document::Document;
use super::folder_name::folder_name;
use super::key::Shown;
use super::logon_fields::LogonDraft;
use super::schedule::ScheduleDraft;
use super::tls::{TlsConfig, TlsDraft};
use super::value::{Parsed, Value};
use crate::types::rate::ThrottleConfig;
use crate::types::schedule::Schedule;
use crate::types::session_info::SessionInfo;

/// What configured fields may add to a header or to a Logon. The session's buffers count on it.
const MAX_ADDED_LEN: usize = 1536;

#[derive(Clone, Debug)]
pub(crate) struct SessionConfig {
    pub(crate) info: SessionInfo,
    pub(crate) settings: Settings,
    pub(crate) endpoint: Endpoint,
    pub(crate) socket: SocketOptions,
    /// How long one address has to take an initiator's connection.
    pub(crate) connect_timeout: Duration,
    pub(crate) tls: Option<TlsConfig>,
    pub(crate) auth: AuthConfig,
    pub(crate) schedule: Option<Schedule>,
    pub(crate) throttles: ThrottleConfig,
    pub(crate) log_folder: Option<PathBuf>,
    pub(crate) queues_while_down: bool,
    pub(crate) store: PathBuf,
    /// The session's own folder inside `store`.
    pub(crate) folder_name: String,
    pub(crate) persists_messages: bool,
    pub(crate) sync: SyncMode,
    pub(crate) segment_size: usize,
    pub(crate) retention: Option<Duration>,
    pub(super) shown: Shown,
    pub(super) line: u32,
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
    /// The session's, with TLS for this host's name.
    pub(crate) socket: SocketOptions,
}

/// What the keys fill in.
pub(super) struct Draft {
    pub(super) settings: Settings,
    pub(super) qualifier: Option<String>,
    pub(super) name: Option<String>,
    pub(super) strategy: Option<String>,
    pub(super) default_version: Option<ApplVerId>,
    pub(super) accept_port: Option<u16>,
    pub(super) accept_address: Option<IpAddr>,
    hosts: BTreeMap<u32, (Option<String>, Option<u16>)>,
    pub(super) source_address: Option<IpAddr>,
    pub(super) source_port: u16,
    pub(super) connect_timeout: Option<Duration>,
    pub(super) reconnect_interval: Duration,
    pub(super) reconnect_steps: Vec<(u32, Duration)>,
    pub(super) max_reconnect_interval: Option<Duration>,
    pub(super) socket: SocketOptions,
    pub(super) queues_while_down: Option<bool>,
    pub(super) tls: TlsDraft,
    pub(super) auth: AuthDraft,
    pub(super) logon_fields: LogonDraft,
    pub(super) schedule: ScheduleDraft,
    pub(super) throttles: ThrottleConfig,
    pub(super) log_folder: Option<PathBuf>,
    pub(super) store: PathBuf,
    pub(super) persists_messages: bool,
    pub(super) sync: SyncMode,
    pub(super) segment_size: usize,
    pub(super) retention: Option<Duration>,
    pub(super) dictionaries: Wanted,
}

impl Draft {
    pub(super) fn new(document: &Document) -> Self {
        Self {
            settings: Self::settings(FixVersion::Fix44),
            qualifier: None,
            name: None,
            strategy: None,
            default_version: None,
            accept_port: None,
            accept_address: None,
            hosts: BTreeMap::new(),
            source_address: None,
            source_port: 0,
            connect_timeout: None,
            reconnect_interval: Duration::from_secs(1),
            reconnect_steps: Vec::new(),
            max_reconnect_interval: None,
            socket: SocketOptions::default(),
            queues_while_down: None,
            tls: TlsDraft::default(),
            auth: AuthDraft::default(),
            logon_fields: LogonDraft::default(),
            schedule: ScheduleDraft::default(),
            throttles: ThrottleConfig::default(),
            log_folder: None,
            store: document.base.join("store"),
            persists_messages: true,
            sync: SyncMode::None,
            segment_size: 64 << 20,
            retention: None,
            dictionaries: Wanted::default(),
        }
    }

    pub(super) fn settings(version: FixVersion) -> Settings {
        Settings::new(Identity::new(version, "", ""), Role::Acceptor)
    }

    pub(super) fn set_role(&mut self, role: Role) {
        self.settings.role = role;
        // Venues' feeds have such values and entries, and rejecting one would lose the message for good.
        self.settings.checks.listed_values_in_groups = role == Role::Acceptor;
        self.settings.checks.complete_entries = role == Role::Acceptor;
    }

    /// The name and port of the host that a numbered key is about.
    pub(super) fn host(&mut self, value: &Value<'_>) -> Parsed<&mut (Option<String>, Option<u16>)> {
        let number = if value.suffix.is_empty() { Ok(0) } else { value.suffix.parse() };
        Ok(self
            .hosts
            .entry(number.map_err(|_| "has too high a number; count the backups from 1")?)
            .or_default())
    }

    /// The keys that the first host lacks. It may be numbered 0.
    pub(super) fn missing_host_keys(&self) -> impl Iterator<Item = &'static str> {
        let (name, port) = self.hosts.get(&0).cloned().unwrap_or_default();
        [name.is_none().then_some("SocketConnectHost"), port.is_none().then_some("SocketConnectPort")]
            .into_iter()
            .flatten()
    }

    /// `None` if a key for it is missing.
    pub(super) fn endpoint(&mut self) -> Option<Endpoint> {
        if self.settings.role == Role::Acceptor {
            let port = self.accept_port?;
            let address = SocketAddr::new(self.accept_address.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), port);
            return Some(Endpoint::Listen(address));
        }
        if self.source_address.is_some() || self.source_port != 0 {
            self.socket.source =
                Some((self.source_address.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), self.source_port).into());
        }
        let (Some(first_name), Some(first_port)) = self.hosts.get(&0)?.clone() else { return None };
        let host = |(name, port): &(Option<String>, Option<u16>)| RemoteHost {
            name: name.as_ref().unwrap_or(&first_name).clone(),
            port: port.unwrap_or(first_port),
            socket: self.socket.clone(),
        };
        let longest =
            self.max_reconnect_interval.unwrap_or((self.reconnect_interval * 8).min(Duration::from_secs(60)));
        let backoff = match self.reconnect_steps[..] {
            [] => Backoff::new(self.reconnect_interval, longest),
            _ => Backoff::from_steps(&self.reconnect_steps),
        };
        Some(Endpoint::Dial { hosts: self.hosts.values().map(host).collect(), backoff })
    }

    /// What is wrong with the settings together.
    pub(super) fn conflicts(&self) -> impl Iterator<Item = String> {
        let settings = &self.settings;
        let is_initiator = settings.role == Role::Initiator;
        let header_len: usize = settings.header_fields.iter().map(|(_, value)| value.len() + 12).sum();
        let added_len = header_len.max(settings.logon_fields.0.len() + 20 * settings.msg_types.len());
        let conflicts = [
            (
                added_len > MAX_ADDED_LEN,
                format!(
                    "this session adds more than {MAX_ADDED_LEN} bytes to its header or its Logon; remove a field"
                ),
            ),
            (
                is_initiator && (settings.identity.is_template() || self.dictionaries.is_for_any_version),
                "an initiator must know whom it dials; give its version and IDs in place of *".into(),
            ),
            (
                self.throttles
                    .send_rate
                    .is_some_and(|rate| rate.is_used_up_by_heartbeats(settings.heart_bt_int)),
                "Heartbeats alone would use up this session's SendRate; allow more messages".into(),
            ),
            (
                !is_initiator && self.qualifier.is_some(),
                "an acceptor cannot have a SessionQualifier, since no Logon carries one; remove it".into(),
            ),
            (
                is_initiator && !settings.allowed_heart_bt_int.contains(&settings.heart_bt_int),
                "this session's HeartBtInt is outside its own MinHeartBtInt and MaxHeartBtInt; change one"
                    .into(),
            ),
        ];
        conflicts.into_iter().filter_map(|(is_found, cause)| is_found.then_some(cause))
    }
}

impl SessionConfig {
    pub(crate) fn journal_folder(&self) -> PathBuf {
        self.store.join(&self.folder_name)
    }

    pub(crate) fn shares_journal_with(&self, other: &Self) -> bool {
        // One store has many names, such as a relative and an absolute one.
        let is_same_store = || {
            self.store
                .canonicalize()
                .is_ok_and(|ours| other.store.canonicalize().is_ok_and(|theirs| ours == theirs))
        };
        // A template has no journal, so its store need not exist.
        self.folder_name == other.folder_name
            && (self.store == other.store || self.info.is_template() || is_same_store())
    }

    /// Whether one gateway cannot have both.
    pub(crate) fn clashes_with(&self, other: &Self) -> bool {
        self.folder_name == other.folder_name || self.info.name() == other.info.name()
    }

    /// Whether both have the same settings, leaving aside credentials and what is in the files that they name.
    pub(crate) fn is_written_like(&self, other: &Self) -> bool {
        // A secret among the Logon's fields is not shown, and a session takes those only when it starts.
        self.shown == other.shown && self.settings.logon_fields.0 == other.settings.logon_fields.0
    }

    /// The session that this template has for one peer. `None` if it needs an account of that name, and there is none.
    pub(crate) fn for_peer(&self, comp_id: &str, accounts: &[AccountConfig]) -> Option<Self> {
        let mut session = self.clone();
        session.settings.identity.target_comp_id = comp_id.to_owned();
        let (settings, strategy) = (&session.settings, self.info.strategy().map(str::to_owned));
        session.info = SessionInfo::new(settings.identity.to_string(), strategy, settings);
        session.folder_name = folder_name(&settings.identity, None);
        if self.auth.takes_account_by_comp_id {
            session.auth.assign_by_name(comp_id, accounts)?;
        }
        Some(session)
    }
}

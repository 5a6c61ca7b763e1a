//! The draft of a session's settings.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use spinfix_dictionary::{ApplVerId, FixVersion};
use spinfix_journal::SyncMode;
use spinfix_session::{Backoff, Identity, Role, Settings};
use spinfix_transport::SocketOptions;

use super::auth::AuthDraft;
use super::dictionaries::DictionaryDraft;
use super::logon_fields::LogonFieldsDraft;
use super::schedule::ScheduleDraft;
use super::tls::TlsDraft;
use crate::config::keys::value::{Value, ValueResult};
use crate::config::model::{Endpoint, RemoteHost};
use crate::config::syntax::Document;
use crate::types::rate::ThrottleConfig;

/// The most bytes that configured fields may add to a header or a Logon. The session's buffers rely on this limit.
const MAX_ADDED_LEN: usize = 1536;

/// The store of a session that has no `FileStorePath`.
pub(crate) fn default_store(document: &Document) -> PathBuf {
    document.base.join("store")
}

/// One host to which an initiator may connect.
#[derive(Clone, Default)]
pub(crate) struct HostDraft {
    pub(crate) name: Option<String>,
    pub(crate) port: Option<u16>,
}

/// The settings of a session or an account, as its keys set them. They are checked together afterwards.
pub(crate) struct SessionDraft {
    pub(crate) settings: Settings,
    pub(crate) qualifier: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) strategy: Option<String>,
    pub(crate) default_version: Option<ApplVerId>,
    pub(crate) accept_port: Option<u16>,
    pub(crate) accept_address: Option<IpAddr>,
    /// By the number after `SocketConnectHost` or `SocketConnectPort`.
    hosts: BTreeMap<u32, HostDraft>,
    pub(crate) source_address: Option<IpAddr>,
    pub(crate) source_port: u16,
    pub(crate) connect_timeout: Option<Duration>,
    pub(crate) reconnect_interval: Duration,
    pub(crate) reconnect_steps: Vec<(u32, Duration)>,
    pub(crate) max_reconnect_interval: Option<Duration>,
    pub(crate) socket: SocketOptions,
    pub(crate) queues_while_down: Option<bool>,
    pub(crate) tls: TlsDraft,
    pub(crate) auth: AuthDraft,
    pub(crate) logon_fields: LogonFieldsDraft,
    pub(crate) schedule: ScheduleDraft,
    pub(crate) throttles: ThrottleConfig,
    pub(crate) log_folder: Option<PathBuf>,
    pub(crate) store: PathBuf,
    pub(crate) persists_messages: bool,
    pub(crate) sync: SyncMode,
    pub(crate) segment_size: usize,
    pub(crate) retention: Option<Duration>,
    pub(crate) dictionaries: DictionaryDraft,
}

impl SessionDraft {
    pub(crate) fn new(document: &Document) -> Self {
        Self {
            settings: Self::default_settings(FixVersion::Fix44),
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
            logon_fields: LogonFieldsDraft::default(),
            schedule: ScheduleDraft::default(),
            throttles: ThrottleConfig::default(),
            log_folder: None,
            store: default_store(document),
            persists_messages: true,
            sync: SyncMode::None,
            segment_size: 64 << 20,
            retention: None,
            dictionaries: DictionaryDraft::default(),
        }
    }

    pub(crate) fn default_settings(version: FixVersion) -> Settings {
        Settings::new(Identity::new(version, "", ""), Role::Acceptor)
    }

    pub(crate) fn set_role(&mut self, role: Role) {
        self.settings.role = role;
        // Venues send unlisted values and incomplete group entries. An initiator that rejected such a message would
        // lose it permanently.
        self.settings.checks.listed_values_in_groups = role == Role::Acceptor;
        self.settings.checks.complete_entries = role == Role::Acceptor;
    }

    /// The host that a numbered key refers to.
    pub(crate) fn host(&mut self, value: &Value<'_>) -> ValueResult<&mut HostDraft> {
        let number = if value.suffix().is_empty() { Ok(0) } else { value.suffix().parse() };
        Ok(self
            .hosts
            .entry(number.map_err(|_| "has a number that is too large; number the backup hosts from 1")?)
            .or_default())
    }

    /// The keys that are missing for the first host, which has no number or the number 0.
    pub(crate) fn missing_host_keys(&self) -> impl Iterator<Item = &'static str> {
        let HostDraft { name, port } = self.hosts.get(&0).cloned().unwrap_or_default();
        [name.is_none().then_some("SocketConnectHost"), port.is_none().then_some("SocketConnectPort")]
            .into_iter()
            .flatten()
    }

    /// Where the session listens or connects. `None` if a required key is missing.
    pub(crate) fn endpoint(&mut self) -> Option<Endpoint> {
        if self.settings.role == Role::Acceptor {
            let port = self.accept_port?;
            let address = SocketAddr::new(self.accept_address.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), port);
            return Some(Endpoint::Listen(address));
        }
        if self.source_address.is_some() || self.source_port != 0 {
            self.socket.source =
                Some((self.source_address.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), self.source_port).into());
        }
        let HostDraft { name: Some(first_name), port: Some(first_port) } = self.hosts.get(&0)?.clone() else {
            return None;
        };
        let host = |HostDraft { name, port }: &HostDraft| RemoteHost {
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

    /// An error for each combination of settings that cannot work.
    pub(crate) fn conflicts(&self) -> impl Iterator<Item = String> {
        let settings = &self.settings;
        let is_initiator = settings.role == Role::Initiator;
        let header_len: usize = settings.header_fields.iter().map(|(_, value)| value.len() + 12).sum();
        let added_len = header_len.max(settings.logon_fields.0.len() + 20 * settings.msg_types.len());
        let conflicts = [
            (
                added_len > MAX_ADDED_LEN,
                format!(
                    "this session adds more than {MAX_ADDED_LEN} bytes to its header or its Logon; \
                     remove a field"
                ),
            ),
            (
                is_initiator && (settings.identity.is_template() || self.dictionaries.is_for_any_version),
                "an initiator must know its peer; give its version and IDs in place of *".into(),
            ),
            (
                self.throttles
                    .send_rate
                    .is_some_and(|rate| rate.is_used_up_by_heartbeats(settings.heart_bt_int)),
                "Heartbeats alone would use up this session's SendRate; raise the rate".into(),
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

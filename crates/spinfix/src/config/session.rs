//! One session's configuration, put together from its keys.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use spinfix_auth::Secret;
use spinfix_codec::{DataFields, Tag, Writer, tag};
use spinfix_dictionary::{ApplVerId, FixVersion};
use spinfix_journal::SyncMode;
use spinfix_session::{Backoff, Identity, LogonFields, Role, Settings};
use spinfix_transport::SocketOptions;

use super::Diagnostic;
use super::auth::{AccountConfig, AuthConfig, AuthDraft};
use super::diagnostic::Report;
use super::dictionaries::{Library, Wanted};
use super::document::{Document, Section};
use super::folder_name::folder_name;
use super::gateway::is_gateway_key;
use super::key::{self, Shown};
use super::schedule::ScheduleDraft;
use super::session_keys::TOPICS;
use super::tls::{TlsConfig, TlsDraft};
use super::value::{Parsed, Value};
use crate::SessionInfo;
use crate::rate::Flow;
use crate::schedule::Schedule;

/// What configured fields may add to a header or to a Logon. The session's buffers count on it.
const MAX_ADDED_LEN: usize = 1536;

#[derive(Clone, Debug)]
pub(crate) struct SessionConfig {
    pub(crate) info: SessionInfo,
    pub(crate) settings: Settings,
    pub(crate) endpoint: Endpoint,
    pub(crate) socket: SocketOptions,
    pub(crate) tls: Option<TlsConfig>,
    pub(crate) auth: AuthConfig,
    pub(crate) schedule: Option<Schedule>,
    pub(crate) flow: Flow,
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
    Dial { hosts: Vec<Host>, backoff: Backoff },
}

#[derive(Clone, Debug)]
pub(crate) struct Host {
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
    pub(super) reconnect_interval: Duration,
    pub(super) max_reconnect_interval: Option<Duration>,
    pub(super) socket: SocketOptions,
    pub(super) queues_while_down: Option<bool>,
    pub(super) tls: TlsDraft,
    pub(super) auth: AuthDraft,
    pub(super) logon_fields: Vec<(Tag, Secret)>,
    pub(super) schedule: ScheduleDraft,
    pub(super) flow: Flow,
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
            reconnect_interval: Duration::from_secs(1),
            max_reconnect_interval: None,
            socket: SocketOptions::default(),
            queues_while_down: None,
            tls: TlsDraft::default(),
            auth: AuthDraft::default(),
            logon_fields: Vec::new(),
            schedule: ScheduleDraft::default(),
            flow: Flow::default(),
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

    /// The name and port of the host that a numbered key is about.
    pub(super) fn host(&mut self, value: &Value<'_>) -> Parsed<&mut (Option<String>, Option<u16>)> {
        let number = if value.suffix.is_empty() { Ok(0) } else { value.suffix.parse() };
        Ok(self
            .hosts
            .entry(number.map_err(|_| "has too high a number; count the backups from 1")?)
            .or_default())
    }

    /// Fails with the name of the key that is missing.
    fn endpoint(&mut self) -> Result<Endpoint, String> {
        if self.settings.role == Role::Acceptor {
            let port = self.accept_port.ok_or("SocketAcceptPort")?;
            let address = SocketAddr::new(self.accept_address.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), port);
            return Ok(Endpoint::Listen(address));
        }
        if self.source_address.is_some() || self.source_port != 0 {
            self.socket.source =
                Some((self.source_address.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), self.source_port).into());
        }
        let (first_name, first_port) = self.hosts.get(&0).cloned().unwrap_or_default();
        let (first_name, first_port) =
            (first_name.ok_or("SocketConnectHost")?, first_port.ok_or("SocketConnectPort")?);
        let host = |(name, port): &(Option<String>, Option<u16>)| Host {
            name: name.as_ref().unwrap_or(&first_name).clone(),
            port: port.unwrap_or(first_port),
            socket: self.socket.clone(),
        };
        let longest =
            self.max_reconnect_interval.unwrap_or((self.reconnect_interval * 8).min(Duration::from_secs(60)));
        Ok(Endpoint::Dial {
            hosts: self.hosts.values().map(host).collect(),
            backoff: Backoff::new(self.reconnect_interval, longest),
        })
    }

    /// The configured fields of the Logon, each data field behind its length.
    fn write_logon_fields(&self) -> Result<LogonFields, String> {
        let (mut buffer, data_fields) = (vec![0; 64 * 1024], DataFields::standard());
        let mut writer = Writer::new(&mut buffer);
        let has = |wanted: Tag| self.logon_fields.iter().any(|(tag, _)| *tag == wanted);
        let names_encoding = has(tag::MESSAGE_ENCODING)
            || self.settings.header_fields.iter().any(|(tag, _)| *tag == tag::MESSAGE_ENCODING);
        if has(tag::ENCODED_TEXT) && !names_encoding {
            writer.set(tag::MESSAGE_ENCODING, "UTF-8");
        }
        let is_length = |tag: Tag| data_fields.iter().any(|(length, data)| length == tag && has(data));
        let mut fields: Vec<_> = self.logon_fields.iter().filter(|(tag, _)| !is_length(*tag)).collect();
        fields.sort_by_key(|(tag, _)| tag.is_trailer());
        for (tag, value) in fields {
            match data_fields.length_of(*tag) {
                Some(length) => writer.set_data(length, *tag, value.expose()),
                None => writer.set(*tag, value.expose()),
            };
        }
        let body =
            writer.finish().map_err(|error| format!("this session's Logon cannot be written: {error}"))?;
        Ok(LogonFields(body.bytes.to_vec()))
    }

    fn check(&self) -> Result<(), String> {
        let settings = &self.settings;
        let header_len: usize = settings.header_fields.iter().map(|(_, value)| value.len() + 12).sum();
        if header_len.max(settings.logon_fields.0.len() + 20 * settings.msg_types.len()) > MAX_ADDED_LEN {
            return Err(format!(
                "this session adds more than {MAX_ADDED_LEN} bytes to its header or its Logon; remove a field"
            ));
        }
        let identity = &settings.identity;
        let ids = identity.routing().map(|(.., id)| id).chain([&*identity.sender_comp_id]);
        if ids.into_iter().any(|id| id == Identity::ANY_COMP_ID) {
            return Err("only TargetCompID may be *; give our CompID, and leave out a SubID or LocationID that may be any".into());
        }
        if identity.is_template() && settings.role == Role::Initiator {
            return Err("an initiator must know whom it dials; give its TargetCompID in place of *".into());
        }
        if self.flow.send_rate.is_some_and(|rate| rate.is_used_up_by_heartbeats(settings.heart_bt_int)) {
            return Err("Heartbeats alone would use up this session's SendRate; allow more messages".into());
        }
        if settings.role == Role::Acceptor && self.qualifier.is_some() {
            return Err(
                "an acceptor cannot have a SessionQualifier, since no Logon carries one; remove it".into()
            );
        }
        if settings.role == Role::Initiator && !settings.allowed_heart_bt_int.contains(&settings.heart_bt_int)
        {
            return Err(
                "this session's HeartBtInt is outside its own MinHeartBtInt and MaxHeartBtInt; change one"
                    .into(),
            );
        }
        Ok(())
    }
}

/// Hides the values that `LogonField.<tag>` and `LogonTag<n>` give to secret tags.
fn mask_logon_fields(shown: &mut Shown, secret_tags: &[Tag]) {
    for (key, value) in shown {
        let number = match key.split_once('.') {
            Some((_, number)) => Some(number),
            None => value.split_once('=').map(|(number, _)| number),
        };
        let tag = number.and_then(|number| number.trim().parse().ok()).map(Tag);
        if key.to_ascii_lowercase().starts_with("logon") && tag.is_some_and(|tag| secret_tags.contains(&tag))
        {
            *value = "***".into();
        }
    }
}

impl SessionConfig {
    pub(super) fn read(
        section: &Section,
        document: &Document,
        library: &mut Library,
        accounts: &mut Vec<AccountConfig>,
        report: &mut Report,
    ) -> Result<Self, Diagnostic> {
        let mut draft = Draft::new(document);
        let keys = TOPICS.iter().flat_map(|(_, keys)| *keys);
        let defaults = document.defaults.entries.iter().filter(|entry| !is_gateway_key(entry));
        let mut shown = key::apply(&mut draft, keys, defaults.chain(&section.entries), document, report)?;

        let missing = |key: &str| {
            report.error(
                section.line,
                format!("this session has no {}; set it there or among the defaults", document.spell(key)),
            )
        };
        let is_given = |key: &&str| shown.iter().any(|(given, _)| *given == document.spell(key));
        if let Some(key) = ["BeginString", "ConnectionType", "SenderCompID", "TargetCompID"]
            .into_iter()
            .find(|key| !is_given(key))
        {
            return Err(missing(key));
        }
        let version = draft.settings.identity.version.application().or(draft.default_version);
        draft.settings.default_appl_ver_id = version.ok_or_else(|| missing("DefaultApplVerID"))?;
        let endpoint = draft.endpoint().map_err(|key| missing(&key))?;
        let invalid = |cause| report.error(section.line, cause);
        draft.settings.logon_fields = draft.write_logon_fields().map_err(invalid)?;
        draft.check().map_err(invalid)?;
        let folder_name = folder_name(&draft.settings.identity, draft.qualifier.as_deref());
        let tls = draft
            .tls
            .finish(draft.settings.role, &draft.settings.identity.target_comp_id)
            .map_err(invalid)?;
        let mut auth = draft
            .auth
            .finish(&mut draft.settings, &draft.store.join(&folder_name), &draft.schedule.zone(), accounts)
            .map_err(invalid)?;
        // Elsewhere it holds a cipher's output, which is no secret.
        auth.secret_tags
            .extend(draft.logon_fields.iter().map(|(tag, _)| *tag).filter(|tag| *tag == tag::SECURE_DATA));
        mask_logon_fields(&mut shown, &auth.secret_tags);
        let has_no_password =
            auth.account.is_some_and(|account| accounts[account].settings.password.is_none());
        if has_no_password && auth.venue_key.is_none() && auth.hooks.authenticator.is_none() {
            report
                .warn(section.line, "this acceptor has a Username and needs a Password too; it has none, so it takes any password");
        }
        let has_no_check =
            auth.account.is_none() && !auth.takes_account_by_comp_id && auth.venue_key.is_none();
        if draft.settings.identity.is_template() && has_no_check && auth.hooks.authenticator.is_none() {
            report.warn(section.line, "this template has no Password and no LogonAccount, so it starts only in a program that brings an authenticator");
        }
        let schedule = draft.schedule.finish().map_err(|cause| report.error(section.line, cause))?;

        let mut settings = draft.settings;
        settings.dictionaries = library.for_session(&draft.dictionaries, &settings, section.line, report)?;
        let qualifier = draft.qualifier.as_deref();
        let name = draft.name.unwrap_or_else(|| {
            format!("{}{}", settings.identity, qualifier.map_or(String::new(), |text| format!(":{text}")))
        });
        Ok(Self {
            info: SessionInfo::new(name, draft.strategy, &settings),
            folder_name,
            queues_while_down: draft.queues_while_down.unwrap_or(settings.role == Role::Acceptor),
            settings,
            endpoint,
            socket: draft.socket,
            tls,
            auth,
            schedule,
            flow: draft.flow,
            log_folder: draft.log_folder,
            store: draft.store,
            persists_messages: draft.persists_messages,
            sync: draft.sync,
            segment_size: draft.segment_size,
            retention: draft.retention,
            shown,
            line: section.line,
        })
    }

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

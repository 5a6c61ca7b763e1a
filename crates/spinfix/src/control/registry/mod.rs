//! Which sessions a gateway has, and the slow work of creating one. It runs on the calling thread, never on the loop.

mod listeners;
mod registered;
mod reload;
mod session_template;

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use spinfix_journal::{JournalManager, Options};
use spinfix_transport::SocketOptions;

use self::registered::RegisteredSessions;
pub use self::reload::Reloaded;
use super::details::SessionDetails;
use crate::auth::accounts::Accounts;
use crate::auth::hooks::{Hooks, SessionHooks};
use crate::config::{GatewayConfig, SessionConfig};
use crate::engine::{Dialer, LoopCommands, LoopHandle, OpenedSession, SessionDriver, SessionStore};
use crate::sys::affinity::SpareCores;
use crate::telemetry::message_log::{LogFile, LogFiles, MessageLogSender};
use crate::types::error::Error;
use crate::types::session_info::SessionInfo;

/// The total size of the first segments of all journals. A busy session's later segments are larger.
const FIRST_SEGMENTS_LEN: usize = 4 << 20;
/// The strategy of a session that names none, if the program has several.
const DEFAULT_STRATEGY: &str = "default";

pub(crate) struct SessionRegistry {
    handle: Arc<LoopHandle>,
    gateway: GatewayConfig,
    /// By strategy index.
    strategy_names: Vec<String>,
    hooks: Hooks,
    accounts: Accounts,
    journals: JournalManager,
    spare_cores: SpareCores,
    sessions: RegisteredSessions,
    details: Arc<SessionDetails>,
    /// The open listeners: each configured address, with the address that was bound.
    listeners: HashMap<SocketAddr, SocketAddr>,
    log_files: Arc<LogFiles>,
    message_log_thread: Option<JoinHandle<()>>,
}

/// Everything that a session needs, except its journal.
struct SessionSpec {
    config: SessionConfig,
    hooks: SessionHooks,
    strategy: usize,
    log_file: Option<LogFile>,
}

impl SessionRegistry {
    pub(crate) fn new(
        handle: Arc<LoopHandle>,
        gateway: GatewayConfig,
        strategy_names: Vec<String>,
        hooks: Hooks,
        accounts: Accounts,
        journals: JournalManager,
        spare_cores: SpareCores,
    ) -> Self {
        Self {
            handle,
            gateway,
            strategy_names,
            hooks,
            accounts,
            journals,
            spare_cores,
            sessions: RegisteredSessions::default(),
            details: Arc::default(),
            listeners: HashMap::new(),
            log_files: Arc::default(),
            message_log_thread: None,
        }
    }

    pub(super) fn handle(&self) -> &Arc<LoopHandle> {
        &self.handle
    }

    pub(super) fn details(&self) -> &Arc<SessionDetails> {
        &self.details
    }

    #[cfg(test)]
    pub(super) fn journals(&self) -> &JournalManager {
        &self.journals
    }

    /// Creates the sessions that the gateway starts with.
    pub(crate) fn create_initial(
        &mut self,
        configs: Vec<SessionConfig>,
    ) -> Result<Vec<OpenedSession>, Error> {
        let specs =
            configs.into_iter().map(|config| self.make_spec(config, None)).collect::<Result<Vec<_>, _>>()?;
        self.hooks.check_all_used()?;
        let count = specs.len();
        let mut sessions = Vec::with_capacity(count);
        for (index, spec) in specs.into_iter().enumerate() {
            let store = self.open_store(&spec.config, count)?;
            let (session, new_info) = self.register(index, spec, store, None);
            if let Some(info) = new_info {
                self.handle.table().insert(self.sessions[index].id(), info);
            }
            sessions.push(session);
        }
        Ok(sessions)
    }

    /// Starts the message log's thread and returns the loop's end, unless the thread is running already.
    pub(crate) fn start_message_log(&mut self) -> Result<Option<MessageLogSender>, Error> {
        if self.message_log_thread.is_some() {
            return Ok(None);
        }
        let table = Arc::clone(self.handle.table());
        let (sender, write) =
            MessageLogSender::new(table, Arc::clone(&self.log_files), self.gateway.limits.largest_frame());
        self.message_log_thread = Some(self.spare_cores.spawn("spinfix-filelog", write)?);
        Ok(Some(sender))
    }

    /// Closes the journals. Returns the message log's thread, which ends with the loop.
    pub(super) fn close(self) -> Option<JoinHandle<()>> {
        self.message_log_thread
    }

    /// Once a change has begun, it waits for the loop without a timeout.
    fn call<R: Send + 'static>(
        &self,
        command: impl FnOnce(&mut dyn LoopCommands) -> R + Send + 'static,
    ) -> Result<R, Error> {
        self.handle.call(Duration::MAX, command)
    }

    /// `new_accounts` are those of a configuration that is being reloaded.
    fn make_spec(
        &mut self,
        mut config: SessionConfig,
        new_accounts: Option<&Accounts>,
    ) -> Result<SessionSpec, Error> {
        let strategy = self.strategy_index(&config.info)?;
        let earlier = self.sessions.index_of(&config).map(|index| &**self.sessions[index].credentials());
        let hooks = self.hooks.for_session(&mut config, new_accounts.unwrap_or(&self.accounts), earlier)?;
        let log_file = config.log_folder.as_ref().map(|folder| open_log_file(&config, folder)).transpose()?;
        Ok(SessionSpec { config, hooks, strategy, log_file })
    }

    fn strategy_index(&self, session: &SessionInfo) -> Result<usize, Error> {
        let unnamed = if let [only] = &self.strategy_names[..] { only } else { DEFAULT_STRATEGY };
        let wanted = session.strategy().unwrap_or(unnamed);
        self.strategy_names.iter().position(|name| name == wanted).ok_or_else(|| {
            let names = self.strategy_names.join(", ");
            Error::Setup(format!(
                "{} needs a strategy named {wanted}, and the program has {names}",
                session.name()
            ))
        })
    }

    /// Opens the journal of one of `session_count` sessions.
    fn open_store(&mut self, config: &SessionConfig, session_count: usize) -> Result<SessionStore, Error> {
        if config.info.is_template() {
            return blank_store(config);
        }
        let session = config.info.name();
        let options = Options {
            sync: config.sync,
            first_segment_len: FIRST_SEGMENTS_LEN / session_count,
            max_segment_len: config.segment_size,
            retention: config.retention,
        };
        let unusable = |cause| Error::Journal { session: session.to_owned(), cause };
        let recovered =
            self.journals.open(&config.journal_folder(), options).map_err(|cause| unusable(cause.into()))?;
        for tear in &recovered.torn_files {
            tracing::warn!(
                session,
                "a crash left {} bytes after the journal's last whole record; they are now in {}",
                tear.len,
                tear.saved_as.display()
            );
        }
        let mut store = SessionStore::new(recovered, config);
        if let Err(cause) = store.check_unfinished(&self.gateway.limits) {
            self.close_store(store);
            return Err(unusable(cause.into()));
        }
        Ok(store)
    }

    fn close_store(&mut self, store: SessionStore) {
        self.journals.close(store.into_journal());
    }

    /// Records a session at a driver index. If its id is new, this also returns the row for the session table.
    /// `template` is a driver index too.
    fn register(
        &mut self,
        index: usize,
        spec: SessionSpec,
        store: SessionStore,
        template: Option<usize>,
    ) -> (OpenedSession, Option<SessionInfo>) {
        let SessionSpec { config, hooks, strategy, log_file } = spec;
        let id = self.sessions.set(index, &config, &hooks.credentials, template);
        self.details.set(id, config.info.name(), Arc::clone(&hooks.credentials));
        self.log_files.set(id, log_file, &config.auth.secret_tags);
        let table = self.handle.table();
        table.reserve(id);
        let new_info = table.info(id).is_none().then(|| config.info.clone());
        let template = template.map(|index| self.sessions[index].id());
        (OpenedSession::new(id, index, strategy, template, config, hooks, store), new_info)
    }

    /// Gives the running loop a session, at this driver index.
    fn install(
        &mut self,
        index: usize,
        spec: SessionSpec,
        store: SessionStore,
        template: Option<usize>,
    ) -> Result<(), Error> {
        let arena = self.handle.arena().ok_or(Error::Stopped)?;
        let (session, new_info) = self.register(index, spec, store, template);
        let dialer = Dialer::for_session(session.config());
        let driver = SessionDriver::new(session, &self.gateway.limits, &arena);
        self.call(move |engine| engine.install((driver, dialer), new_info)).map(drop)
    }
}

/// Tries each distinct set of socket options on the transport. Bad ones must fail now, and not when a session dials or
/// after a listener has been closed to apply them.
pub(crate) fn check_sockets<'a>(
    sessions: impl Iterator<Item = &'a SessionConfig>,
    mut check: impl FnMut(SocketOptions) -> Result<io::Result<Vec<String>>, Error>,
) -> Result<(), Error> {
    let mut tried = Vec::new();
    for config in sessions {
        let mut options = config.socket.clone();
        options.tls = None;
        if tried.contains(&options) {
            continue;
        }
        let session = config.info.name();
        let refused = |cause| Error::Transport(format!("{session}: {cause}").into());
        for warning in check(options.clone())?.map_err(refused)? {
            tracing::warn!(session, "{warning}");
        }
        tried.push(options);
    }
    Ok(())
}

fn open_log_file(config: &SessionConfig, folder: &Path) -> Result<LogFile, Error> {
    let data_fields = Arc::clone(config.settings.dictionaries.data_fields());
    LogFile::new(folder, &config.folder_name, data_fields).map_err(|cause| {
        let session = config.info.name();
        Error::Setup(format!(
            "the message log of {session} cannot be written in {}: {cause}",
            folder.display()
        ))
    })
}

fn blank_store(config: &SessionConfig) -> Result<SessionStore, Error> {
    SessionStore::blank(config).map_err(Error::host("map a page"))
}

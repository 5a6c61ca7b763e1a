//! The sessions that have a driver in the loop, and the ids of all sessions that the gateway has had.

use std::collections::{HashMap, VecDeque};
use std::ops::Index;
use std::path::PathBuf;
use std::sync::Arc;

use crate::auth::credentials::SessionCredentials;
use crate::config::SessionConfig;
use crate::types::session_info::{SessionId, SessionInfo};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Registration {
    Active,
    /// It is out of service, and its journal is still open.
    Stopped,
    JournalClosed,
}

pub(super) struct RegisteredSession {
    id: SessionId,
    config: SessionConfig,
    credentials: Arc<SessionCredentials>,
    /// The folder name of the template that it was made from.
    template: Option<String>,
    registration: Registration,
}

impl RegisteredSession {
    pub(super) fn id(&self) -> SessionId {
        self.id
    }

    pub(super) fn config(&self) -> &SessionConfig {
        &self.config
    }

    pub(super) fn credentials(&self) -> &Arc<SessionCredentials> {
        &self.credentials
    }

    pub(super) fn template(&self) -> Option<&String> {
        self.template.as_ref()
    }

    pub(super) fn registration(&self) -> Registration {
        self.registration
    }

    pub(super) fn is_active(&self) -> bool {
        self.registration == Registration::Active
    }

    pub(super) fn has_open_journal(&self) -> bool {
        self.registration != Registration::JournalClosed
    }
}

/// It is kept after the session's driver index has gone to another, so that the session can come back with its id.
struct KnownSession {
    id: SessionId,
    info: SessionInfo,
    store: PathBuf,
    /// The driver index that it has or last had.
    index: usize,
}

#[derive(Default)]
pub(super) struct RegisteredSessions {
    /// By driver index.
    sessions: Vec<RegisteredSession>,
    by_folder_name: HashMap<String, Vec<KnownSession>>,
    id_count: usize,
    /// Driver indices that other sessions may take, unless their own session has come back since.
    reusable: VecDeque<usize>,
}

impl RegisteredSessions {
    pub(super) fn len(&self) -> usize {
        self.sessions.len()
    }

    /// Each with its driver index.
    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &RegisteredSession)> {
        self.sessions.iter().enumerate()
    }

    pub(super) fn active(&self) -> impl Iterator<Item = (usize, &RegisteredSession)> {
        self.iter().filter(|(_, session)| session.is_active())
    }

    pub(super) fn set_registration(&mut self, index: usize, registration: Registration) {
        self.sessions[index].registration = registration;
    }

    /// The driver index that this session has, also if its journal is closed.
    pub(super) fn index_of(&self, config: &SessionConfig) -> Option<usize> {
        self.current_index(self.find_known(config)?)
    }

    /// The sessions with this folder name whose journals are open.
    pub(super) fn open_with_folder_name(&self, name: &str) -> impl Iterator<Item = &RegisteredSession> {
        let indices = self.with_folder_name(name).iter().filter_map(|known| self.current_index(known));
        indices.map(|index| &self.sessions[index]).filter(|session| session.has_open_journal())
    }

    /// A driver index for a session: its own, an unused one below `capacity`, or that of a removed session.
    pub(super) fn choose_index(&mut self, config: &SessionConfig, capacity: usize) -> Option<usize> {
        while self.reusable.front().is_some_and(|index| self.sessions[*index].has_open_journal()) {
            self.reusable.pop_front();
        }
        let unused = Some(self.len()).filter(|len| *len < capacity);
        self.index_of(config).or(unused).or(self.reusable.front().copied())
    }

    /// Lets other sessions take the indices of those whose journals are closed, except those that are reserved.
    pub(super) fn release_indices(&mut self, is_reserved: impl Fn(usize) -> bool) {
        let closed =
            self.iter().filter(|(index, session)| !session.has_open_journal() && !is_reserved(*index));
        self.reusable = closed.map(|(index, _)| index).collect();
    }

    /// Records an active session at an index from [`choose_index`](Self::choose_index). Returns the id that the session
    /// had before, or else a new one. `template` is a driver index too.
    pub(super) fn set(
        &mut self,
        index: usize,
        config: &SessionConfig,
        credentials: &Arc<SessionCredentials>,
        template: Option<usize>,
    ) -> SessionId {
        let id = self.find_known(config).map_or(SessionId::new(self.id_count), |known| known.id);
        let same_name = self.by_folder_name.entry(config.folder_name.clone()).or_default();
        match same_name.iter_mut().find(|known| known.id == id) {
            Some(known) => known.index = index,
            None => {
                same_name.reserve_exact(1);
                same_name.push(KnownSession {
                    id,
                    info: config.info.clone(),
                    store: config.store.clone(),
                    index,
                });
                self.id_count += 1;
            }
        }
        let session = RegisteredSession {
            id,
            config: config.clone(),
            credentials: Arc::clone(credentials),
            template: template.map(|index| self.sessions[index].config.folder_name.clone()),
            registration: Registration::Active,
        };
        match self.sessions.get_mut(index) {
            Some(place) => *place = session,
            None => self.sessions.push(session),
        }
        id
    }

    fn with_folder_name(&self, name: &str) -> &[KnownSession] {
        self.by_folder_name.get(name).map_or(&[], Vec::as_slice)
    }

    fn find_known(&self, config: &SessionConfig) -> Option<&KnownSession> {
        // A template has no journal, so its store need not exist. Other stores may be spelled in several ways.
        let has_same_store = |known: &KnownSession| {
            config.info.is_template()
                || known.store == config.store
                || known
                    .store
                    .canonicalize()
                    .is_ok_and(|old| config.store.canonicalize().is_ok_and(|new| old == new))
        };
        let same_name = self.with_folder_name(&config.folder_name);
        same_name.iter().find(|known| known.info == config.info && has_same_store(known))
    }

    fn current_index(&self, known: &KnownSession) -> Option<usize> {
        Some(known.index).filter(|index| self.sessions[*index].id == known.id)
    }
}

impl Index<usize> for RegisteredSessions {
    type Output = RegisteredSession;

    fn index(&self, index: usize) -> &RegisteredSession {
        &self.sessions[index]
    }
}

//! The sessions of a running gateway, for every thread. An id keeps its meaning for as long as the gateway runs.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use crate::errands::Keys;
use crate::message_log::Target;
use crate::{SessionId, SessionInfo, Tag};

pub(crate) struct Directory(Box<[OnceLock<Entry>]>);

pub(crate) struct Entry {
    info: SessionInfo,
    details: Mutex<Details>,
}

/// What a reload may change.
#[derive(Default)]
pub(crate) struct Details {
    /// `None` while the session is removed.
    pub(crate) keys: Option<Arc<Keys>>,
    pub(crate) address: Option<SocketAddr>,
    pub(crate) log: Option<Target>,
    /// The secret fields of its Logons, beyond the usual ones.
    pub(crate) secret_tags: Box<[Tag]>,
}

impl Entry {
    pub(crate) fn new(info: SessionInfo, details: Details) -> Self {
        Self { info, details: Mutex::new(details) }
    }
}

impl Directory {
    pub(crate) fn new(capacity: usize) -> Self {
        Self((0..capacity).map(|_| OnceLock::new()).collect())
    }

    pub(crate) fn capacity(&self) -> usize {
        self.0.len()
    }

    /// From here on strategies can send on the session, so the loop must have it before it next takes a send.
    pub(crate) fn enter(&self, id: SessionId, entry: Entry) {
        let _ = self.0[id.index()].set(entry);
    }

    #[inline]
    pub(crate) fn info(&self, id: SessionId) -> Option<&SessionInfo> {
        Some(&self.0.get(id.index())?.get()?.info)
    }

    pub(crate) fn details(&self, id: SessionId) -> Option<MutexGuard<'_, Details>> {
        Some(self.0.get(id.index())?.get()?.details.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// With those that are removed.
    pub(crate) fn all_ids(&self) -> impl Iterator<Item = SessionId> {
        (0..self.0.len()).map(SessionId::new).take_while(|id| self.info(*id).is_some())
    }

    /// Those that are not removed.
    pub(crate) fn ids(&self) -> impl Iterator<Item = SessionId> {
        self.all_ids().filter(|id| self.is_listed(*id))
    }

    pub(crate) fn is_listed(&self, id: SessionId) -> bool {
        self.details(id).is_some_and(|details| details.keys.is_some())
    }

    pub(crate) fn find(&self, name: &str) -> Option<SessionId> {
        self.all_ids()
            .find(|id| self.info(*id).is_some_and(|info| info.name() == name) && self.is_listed(*id))
    }
}

//! The sessions of a running gateway, for every thread. An id keeps its meaning for as long as the gateway runs.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use crate::errands::Keys;
use crate::message_log::Target;
use crate::{SessionId, SessionInfo, Tag};

pub(crate) struct Directory {
    /// One for each session that the gateway has room for.
    first: Entries,
    /// For the ids of sessions that have taken the room of removed ones. Each table is twice as long as the last.
    later: [OnceLock<Entries>; u32::BITS as usize],
    ids_by_name: Mutex<HashMap<String, Vec<SessionId>>>,
}

type Entries = Box<[OnceLock<Entry>]>;

pub(crate) struct Entry {
    info: SessionInfo,
    details: Mutex<Details>,
    /// The index of the loop's link that it has or last had.
    link: AtomicUsize,
    /// The [`Request`](crate::engine::Request)s that the loop has not taken.
    requests: AtomicU8,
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
        Self { info, details: Mutex::new(details), link: AtomicUsize::new(0), requests: AtomicU8::new(0) }
    }
}

impl Directory {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { first: entries(capacity), later: Default::default(), ids_by_name: Mutex::default() }
    }

    /// How many sessions the gateway can have at one time.
    pub(crate) fn capacity(&self) -> usize {
        self.first.len()
    }

    /// Makes the allocations for a new id, so that the loop can [`enter`](Self::enter) it.
    pub(crate) fn reserve(&self, id: SessionId, name: &str) {
        if let Some((table, _)) = self.later_position(id) {
            self.later[table].get_or_init(|| entries(1 << table));
        }
        lock(&self.ids_by_name).entry(name.to_owned()).or_default().push(id);
    }

    /// From here on strategies can send on the session, so the loop must have it before it next takes a send.
    pub(crate) fn enter(&self, id: SessionId, entry: Entry) {
        if let Some(cell) = self.cell(id) {
            let _ = cell.set(entry);
        }
    }

    #[inline]
    fn cell(&self, id: SessionId) -> Option<&OnceLock<Entry>> {
        self.first.get(id.index()).or_else(|| self.later_cell(id))
    }

    #[inline(never)]
    fn later_cell(&self, id: SessionId) -> Option<&OnceLock<Entry>> {
        let (table, offset) = self.later_position(id)?;
        self.later.get(table)?.get()?.get(offset)
    }

    /// Which of the later tables holds an id, and where.
    fn later_position(&self, id: SessionId) -> Option<(usize, usize)> {
        let ordinal = id.index().checked_sub(self.first.len())? + 1;
        let table = ordinal.ilog2() as usize;
        Some((table, ordinal - (1 << table)))
    }

    #[inline]
    fn entry(&self, id: SessionId) -> Option<&Entry> {
        self.cell(id)?.get()
    }

    #[inline]
    pub(crate) fn info(&self, id: SessionId) -> Option<&SessionInfo> {
        Some(&self.entry(id)?.info)
    }

    pub(crate) fn details(&self, id: SessionId) -> Option<MutexGuard<'_, Details>> {
        Some(lock(&self.entry(id)?.details))
    }

    /// The index of the link that a session has or last had. Only the loop uses it.
    #[inline]
    pub(crate) fn link(&self, id: SessionId) -> Option<usize> {
        Some(self.entry(id)?.link.load(Ordering::Relaxed))
    }

    pub(crate) fn set_link(&self, id: SessionId, index: usize) {
        if let Some(entry) = self.entry(id) {
            entry.link.store(index, Ordering::Relaxed);
        }
    }

    pub(crate) fn requests(&self, id: SessionId) -> Option<&AtomicU8> {
        Some(&self.entry(id)?.requests)
    }

    /// With those that are removed.
    pub(crate) fn all_ids(&self) -> impl Iterator<Item = SessionId> {
        (0..).map(SessionId::new).take_while(|id| self.info(*id).is_some())
    }

    /// Those that are not removed.
    pub(crate) fn ids(&self) -> impl Iterator<Item = SessionId> {
        self.all_ids().filter(|id| self.is_listed(*id))
    }

    pub(crate) fn is_listed(&self, id: SessionId) -> bool {
        self.details(id).is_some_and(|details| details.keys.is_some())
    }

    pub(crate) fn find(&self, name: &str) -> Option<SessionId> {
        lock(&self.ids_by_name).get(name)?.iter().copied().find(|id| self.is_listed(*id))
    }
}

fn entries(len: usize) -> Entries {
    (0..len).map(|_| OnceLock::new()).collect()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

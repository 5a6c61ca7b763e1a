//! What [`Control`](super::Control) can look up about a session while a reload holds the registry's lock.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use crate::auth::credentials::SessionCredentials;
use crate::sys::lock;
use crate::types::session_info::SessionId;

struct Details {
    name: String,
    credentials: Arc<SessionCredentials>,
    /// The bound address of an acceptor's listener.
    address: Option<SocketAddr>,
}

#[derive(Default)]
struct Maps {
    by_id: HashMap<SessionId, Details>,
    /// During a reload, an old and a new session may have the same name.
    ids_by_name: HashMap<String, Vec<SessionId>>,
}

/// It holds the sessions that are not removed.
#[derive(Default)]
pub(super) struct SessionDetails(Mutex<Maps>);

impl SessionDetails {
    /// Adds a session, or replaces its credentials.
    pub(super) fn set(&self, id: SessionId, name: &str, credentials: Arc<SessionCredentials>) {
        let maps = &mut *lock(&self.0);
        if let Some(details) = maps.by_id.get_mut(&id) {
            details.credentials = credentials;
        } else {
            maps.by_id.insert(id, Details { name: name.to_owned(), credentials, address: None });
            maps.ids_by_name.entry(name.to_owned()).or_default().push(id);
        }
    }

    pub(super) fn remove(&self, id: SessionId) {
        let maps = &mut *lock(&self.0);
        let Some(Details { name, .. }) = maps.by_id.remove(&id) else { return };
        let Some(ids) = maps.ids_by_name.get_mut(&name) else { return };
        ids.retain(|other| *other != id);
        if ids.is_empty() {
            maps.ids_by_name.remove(&name);
        }
    }

    pub(super) fn set_address(&self, id: SessionId, address: SocketAddr) {
        if let Some(details) = lock(&self.0).by_id.get_mut(&id) {
            details.address = Some(address);
        }
    }

    pub(super) fn address(&self, id: SessionId) -> Option<SocketAddr> {
        lock(&self.0).by_id.get(&id)?.address
    }

    pub(super) fn credentials(&self, id: SessionId) -> Option<Arc<SessionCredentials>> {
        Some(Arc::clone(&lock(&self.0).by_id.get(&id)?.credentials))
    }

    pub(super) fn find(&self, name: &str) -> Option<SessionId> {
        lock(&self.0).ids_by_name.get(name)?.first().copied()
    }

    /// In ascending order.
    pub(super) fn ids(&self) -> Vec<SessionId> {
        let mut ids: Vec<_> = lock(&self.0).by_id.keys().copied().collect();
        ids.sort();
        ids
    }
}

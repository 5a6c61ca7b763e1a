//! Listening sockets, and which sessions may log on through each.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use spinfix_codec::{Message, tag};
use spinfix_session::Identity;
use spinfix_transport::{SocketOptions, Token};

use crate::config::{Endpoint, SessionConfig};
use crate::engine::net::listener_token;
use crate::engine::session::SessionDrivers;
use crate::types::session_info::SessionId;

/// A session's driver index, id and settings.
type ListedSession<'a> = (usize, SessionId, &'a SessionConfig);

pub(crate) struct ListenerConfig {
    /// As configured, so the port may be 0.
    address: SocketAddr,
    socket: SocketOptions,
    /// Sorted by the peer's CompID.
    driver_indices: Vec<usize>,
    /// One of the sessions that has a message log. Connections that name no session are logged in its folder.
    logged_session: Option<SessionId>,
    logon_timeout: Duration,
    handshake_timeout: Duration,
}

impl ListenerConfig {
    /// One for each address on which any of the sessions listens.
    pub(crate) fn for_sessions<'a>(sessions: impl Iterator<Item = ListedSession<'a>>) -> Vec<Self> {
        let mut by_address = BTreeMap::<_, Vec<_>>::new();
        for session @ (_, _, config) in sessions {
            if let Endpoint::Listen(address) = config.endpoint {
                by_address.entry(address).or_default().push(session);
            }
        }
        by_address.into_iter().map(|(address, sessions)| Self::new(address, sessions)).collect()
    }

    fn new(address: SocketAddr, mut sessions: Vec<ListedSession<'_>>) -> Self {
        let socket = sessions[0].2.socket.clone();
        for (.., config) in sessions.iter().filter(|(.., config)| config.socket != socket) {
            tracing::warn!(
                session = config.info.name(),
                "its socket settings are ignored, and those of the first session on {address} are used"
            );
        }
        let logged_session =
            sessions.iter().find(|(.., config)| config.log_folder.is_some()).map(|(_, id, _)| *id);
        sessions.sort_by_key(|(.., config)| &config.settings.identity.target_comp_id);
        let longest = |timeout: fn(&SessionConfig) -> Option<Duration>| {
            sessions.iter().filter_map(|(.., config)| timeout(config)).max().unwrap_or_default()
        };
        Self {
            address,
            socket,
            driver_indices: sessions.iter().map(|(index, ..)| *index).collect(),
            logged_session,
            logon_timeout: longest(|config| Some(config.settings.logon_timeout)),
            handshake_timeout: longest(|config| Some(config.tls.as_ref()?.handshake_timeout)),
        }
    }

    /// The same socket and timeouts, for other sessions.
    pub(crate) fn with_sessions(&self, driver_indices: &[usize]) -> Self {
        Self {
            driver_indices: driver_indices.to_vec(),
            logged_session: None,
            socket: self.socket.clone(),
            ..*self
        }
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) fn driver_indices(&self) -> &[usize] {
        &self.driver_indices
    }

    pub(super) fn logged_session(&self) -> Option<SessionId> {
        self.logged_session
    }

    /// How long a connection may take to log on, and the key that sets this.
    pub(super) fn timeout(&self, is_handshaking: bool) -> (Duration, &'static str) {
        if is_handshaking && self.handshake_timeout <= self.logon_timeout {
            (self.handshake_timeout, "TLSHandshakeTimeout")
        } else {
            (self.logon_timeout, "LogonTimeout")
        }
    }

    /// The driver index of the session that a Logon names, or else of the template that matches it.
    pub(super) fn find_session(&self, logon: &Message<'_>, sessions: &SessionDrivers) -> Option<usize> {
        let identity = |index: &usize| &sessions[*index].config().settings.identity;
        let with_peer = |peer| {
            let first =
                self.driver_indices.partition_point(|index| identity(index).target_comp_id.as_bytes() < peer);
            self.driver_indices[first..]
                .iter()
                .take_while(move |index| identity(index).target_comp_id.as_bytes() == peer)
        };
        let candidates =
            with_peer(logon.find(tag::SENDER_COMP_ID)?).chain(with_peer(Identity::ANY_COMP_ID.as_bytes()));
        let ranked = candidates.filter_map(|index| Some((identity(index).rank(logon)?, *index)));
        ranked.min_by_key(|(rank, _)| Reverse(*rank)).map(|(_, index)| index)
    }
}

struct Listener<L> {
    /// `None` once it is closed. Its index is then free for another listener.
    socket: Option<L>,
    bound: SocketAddr,
    config: ListenerConfig,
}

pub(crate) struct Listeners<L>(Vec<Listener<L>>);

impl<L> Listeners<L> {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        Self(Vec::with_capacity(capacity))
    }

    pub(super) fn capacity(&self) -> usize {
        self.0.capacity()
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn config(&self, index: usize) -> &ListenerConfig {
        &self.0[index].config
    }

    pub(super) fn bound_address(&self, index: usize) -> SocketAddr {
        self.0[index].bound
    }

    pub(super) fn socket(&mut self, index: usize) -> Option<&mut L> {
        self.0[index].socket.as_mut()
    }

    pub(super) fn find_open(&self, address: SocketAddr) -> Option<usize> {
        self.0.iter().position(|listener| listener.socket.is_some() && listener.config.address == address)
    }

    /// Opens or updates a listener, and leaves its old settings in `config`. Returns its index and its bound address.
    pub(crate) fn open(
        &mut self,
        config: &mut ListenerConfig,
        listen: impl FnOnce(SocketAddr, &SocketOptions, Token) -> io::Result<(L, SocketAddr)>,
    ) -> io::Result<(usize, SocketAddr)> {
        let existing = self.find_open(config.address);
        let closed = || self.0.iter().position(|listener| listener.socket.is_none());
        let index = existing.or_else(closed).unwrap_or(self.0.len());
        if index == self.0.len() {
            let empty =
                ListenerConfig { driver_indices: Vec::new(), socket: SocketOptions::default(), ..*config };
            self.0.push(Listener { socket: None, bound: config.address, config: empty });
        }
        let listener = &mut self.0[index];
        // A socket's options and certificates cannot change, so new ones need a new socket.
        if existing.is_none() || listener.config.socket != config.socket {
            listener.socket = None;
            let address = if existing.is_some() { listener.bound } else { config.address };
            let (socket, bound) = listen(address, &config.socket, listener_token(index))?;
            listener.socket = Some(socket);
            listener.bound = bound;
        }
        std::mem::swap(&mut listener.config, config);
        Ok((index, listener.bound))
    }

    pub(super) fn close(&mut self, index: usize) {
        self.0[index].socket = None;
    }

    pub(super) fn retain_sessions(&mut self, is_kept: impl Fn(usize) -> bool) {
        for listener in &mut self.0 {
            listener.config.driver_indices.retain(|index| is_kept(*index));
        }
    }
}

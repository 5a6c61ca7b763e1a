//! Opening and closing listeners as sessions come and go.

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use spinfix_transport::Transport;

use super::SessionRegistry;
use crate::config::SessionConfig;
use crate::engine::{ListenerConfig, Listeners};
use crate::types::error::Error;
use crate::types::session_info::SessionId;

impl SessionRegistry {
    /// Opens the listeners that the gateway starts with, before there is a loop.
    pub(crate) fn open_initial_listeners<T: Transport>(
        &mut self,
        transport: &mut T,
    ) -> Result<Listeners<T::Listener>, Error> {
        // A reload opens its new listeners before it closes any.
        let mut listeners = Listeners::with_capacity(2 * self.handle.table().capacity());
        for mut config in self.listener_configs() {
            let address = config.address();
            let indices = config.driver_indices().to_vec();
            let opened = listeners
                .open(&mut config, |address, options, token| transport.listen(address, options, token));
            self.record_listener(address, &indices, opened.map(|(_, bound)| bound))?;
        }
        Ok(listeners)
    }

    /// The listeners that the active sessions need.
    pub(super) fn listener_configs(&self) -> Vec<ListenerConfig> {
        ListenerConfig::for_sessions(
            self.sessions.active().map(|(index, session)| (index, session.id(), session.config())),
        )
    }

    /// Opens or updates a listener of the running loop.
    pub(super) fn open_listener(&mut self, mut config: ListenerConfig) -> Result<(), Error> {
        let address = config.address();
        let indices = config.driver_indices().to_vec();
        let (bound, _old_config) = self.call(move |engine| (engine.listen(&mut config), config))?;
        self.record_listener(address, &indices, bound)
    }

    fn record_listener(
        &mut self,
        address: SocketAddr,
        indices: &[usize],
        bound: io::Result<SocketAddr>,
    ) -> Result<(), Error> {
        let bound = bound.map_err(|cause| Error::Listen { address, cause })?;
        if self.listeners.insert(address, bound).is_none() {
            tracing::info!("listening on {bound}");
        }
        for index in indices {
            self.details.set_address(self.sessions[*index].id(), bound);
        }
        Ok(())
    }

    /// Closes the listeners for which `is_unwanted` is true of the configured and the bound address.
    fn close_listeners(&mut self, is_unwanted: impl Fn(SocketAddr, SocketAddr) -> bool) -> Result<(), Error> {
        let unwanted: Vec<_> =
            self.listeners.extract_if(|address, bound| is_unwanted(*address, *bound)).collect();
        unwanted
            .into_iter()
            .try_for_each(|(address, _)| self.call(move |engine| engine.close_listener(address)))
    }

    /// Opens the listeners that `sessions` will need, before they are installed. After an error,
    /// [`update_listeners`](Self::update_listeners) restores the old ones.
    pub(super) fn open_listeners_for<'a>(
        &mut self,
        sessions: impl Iterator<Item = &'a SessionConfig>,
    ) -> Result<(), Error> {
        // The sessions have no index or id yet. `with_sessions` replaces these placeholders.
        let wanted = ListenerConfig::for_sessions(sessions.map(|config| (0, SessionId::new(0), config)));
        let mut in_use = Vec::new();
        for config in &wanted {
            if !self.listeners.contains_key(&config.address()) {
                match self.open_listener(config.with_sessions(&[])) {
                    Err(Error::Listen { cause, .. }) if cause.kind() == ErrorKind::AddrInUse => {
                        in_use.push(config.address())
                    }
                    outcome => outcome?,
                }
            }
        }
        if in_use.is_empty() {
            return Ok(());
        }

        // Our own listeners may hold those ports, for instance when a session moves from 0.0.0.0 to one address.
        self.close_listeners(|_, bound| in_use.iter().any(|address| overlap(*address, bound)))?;
        let current = self.listener_configs();
        for config in &wanted {
            if !self.listeners.contains_key(&config.address()) {
                let same = current.iter().find(|current| current.address() == config.address());
                self.open_listener(config.with_sessions(same.map_or(&[], ListenerConfig::driver_indices)))?;
            }
        }
        Ok(())
    }

    /// Listens for the active sessions, and for no others.
    pub(super) fn update_listeners(&mut self) -> Result<(), Error> {
        let configs = self.listener_configs();
        let wanted: HashSet<_> = configs.iter().map(ListenerConfig::address).collect();
        self.close_listeners(|address, _| !wanted.contains(&address))?;
        // In reverse order, so that `::` releases IPv4 before 0.0.0.0 is bound. One failure does not stop the others.
        configs.into_iter().rev().map(|config| self.open_listener(config)).fold(Ok(()), Result::and)
    }
}

/// Whether a listener on one address may prevent binding the other.
fn overlap(one: SocketAddr, other: SocketAddr) -> bool {
    let [one_ip, other_ip] = [one, other].map(|address| address.ip().to_canonical());
    one.port() == other.port() && (one_ip == other_ip || one_ip.is_unspecified() || other_ip.is_unspecified())
}

//! Which sessions may log on through which address.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use spinfix_transport::SocketOptions;

use crate::SessionId;
use crate::config::{Endpoint, SessionConfig};

pub(crate) struct DoorPlan {
    /// As it was asked for, so the port may be 0.
    pub(crate) address: SocketAddr,
    pub(crate) socket: SocketOptions,
    /// Sorted by the peer's CompID.
    pub(crate) links: Vec<usize>,
    /// One of them that has a message log.
    pub(crate) logged: Option<SessionId>,
    pub(crate) logon_timeout: Duration,
    pub(crate) handshake_timeout: Duration,
}

impl DoorPlan {
    /// One for each address that acceptors name. Each session comes with the index of its link, and its id.
    pub(crate) fn for_sessions<'a>(
        sessions: impl Iterator<Item = ((usize, SessionId), &'a SessionConfig)>,
    ) -> Vec<Self> {
        let mut by_address = BTreeMap::<_, Vec<_>>::new();
        for (id, config) in sessions {
            if let Endpoint::Listen(address) = config.endpoint {
                by_address.entry(address).or_default().push((id, config));
            }
        }
        by_address.into_iter().map(|(address, sessions)| Self::new(address, sessions)).collect()
    }

    pub(crate) fn without_sessions(&self) -> Self {
        Self { links: Vec::new(), logged: None, socket: self.socket.clone(), ..*self }
    }

    fn new(address: SocketAddr, mut sessions: Vec<((usize, SessionId), &SessionConfig)>) -> Self {
        let socket = sessions[0].1.socket.clone();
        for (_, config) in sessions.iter().filter(|(_, config)| config.socket != socket) {
            tracing::warn!(
                session = config.info.name(),
                "its socket settings give way to those of the first session on {address}"
            );
        }
        let logged = sessions.iter().find(|(_, config)| config.log_folder.is_some()).map(|((_, id), _)| *id);
        sessions.sort_by_key(|(_, config)| &config.settings.identity.target_comp_id);
        let longest = |timeout: fn(&SessionConfig) -> Option<Duration>| {
            sessions.iter().filter_map(|(_, config)| timeout(config)).max().unwrap_or_default()
        };
        Self {
            address,
            socket,
            links: sessions.iter().map(|((index, _), _)| *index).collect(),
            logged,
            logon_timeout: longest(|config| Some(config.settings.logon_timeout)),
            handshake_timeout: longest(|config| Some(config.tls.as_ref()?.handshake_timeout)),
        }
    }
}

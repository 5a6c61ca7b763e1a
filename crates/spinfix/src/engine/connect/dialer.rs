//! One initiator's attempts to connect: each host in turn, each of its addresses in turn, and a wait after each round.

use std::fmt;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;

use spinfix_session::DisconnectReason::{ConnectFailed, TlsFailed};
use spinfix_session::{Backoff, Moment};
use spinfix_transport::Transport;

use crate::config::{Endpoint, RemoteHost, SessionConfig};
use crate::engine::context::Context;
use crate::engine::net::{Addresses, ConnectionId, Net, Resolution, Resolver};
use crate::engine::session::SessionDriver;
use crate::sys::io_error::IoErrorText;
use crate::sys::wake::IDLE_INTERVAL;

#[derive(Clone, Copy, PartialEq, Eq)]
enum DialState {
    /// The session is out of service.
    Stopped,
    /// The next attempt begins at the deadline.
    Waiting,
    /// With the id of the query.
    Resolving(u64),
    /// The attempt goes on with the addresses that have just been resolved.
    Resolved,
    Connecting(ConnectionId),
    /// With the time at which the TLS handshake began.
    Handshaking(ConnectionId, Moment),
    Connected,
}

pub(crate) struct Dialer {
    hosts: Vec<Arc<RemoteHost>>,
    backoff: Backoff,
    state: DialState,
    /// When the wait ends, or the attempt times out.
    deadline: Moment,
    host_index: usize,
    /// The addresses of the current host that have not been tried.
    addresses: Addresses,
    attempt_began: Moment,
    /// The schedule period of the last step. Each new period begins with the first host.
    period: u64,
}

impl Dialer {
    /// `None` for an acceptor.
    pub(crate) fn for_session(config: &SessionConfig) -> Option<Self> {
        let Endpoint::Dial { hosts, backoff } = &config.endpoint else { return None };
        Some(Self {
            hosts: hosts.iter().cloned().map(Arc::new).collect(),
            backoff: backoff.clone(),
            state: DialState::Waiting,
            deadline: Moment(0),
            host_index: 0,
            addresses: Addresses::default(),
            attempt_began: Moment(0),
            period: 0,
        })
    }

    pub(super) fn deadline(&self) -> Moment {
        self.deadline
    }

    /// Takes the same hosts with new certificates from `other`.
    pub(super) fn swap_hosts(&mut self, other: &mut Self) {
        if other.hosts.len() == self.hosts.len() {
            std::mem::swap(&mut self.hosts, &mut other.hosts);
        }
    }

    /// Dials the first host at once, unless an attempt is in progress.
    pub(super) fn restart(&mut self) {
        if matches!(self.state, DialState::Stopped | DialState::Waiting | DialState::Resolved) {
            self.backoff.reset();
            self.host_index = 0;
            self.addresses = Addresses::default();
            self.enter(DialState::Waiting, Moment(0));
        }
    }

    /// Takes the next step towards a connection for a disconnected session. Returns whether there was one.
    pub(super) fn advance<T: Transport>(
        &mut self,
        session: &mut SessionDriver,
        net: &mut Net<T>,
        context: &mut Context,
        resolver: &mut Resolver,
    ) -> bool {
        let now = context.now().moment;
        if self.state == DialState::Connected {
            self.on_disconnected(session.was_last_connection_ready(), now);
        }
        if session.out_of_service().is_some() {
            let was_running = self.state != DialState::Stopped;
            self.stop(net);
            return was_running;
        }
        if self.state == DialState::Stopped {
            self.restart();
        }
        if session.is_reset_due() {
            // The reset comes first. If the journal has no room for it, it is tried again soon.
            self.deadline = self.deadline.max(now + IDLE_INTERVAL);
            return false;
        }
        if std::mem::replace(&mut self.period, session.period()) != session.period() && self.host_index != 0 {
            self.stop(net);
            self.restart();
        }
        let is_late = self.deadline <= now;
        match self.state {
            DialState::Connecting(id) | DialState::Handshaking(id, _) => {
                return self.finish_connect(id, is_late, session, net, context);
            }
            DialState::Waiting | DialState::Resolved if is_late => {
                self.start_attempt(session, net, context, resolver)
            }
            DialState::Resolving(_) if is_late => {
                self.fail("the name was not resolved in time", session, net, context)
            }
            _ => return false,
        }
        true
    }

    pub(super) fn on_resolved<T: Transport>(
        &mut self,
        query_id: u64,
        resolution: Resolution,
        session: &mut SessionDriver,
        net: &mut Net<T>,
        context: &mut Context,
    ) {
        if self.state != DialState::Resolving(query_id) {
            return;
        }
        match resolution {
            Ok(addresses @ [Some(_), ..]) => {
                self.addresses = addresses;
                self.enter(DialState::Resolved, Moment(0));
            }
            Ok(_) => self.fail("the name has no address", session, net, context),
            Err(cause) => self.fail(cause, session, net, context),
        }
    }

    fn enter(&mut self, state: DialState, deadline: Moment) {
        self.state = state;
        self.deadline = deadline;
    }

    fn close_attempt<T: Transport>(&self, net: &mut Net<T>) {
        if let DialState::Connecting(id) | DialState::Handshaking(id, _) = self.state {
            net.close(id);
        }
    }

    fn stop<T: Transport>(&mut self, net: &mut Net<T>) {
        self.close_attempt(net);
        self.enter(DialState::Stopped, Moment::NEVER);
    }

    /// After a connection that became ready, a new round begins. After any other, the next host is tried.
    fn on_disconnected(&mut self, was_ready: bool, now: Moment) {
        self.addresses = Addresses::default();
        if was_ready {
            self.backoff.reset();
            self.host_index = self.hosts.len() - 1;
        }
        self.select_next_address(now);
    }

    fn select_next_address(&mut self, now: Moment) {
        self.enter(DialState::Waiting, now);
        if self.addresses.iter().all(Option::is_none) {
            self.host_index = (self.host_index + 1) % self.hosts.len();
            if self.host_index == 0 {
                self.deadline = now + self.backoff.next_delay();
            }
        }
    }

    fn start_attempt<T: Transport>(
        &mut self,
        session: &mut SessionDriver,
        net: &mut Net<T>,
        context: &mut Context,
        resolver: &mut Resolver,
    ) {
        if !session.has_room_to_connect() {
            return self.fail("the journal has no room", session, net, context);
        }
        let now = context.now().moment;
        if self.state != DialState::Resolved {
            self.attempt_began = now;
        }
        let host = &self.hosts[self.host_index];
        let literal = || host.name.parse().ok().map(|ip| SocketAddr::new(ip, host.port));
        let Some(address) = self.addresses.iter_mut().find_map(Option::take).or_else(literal) else {
            let query_id = resolver.query(session.index(), host);
            return self.enter(DialState::Resolving(query_id), now + session.config().settings.logon_timeout);
        };
        match net.connect(address, &host.socket, session.index(), now) {
            Ok(id) => self.enter(DialState::Connecting(id), now + session.config().connect_timeout),
            Err(error) => self.fail(IoErrorText(&error), session, net, context),
        }
    }

    fn finish_connect<T: Transport>(
        &mut self,
        id: ConnectionId,
        is_late: bool,
        session: &mut SessionDriver,
        net: &mut Net<T>,
        context: &mut Context,
    ) -> bool {
        let now = context.now().moment;
        let Some((peer, opened_at)) =
            net.connection(id).map(|connection| (connection.peer(), connection.since()))
        else {
            return false;
        };
        let outcome = net.finish_connect(id);
        let is_handshaking = net.is_handshaking(id);
        let handshake_timeout = session.config().tls.as_ref().map(|tls| tls.handshake_timeout);
        match (outcome, self.state, handshake_timeout) {
            (Ok(()), state, tls) => {
                let handshake_began =
                    if let DialState::Handshaking(_, began) = state { began } else { opened_at };
                self.enter(DialState::Connected, Moment::NEVER);
                session.on_connected(
                    context,
                    (id, peer),
                    self.attempt_began,
                    tls.map(|_| now.since(handshake_began)),
                );
                net.mark_hot(id);
            }
            (Err(error), ..) if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                if is_handshaking || error.kind() == ErrorKind::InvalidData {
                    self.state = DialState::Handshaking(id, now);
                }
                self.fail(IoErrorText(&error), session, net, context);
            }
            (_, DialState::Connecting(_), Some(timeout)) if is_handshaking => {
                self.enter(DialState::Handshaking(id, now), now + timeout);
            }
            _ if is_late && is_handshaking => {
                let why = "the handshake had not ended in time; check that the peer uses TLS on this port";
                self.fail(why, session, net, context);
            }
            _ if is_late => self.fail("no answer in time", session, net, context),
            _ => return false,
        }
        true
    }

    fn fail<T: Transport>(
        &mut self,
        why: impl fmt::Display,
        session: &mut SessionDriver,
        net: &mut Net<T>,
        context: &mut Context,
    ) {
        self.close_attempt(net);
        let RemoteHost { name, port, .. } = &*self.hosts[self.host_index];
        let reason = if matches!(self.state, DialState::Handshaking(..)) { TlsFailed } else { ConnectFailed };
        let cause = reason.because(format_args!("{name:.56} port {port}: {why}"));
        self.select_next_address(context.now().moment);
        session.report_disconnect(context, false, cause);
    }
}

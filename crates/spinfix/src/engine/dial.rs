//! An initiator's way to a connection: hosts in turn, their addresses in turn, and a wait after each round.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;

use spinfix_session::{Backoff, Moment};
use spinfix_transport::Transport;

use super::Engine;
use super::net::{Owner, Slot};
use super::timeline::Timeline;
use crate::DisconnectReason::{ConnectFailed, TlsFailed};
use crate::config::{Endpoint, Host, SessionConfig};
use crate::log::Brief;
use crate::resolver::{Addresses, Question};
use crate::strategy::DeliveryKind;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Waiting,
    Resolving,
    Connecting(usize),
    /// The connection is up, and its TLS handshake began at this time.
    Securing(usize, Moment),
    Connected,
}

impl State {
    fn slot(self) -> Option<usize> {
        if let Self::Connecting(slot) | Self::Securing(slot, _) = self { Some(slot) } else { None }
    }
}

pub(crate) type Hosts = Vec<Arc<Host>>;

pub(crate) fn hosts_of(config: &SessionConfig) -> Hosts {
    match &config.endpoint {
        Endpoint::Dial { hosts, .. } => hosts.iter().cloned().map(Arc::new).collect(),
        Endpoint::Listen(_) => Hosts::new(),
    }
}

pub(super) struct Dialer {
    hosts: Hosts,
    backoff: Backoff,
    state: State,
    /// When the wait ends, or the attempt has taken too long.
    deadline: Moment,
    host: usize,
    /// Those of the current host that have not been tried.
    addresses: Addresses,
    has_just_resolved: bool,
    attempt: u64,
    /// A period of the schedule has begun, and the first host has not had its turn in it.
    is_new_period: bool,
}

impl Dialer {
    pub(super) fn new(hosts: Hosts, backoff: Backoff) -> Self {
        Self {
            hosts,
            backoff,
            state: State::Waiting,
            deadline: Moment(0),
            host: 0,
            addresses: Addresses::default(),
            has_just_resolved: false,
            attempt: 0,
            is_new_period: false,
        }
    }

    #[inline]
    pub(super) fn deadline(&self) -> Moment {
        self.deadline
    }

    /// After a session that got as far as ready, the first host is tried again. Otherwise it is the next one's turn.
    pub(super) fn connection_ended(&mut self, was_ready: bool, now: Moment) {
        self.addresses = Addresses::default();
        if was_ready {
            self.backoff.reset();
            self.host = self.hosts.len() - 1;
        }
        self.move_on(now);
    }

    fn move_on(&mut self, now: Moment) {
        (self.state, self.deadline) = (State::Waiting, now);
        if self.addresses.iter().all(Option::is_none) {
            self.host = (self.host + 1) % self.hosts.len();
            if self.host == 0 {
                self.deadline = now + self.backoff.next_delay();
            }
        }
    }

    /// Takes the same hosts with today's certificates.
    pub(super) fn swap_hosts(&mut self, hosts: &mut Hosts) {
        if hosts.len() == self.hosts.len() {
            std::mem::swap(&mut self.hosts, hosts);
        }
    }

    /// Dials the first host at once, unless an attempt is under way.
    pub(super) fn resume(&mut self) {
        if self.state == State::Waiting {
            self.prefer_first_host();
            self.deadline = Moment(0);
        }
    }

    pub(super) fn start_new_period(&mut self) {
        self.is_new_period = true;
    }

    /// Forgets the failures so far.
    fn prefer_first_host(&mut self) {
        self.backoff.reset();
        self.host = 0;
        self.addresses = Addresses::default();
        self.has_just_resolved = false;
    }

    /// Gives up until it is resumed, and returns the slot of an attempt under way.
    fn stop(&mut self) -> Option<usize> {
        self.deadline = Moment::NEVER;
        std::mem::replace(&mut self.state, State::Waiting).slot()
    }
}

impl<T: Transport> Engine<T> {
    pub(super) fn take_resolved_names(&mut self) -> bool {
        let Ok(answer) = self.resolver.answers.try_recv() else { return false };
        let dialer = self.links[answer.link].dialer.as_mut();
        if let Some(dialer) =
            dialer.filter(|dialer| dialer.state == State::Resolving && dialer.attempt == answer.attempt)
        {
            match answer.addresses {
                Ok(addresses @ [Some(_), ..]) => {
                    (dialer.addresses, dialer.has_just_resolved) = (addresses, true);
                    (dialer.state, dialer.deadline) = (State::Waiting, Moment(0));
                }
                Ok(_) => self.fail_dial(answer.link, format_args!("the name has no address")),
                Err(cause) => self.fail_dial(answer.link, format_args!("{cause}")),
            }
            self.reschedule(answer.link);
        }
        true
    }

    /// Takes the next step towards a connection. Returns whether there was one.
    pub(super) fn dial(&mut self, index: usize) -> bool {
        let (link, now) = (&mut self.links[index], self.context.now.moment);
        let is_out_of_service = link.out_of_service().is_some();
        let Some(dialer) = &mut link.dialer else { return false };
        if is_out_of_service {
            let was_running = dialer.deadline != Moment::NEVER;
            dialer.stop().into_iter().for_each(|slot| self.net.close(slot));
            return was_running;
        }
        if link.books.is_reset_due {
            // The reset comes first. If the journal has no room for it, that is tried again soon.
            dialer.deadline = dialer.deadline.max(now + crate::strategy::IDLE_INTERVAL);
            return false;
        }
        if std::mem::take(&mut dialer.is_new_period) && dialer.host != 0 {
            dialer.stop().into_iter().for_each(|slot| self.net.close(slot));
            dialer.resume();
        }
        let is_late = dialer.deadline <= now;
        match dialer.state {
            State::Connecting(slot) | State::Securing(slot, _) => {
                return self.finish_connect(index, slot, is_late);
            }
            State::Waiting if is_late => self.start_attempt(index),
            State::Resolving if is_late => {
                self.fail_dial(index, format_args!("the name was not resolved in time"))
            }
            _ => return false,
        }
        true
    }

    fn start_attempt(&mut self, index: usize) {
        let (link, now) = (&mut self.links[index], self.context.now.moment);
        if link.books.journal.space_failure().is_some() || !link.books.journal.has_room(0) {
            return self.fail_dial(index, format_args!("the journal has no room"));
        }
        let Some(dialer) = &mut link.dialer else { return };
        let connect_timeout = link.config.connect_timeout;
        if !std::mem::take(&mut dialer.has_just_resolved) {
            link.books.timeline = Timeline { began: now, ..Timeline::default() };
        }
        let host = &dialer.hosts[dialer.host];
        let literal = || host.name.parse().ok().map(|ip| SocketAddr::new(ip, host.port));
        let Some(address) = dialer.addresses.iter_mut().find_map(Option::take).or_else(literal) else {
            (dialer.state, dialer.attempt) = (State::Resolving, self.resolver.next_attempt());
            dialer.deadline = now + link.session.settings().logon_timeout;
            // If the channel is full, the attempt times out.
            let _ = self.resolver.questions.try_send(Question {
                link: index,
                attempt: dialer.attempt,
                host: Arc::clone(host),
            });
            return;
        };
        let connect =
            |transport: &mut T, token| Ok((transport.connect(address, &host.socket, token)?, address));
        match self.net.open(Owner::Dialing(index), now, connect) {
            Ok(slot) => (dialer.state, dialer.deadline) = (State::Connecting(slot), now + connect_timeout),
            Err(error) => self.fail_dial(index, format_args!("{}", Brief(&error))),
        }
        self.keep_a_slot_free();
    }

    fn finish_connect(&mut self, index: usize, slot: usize, is_late: bool) -> bool {
        let (link, now) = (&mut self.links[index], self.context.now.moment);
        let (Slot { connection: Some(connection), .. }, Some(dialer)) =
            (&mut self.net.slots[slot], &mut link.dialer)
        else {
            return false;
        };
        let outcome = self.net.transport.finish_connect(&mut connection.stream);
        let is_handshaking = self.net.transport.is_handshaking(&connection.stream);
        match (outcome, dialer.state, &link.config.tls) {
            (Ok(()), state, tls) => {
                connection.owner = Owner::Session(index);
                (link.slot, link.books.peer) = (Some(slot), Some(connection.peer));
                let began = if let State::Securing(_, began) = state { began } else { connection.since };
                link.books.timeline.tls = tls.as_ref().map(|_| now.since(began));
                (dialer.state, dialer.deadline) = (State::Connected, Moment::NEVER);
                let (session, mut desk) = link.parts(&mut self.context);
                session.connected(&mut desk);
                self.net.heat(slot);
            }
            (Err(error), ..) if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                if is_handshaking || error.kind() == ErrorKind::InvalidData {
                    dialer.state = State::Securing(slot, now);
                }
                self.fail_dial(index, format_args!("{}", Brief(&error)));
            }
            (_, State::Connecting(_), Some(tls)) if is_handshaking => {
                (dialer.state, dialer.deadline) = (State::Securing(slot, now), now + tls.handshake_timeout);
            }
            _ if is_late && is_handshaking => self.fail_dial(
                index,
                format_args!("the handshake was not over in time; check that the peer uses TLS on this port"),
            ),
            _ if is_late => self.fail_dial(index, format_args!("no answer in time")),
            _ => return false,
        }
        true
    }

    fn fail_dial(&mut self, index: usize, why: std::fmt::Arguments<'_>) {
        let link = &mut self.links[index];
        let Some(dialer) = &mut link.dialer else { return };
        dialer.state.slot().into_iter().for_each(|slot| self.net.close(slot));
        let Host { name, port, .. } = &*dialer.hosts[dialer.host];
        let reason = if matches!(dialer.state, State::Securing(..)) { TlsFailed } else { ConnectFailed };
        let cause = reason.because(format_args!("{name:.56} port {port}: {why}"));
        dialer.move_on(self.context.now.moment);
        link.parts(&mut self.context).1.report_end(DeliveryKind::LogonFailed, cause);
    }
}

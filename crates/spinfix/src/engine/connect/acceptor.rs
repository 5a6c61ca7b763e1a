//! Accepting connections, and closing those without a session when room is needed.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use spinfix_codec::{Decoder, ShortText};
use spinfix_session::DisconnectReason::{self, LimitExceeded};
use spinfix_session::{Disconnect, Moment};
use spinfix_transport::Transport;

use super::fd_limit::FdLimit;
use super::listener::{ListenerConfig, Listeners};
use super::pending::PendingConnection;
use crate::engine::context::Context;
use crate::engine::net::{ConnectionId, Net, Owner, ReadOutcome};
use crate::engine::scheduler::Scheduler;
use crate::engine::session::SessionDrivers;
use crate::sys::io_error::{IoErrorText, OUT_OF_DESCRIPTORS, is_out_of_descriptors};
use crate::telemetry::event_log::LogEvent;

const ACCEPTS_PER_TURN: usize = 16;
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// How long a peer has to close after we have shut down our side.
const LINGER: Duration = Duration::from_secs(1);
/// When descriptors run out, up to this many pending connections are closed, for journals, initiators and the program.
const SPARE_DESCRIPTORS: usize = 8;
/// How long a pending connection may keep the last descriptor.
const LAST_DESCRIPTOR_GRACE: Duration = Duration::from_secs(1);

#[derive(PartialEq, Eq)]
enum AcceptOutcome {
    Accepted,
    /// It failed, and the next try may succeed.
    TryAgain,
    /// An event or a deadline will say when to try again.
    Later,
}

pub(in crate::engine) struct Acceptor<T: Transport> {
    listeners: Listeners<T::Listener>,
    /// The listeners that may have connections to accept.
    scheduler: Scheduler,
    fd_limit: FdLimit,
}

impl<T: Transport> Acceptor<T> {
    pub(in crate::engine) fn new(listeners: Listeners<T::Listener>) -> Self {
        let mut scheduler = Scheduler::new(listeners.capacity());
        (0..listeners.len()).for_each(|index| scheduler.mark(index));
        Self { listeners, scheduler, fd_limit: FdLimit::default() }
    }

    pub(in crate::engine) fn mark_readable(&mut self, listener: usize) {
        if listener < self.listeners.len() {
            self.scheduler.mark(listener);
        }
    }

    /// When [`accept`](Self::accept) next has work, unless an event comes before.
    pub(in crate::engine) fn deadline(&self) -> Moment {
        if self.scheduler.due_count() > 0 { Moment(0) } else { self.scheduler.earliest() }
    }

    /// Opens or updates a listener, and leaves its old settings in `config`. Returns its bound address.
    pub(in crate::engine) fn listen(
        &mut self,
        config: &mut ListenerConfig,
        net: &mut Net<T>,
    ) -> io::Result<SocketAddr> {
        let (index, bound) =
            self.listeners.open(config, |address, options, token| net.listen(address, options, token))?;
        self.scheduler.mark(index);
        Ok(bound)
    }

    /// Closes the listener on `address` with its pending connections, or all listeners if it is `None`.
    pub(in crate::engine) fn close(
        &mut self,
        address: Option<SocketAddr>,
        reason: DisconnectReason,
        net: &mut Net<T>,
        context: &mut Context,
    ) {
        let indices = match address {
            Some(address) => self.listeners.find_open(address).map_or(0..0, |index| index..index + 1),
            None => 0..self.listeners.len(),
        };
        for id in (0..net.capacity()).map(ConnectionId::new) {
            let owner = net.connection(id).map(|connection| connection.owner());
            if matches!(owner, Some(Owner::Pending(listener)) if indices.contains(&listener)) {
                self.close_unattached(id, reason.into(), net, context);
            }
        }
        indices.for_each(|index| self.listeners.close(index));
    }

    /// Takes removed sessions off all listeners, so that their driver indices can be reused.
    pub(in crate::engine) fn forget_removed(&mut self, sessions: &SessionDrivers) {
        self.listeners.retain_sessions(|index| !sessions[index].is_removed());
    }

    /// Returns whether it accepted any connection.
    pub(in crate::engine) fn accept(
        &mut self,
        net: &mut Net<T>,
        context: &mut Context,
        sessions: &mut SessionDrivers,
        decoder: &mut Decoder,
    ) -> bool {
        let mut moved = false;
        self.scheduler.mark_expired(context.now().moment);
        for _ in 0..self.scheduler.due_count() {
            let Some(listener) = self.scheduler.take_due() else { break };
            let may_have_more = (0..ACCEPTS_PER_TURN).all(|_| {
                let outcome = self.accept_one(listener, net, context);
                if outcome == AcceptOutcome::Accepted {
                    moved = true;
                    self.enforce_limits(net, context, sessions);
                    // A Logon that has already arrived is read before more connections can displace this one.
                    self.serve_unattached(net, context, sessions, decoder);
                }
                outcome != AcceptOutcome::Later
            });
            if may_have_more {
                self.scheduler.mark(listener);
            }
        }
        moved
    }

    fn accept_one(&mut self, listener: usize, net: &mut Net<T>, context: &mut Context) -> AcceptOutcome {
        let now = context.now().moment;
        let Some(socket) = self.listeners.socket(listener) else { return AcceptOutcome::Later };
        let error = match net.accept(socket, listener, now) {
            Ok(id) => {
                context.logon_checks().reset(id);
                context.connection_scheduler().mark(id.index());
                return AcceptOutcome::Accepted;
            }
            Err(error) => error,
        };
        match error.kind() {
            ErrorKind::WouldBlock => AcceptOutcome::Later,
            ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset | ErrorKind::Interrupted => {
                AcceptOutcome::TryAgain
            }
            _ if self.evict_after_error(&error, net, context) => AcceptOutcome::TryAgain,
            _ => {
                self.scheduler.set_deadline(listener, now + ACCEPT_RETRY);
                let address = self.listeners.bound_address(listener);
                context.log(None, LogEvent::AcceptFailed(address, ShortText::of(IoErrorText(&error))));
                AcceptOutcome::Later
            }
        }
    }

    /// Serves the connections without a session (pending or lingering) that are due. Returns whether anything moved.
    #[inline]
    pub(in crate::engine) fn serve_unattached(
        &self,
        net: &mut Net<T>,
        context: &mut Context,
        sessions: &mut SessionDrivers,
        decoder: &mut Decoder,
    ) -> bool {
        let mut moved = false;
        for _ in 0..context.connection_scheduler().due_count() {
            let Some(id) = context.connection_scheduler().take_due().map(ConnectionId::new) else { break };
            let has_moved =
                match net.connection(id).map(|connection| (connection.owner(), connection.since())) {
                    Some((Owner::Pending(listener), since)) => {
                        let pending =
                            PendingConnection::new(id, self.listeners.config(listener), net, context);
                        pending.serve(since, sessions, decoder)
                    }
                    Some((Owner::Lingering, since)) => serve_lingering(id, since + LINGER, net, context),
                    _ => false,
                };
            if has_moved {
                context.connection_scheduler().mark(id.index());
            }
            moved |= has_moved;
        }
        moved
    }

    /// Closes connections without a session if there are too many. Call it after opening any connection.
    pub(in crate::engine) fn enforce_limits(
        &self,
        net: &mut Net<T>,
        context: &mut Context,
        sessions: &SessionDrivers,
    ) {
        // The room for `SpareSessions` counts only once those sessions exist.
        if net.open_count() > sessions.all().len() + context.limits().pending_connections {
            let cause = LimitExceeded.because("too many connections wait to log on (PendingConnectionLimit)");
            self.evict(cause, net, context);
        }
        self.enforce_fd_limit(net, context);
    }

    fn enforce_fd_limit(&self, net: &mut Net<T>, context: &mut Context) {
        while self.fd_limit.is_exceeded(net.open_count(), context.now().moment) && unattached_count(net) > 1 {
            self.evict(LimitExceeded.because(OUT_OF_DESCRIPTORS), net, context);
        }
    }

    /// Makes room because `accept` has failed. Returns whether trying again at once may succeed.
    fn evict_after_error(&mut self, error: &io::Error, net: &mut Net<T>, context: &mut Context) -> bool {
        let cause = LimitExceeded.because(IoErrorText(error));
        if !is_out_of_descriptors(error) {
            return self.evict(cause, net, context);
        }
        let now = context.now().moment;
        let to_close = SPARE_DESCRIPTORS.min(unattached_count(net) / 2);
        if to_close > 0 {
            self.fd_limit = FdLimit::new(net.open_count() - to_close, now);
            self.enforce_fd_limit(net, context);
            return true;
        }
        // Without a descriptor, `accept` fails even if nobody waits. So the last connection gets time for its Logon.
        let last = choose_to_evict(net, context).and_then(|id| net.connection(id));
        last.is_some_and(|last| {
            last.owner() == Owner::Lingering || last.since() + LAST_DESCRIPTOR_GRACE <= now
        }) && self.evict(cause, net, context)
    }

    /// Returns whether there was a connection to close.
    fn evict(&self, cause: Disconnect, net: &mut Net<T>, context: &mut Context) -> bool {
        let Some(id) = choose_to_evict(net, context) else { return false };
        self.close_unattached(id, cause, net, context);
        true
    }

    fn close_unattached(&self, id: ConnectionId, cause: Disconnect, net: &mut Net<T>, context: &mut Context) {
        match net.connection(id).map(|connection| connection.owner()) {
            Some(Owner::Pending(listener)) => {
                PendingConnection::new(id, self.listeners.config(listener), net, context).refuse(None, cause)
            }
            _ => net.close(id),
        }
    }
}

/// Discards input until the peer closes or the deadline passes. Returns whether there was any.
fn serve_lingering<T: Transport>(
    id: ConnectionId,
    deadline: Moment,
    net: &mut Net<T>,
    context: &mut Context,
) -> bool {
    let now = context.now().moment;
    match net.read_and_discard(id, now) {
        ReadOutcome::Bytes if now < deadline => return true,
        ReadOutcome::Nothing if now < deadline => {
            context.connection_scheduler().set_deadline(id.index(), deadline)
        }
        _ => net.close(id),
    }
    false
}

fn unattached_count<T: Transport>(net: &Net<T>) -> usize {
    net.connections().filter(|(_, connection)| !matches!(connection.owner(), Owner::Session(_))).count()
}

/// Lingering connections go first. Among pending ones, the first are those from an address that has more than half of
/// them, then those whose credentials are not being checked, and then the oldest.
fn choose_to_evict<T: Transport>(net: &Net<T>, context: &mut Context) -> Option<ConnectionId> {
    let pending = net.connections().filter(|(_, connection)| matches!(connection.owner(), Owner::Pending(_)));
    let majority_address = majority(pending.map(|(_, connection)| connection.peer().ip()));
    let checks = context.logon_checks();
    let ranked = net.connections().filter_map(|(id, connection)| {
        let rank = match connection.owner() {
            Owner::Lingering => (false, false, false),
            Owner::Pending(_) => {
                (true, majority_address != Some(connection.peer().ip()), checks.is_running(id))
            }
            Owner::Session(_) => return None,
        };
        Some(((rank, connection.since()), id))
    });
    ranked.min_by_key(|(rank, _)| *rank).map(|(_, id)| id)
}

/// The value of more than half of the items, by the Boyer-Moore majority vote.
fn majority<I: Copy + PartialEq>(items: impl Iterator<Item = I> + Clone) -> Option<I> {
    let (leader, _) = items.clone().fold((None, 0), |(leader, lead), item| match lead {
        0 => (Some(item), 1),
        _ => (leader, if leader == Some(item) { lead + 1 } else { lead - 1 }),
    });
    leader.filter(|leader| 2 * items.clone().filter(|item| item == leader).count() > items.count())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_majority_is_more_than_half() {
        let majority = |votes: &str| super::majority(votes.chars());
        assert_eq!(
            ["abacaa", "bbaaa", "aabb", "abc", ""].map(majority),
            [Some('a'), Some('a'), None, None, None]
        );
    }
}

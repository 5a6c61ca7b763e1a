//! Ending a connection. It is usually drained first: nothing more is written, and what has arrived is still read.

use spinfix_auth::LogonReply;
use spinfix_session::DisconnectReason::{ConnectionLost, JournalFailed, ResetFailed, Shutdown, SlowPeer};
use spinfix_session::{Disconnect, Moment, Role};
use spinfix_transport::Transport;

use super::SessionDriver;
use super::connection::{CloseMode, Drain};
use super::host::SessionHost;
use crate::engine::context::Context;
use crate::engine::net::Net;
use crate::strategy::Delivery;
use crate::sys::io_error::IoErrorText;
use crate::telemetry::event_log::LogEvent;

/// A peer that keeps sending is cut off after at least this much. It is more than a socket's default receive buffer.
const MIN_DRAIN_BYTES: usize = 8 << 20;

impl SessionDriver {
    /// Takes the next step towards closing, if the session has finished with its connection. Returns whether it did.
    #[inline]
    pub(in crate::engine) fn close_if_finished<T: Transport>(
        &mut self,
        net: &mut Net<T>,
        context: &mut Context,
    ) -> bool {
        if self.state.connection.is_draining() {
            return self.check_drain(net, context);
        }
        let is_finished = self.session.is_closing() && self.session.output().is_empty();
        if is_finished {
            self.start_drain(ConnectionLost.into(), CloseMode::Linger, net, context);
        }
        is_finished
    }

    #[cold]
    pub(super) fn start_drain<T: Transport>(
        &mut self,
        cause: Disconnect,
        close_mode: CloseMode,
        net: &mut Net<T>,
        context: &mut Context,
    ) {
        let connection = &mut self.state.connection;
        let Some(id) = connection.id().filter(|_| !connection.is_draining()) else { return };
        // The event for the last bytes may not have been polled yet.
        net.assume_readable(id);
        self.session.stop_output();
        let max_bytes = MIN_DRAIN_BYTES.max(2 * self.config.socket.receive_buffer_size.unwrap_or(0));
        let deadline = context.now().moment + context.limits().stalled_peer;
        connection.start_drain(Drain::new(cause, close_mode, max_bytes, deadline));
        context.session_scheduler().mark(self.state.index);
    }

    /// The peer may have closed a connection that we are not reading, for instance because the strategy is stalled.
    #[cold]
    pub(super) fn drain_if_peer_left<T: Transport>(&mut self, net: &mut Net<T>, context: &mut Context) {
        let connection = &self.state.connection;
        if !connection.is_draining() && connection.id().is_some_and(|id| net.has_peer_left(id)) {
            self.start_drain(
                ConnectionLost.because("the peer closed it"),
                CloseMode::Immediate,
                net,
                context,
            );
        }
    }

    /// A read has reached the end of the input, or failed.
    #[cold]
    pub(super) fn end_of_input<T: Transport>(
        &mut self,
        cause: Disconnect,
        net: &mut Net<T>,
        context: &mut Context,
    ) {
        self.start_drain(cause, CloseMode::Immediate, net, context);
        if let Some(drain) = self.state.connection.drain() {
            drain.note_end_of_input(cause);
        }
    }

    /// Every complete message has been handled, and no more bytes will be read.
    #[cold]
    pub(super) fn finish_drain<T: Transport>(&mut self, net: &mut Net<T>, context: &mut Context) {
        let Some(drain) = self.state.connection.drain() else { return };
        if drain.stop_reading() {
            context.log(self.state.id, LogEvent::InputLeftUnread("the peer goes on sending"));
        }
        let cause = drain.cause();
        let close_mode = drain.close_mode();
        let (session, mut host) = self.split(context);
        if !session.end_input(&mut host, cause) {
            self.disconnect(cause, close_mode, net, context);
        }
    }

    /// Disconnects if the session wants no more input, or has not been able to handle the next message in time.
    #[cold]
    fn check_drain<T: Transport>(&mut self, net: &mut Net<T>, context: &mut Context) -> bool {
        let Some(drain) = self.state.connection.drain() else { return false };
        let wants_no_input = self.session.is_closing() && !self.session.wants_input();
        if !wants_no_input {
            if context.now().moment < drain.deadline() {
                return false;
            }
            let why = "the journal or the strategy was not ready for it (StalledPeerTimeout)";
            context.log(self.state.id, LogEvent::InputLeftUnread(why));
        }
        let cause = drain.cause();
        let close_mode = drain.close_mode();
        self.disconnect(cause, close_mode, net, context);
        true
    }

    /// When a peer that takes none of our output has stalled for too long.
    #[inline]
    pub(super) fn write_deadline(&self, context: &Context) -> Moment {
        let since = self.state.connection.writes().stalled_since();
        since.map_or(Moment::NEVER, |since| since + context.limits().stalled_peer)
    }

    /// When a peer in the middle of a large message has used the arena's shared memory for too long.
    #[inline]
    pub(super) fn large_message_deadline<T: Transport>(&self, net: &Net<T>, context: &Context) -> Moment {
        let connection = &self.state.connection;
        let since = connection
            .id()
            .filter(|_| !connection.is_paused())
            .and_then(|id| net.input(id).borrowing_since());
        since.map_or(Moment::NEVER, |since| since + context.limits().stalled_peer)
    }

    pub(super) fn disconnect_if_peer_stalled<T: Transport>(
        &mut self,
        net: &mut Net<T>,
        context: &mut Context,
    ) {
        let timeout = context.limits().stalled_peer;
        let now = context.now().moment;
        let cause = |fault| SlowPeer.because(format_args!("it {fault} for {timeout:?} (StalledPeerTimeout)"));
        if self.write_deadline(context) <= now {
            self.start_drain(cause("took nothing"), CloseMode::Immediate, net, context);
        } else if self.large_message_deadline(net, context) <= now {
            self.disconnect(cause("was in the middle of one message"), CloseMode::Immediate, net, context);
        }
    }

    /// After a failed commit, whatever waits for one would wait for ever. Returns whether it disconnected.
    pub(super) fn disconnect_if_commit_failed<T: Transport>(
        &mut self,
        net: &mut Net<T>,
        context: &mut Context,
    ) -> bool {
        let Some(error) = self.state.store.commit_failure().filter(|_| self.is_connected()) else {
            return false;
        };
        self.disconnect(JournalFailed.because(IoErrorText(&error)), CloseMode::Immediate, net, context);
        true
    }

    /// `cause` is reported unless the session has a cause of its own.
    #[cold]
    fn disconnect<T: Transport>(
        &mut self,
        cause: Disconnect,
        close_mode: CloseMode,
        net: &mut Net<T>,
        context: &mut Context,
    ) {
        let Some(id) = self.state.connection.id() else { return };
        let was_logged_on = self.session.is_logged_on();
        let (session, mut host) = self.split(context);
        let cause = session.disconnected(&mut host, cause);
        self.report_disconnect(context, was_logged_on, cause);
        if !was_logged_on {
            self.state.logon_reply = Some(LogonReply::of(false, cause.session_status()));
        }
        if cause.reason() == ResetFailed {
            self.state.availability.hold();
        }
        self.was_last_connection_ready = self.state.connection.has_been_ready();
        self.state.connection.reset();
        // No timer may run until the next connection, so the segments of an unfinished resend are released now.
        if !self.state.store.has_backlog() {
            self.state.store.release_segments();
        }
        match close_mode {
            CloseMode::Linger if net.linger(id, context.now().moment) => {
                context.connection_scheduler().mark(id.index())
            }
            _ => net.close(id),
        }
        self.schedule_turn(net, context);
    }

    /// Logs and counts the end of a connection or of an attempt to connect, and tells the strategy.
    pub(in crate::engine) fn report_disconnect(
        &mut self,
        context: &mut Context,
        was_logged_on: bool,
        cause: Disconnect,
    ) {
        context.log(self.state.id, LogEvent::Disconnected(cause));
        self.state.counts.disconnects += 1;
        self.last_disconnect = Some(cause);
        // An acceptor's strategy is not told of a peer that never logged on.
        if was_logged_on || (self.state.role == Role::Initiator && cause.reason() != Shutdown) {
            let mut host = SessionHost::new(&mut self.state, context);
            host.send_event(&Delivery::disconnected(host.head(), was_logged_on, &cause));
        }
    }
}

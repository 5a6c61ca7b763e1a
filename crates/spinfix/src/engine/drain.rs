//! Reading a connection to its end once it takes no more output, so that nothing which has arrived is lost.

use std::time::Duration;

use spinfix_session::Moment;
use spinfix_transport::Transport;

use super::Engine;
use crate::Disconnect;
use crate::DisconnectReason::{ConnectionLost, TlsFailed};
use crate::log::Happened;

/// More than the kernel holds for a socket by default. A peer that is still sending is cut off after this much.
const LEAST_BUDGET: usize = 8 << 20;
const END_CHECK_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Drain {
    /// It counts unless the session has one of its own, such as a Logout among the last messages.
    cause: Disconnect,
    /// Whether all our output was written, so that the connection may linger.
    is_orderly: bool,
    bytes_left: usize,
    /// When to give up if no further message can be taken.
    deadline: Moment,
    is_input_over: bool,
}

impl Drain {
    /// Whether to read once more.
    pub(super) fn may_read(&self) -> bool {
        !self.is_input_over && self.bytes_left > 0
    }

    pub(super) fn note_taken(&mut self, len: usize, deadline: Moment) {
        self.bytes_left = self.bytes_left.saturating_sub(len);
        self.deadline = deadline;
    }
}

impl<T: Transport> Engine<T> {
    /// Writes nothing more, and ends the connection once what has arrived on it is taken.
    #[cold]
    pub(super) fn drain_connection(&mut self, index: usize, cause: Disconnect, is_orderly: bool) {
        let link = &mut self.links[index];
        let Some(connection) = link.slot.and_then(|slot| self.net.connection(slot)) else { return };
        if link.drain.is_some() {
            return;
        }
        // The event that tells of the last bytes may not have been polled yet.
        connection.readable = true;
        link.session.stop_output();
        link.outflow.clear();
        link.drain = Some(Drain {
            cause,
            is_orderly,
            bytes_left: LEAST_BUDGET.max(2 * link.config.socket.receive_buffer_size.unwrap_or(0)),
            deadline: self.context.now.moment + self.limits.stalled_peer,
            is_input_over: false,
        });
        self.link_agenda.mark(index);
    }

    /// A connection that is not being read, as while its strategy is stalled, may have ended unseen.
    #[cold]
    pub(super) fn drain_if_peer_left(&mut self, index: usize) {
        let link = &self.links[index];
        let slot = link.slot.filter(|_| link.drain.is_none());
        if let Some(connection) = slot.and_then(|slot| self.net.slots[slot].connection.as_mut())
            && self.net.transport.has_peer_left(&mut connection.stream)
        {
            self.drain_connection(index, ConnectionLost.because("the peer closed it"), false);
        }
    }

    /// An acceptor looks when its peer logs on again. An initiator gets no such sign, so it looks now and then.
    #[cold]
    pub(super) fn watch_unread_connection(&mut self, index: usize) {
        let (link, now) = (&self.links[index], self.context.now.moment);
        let connection =
            link.slot.filter(|_| link.dialer.is_some()).and_then(|slot| self.net.connection(slot));
        if let Some(connection) = connection.filter(|connection| connection.next_end_check <= now) {
            connection.next_end_check = now + END_CHECK_INTERVAL;
            self.drain_if_peer_left(index);
        }
    }

    /// A read has found the end of the connection.
    #[cold]
    pub(super) fn end_of_input(&mut self, index: usize, cause: Disconnect) {
        self.drain_connection(index, cause, false);
        if let Some(drain) = &mut self.links[index].drain {
            (drain.is_input_over, drain.is_orderly) = (true, false);
            // The peer's TLS alert says more than the failed write before it.
            if cause.reason() == TlsFailed {
                drain.cause = cause;
            }
        }
    }

    /// Every whole message has been taken, and no more bytes are to be had.
    #[cold]
    pub(super) fn finish_drain(&mut self, index: usize) {
        let link = &mut self.links[index];
        let Some(drain) = &mut link.drain else { return };
        if drain.bytes_left == 0 && !drain.is_input_over {
            self.context.log.write(link.books.id, Happened::InputLeftUnread("the peer goes on sending"));
        }
        drain.is_input_over = true;
        let (cause, is_orderly) = (drain.cause, drain.is_orderly);
        let (session, mut desk) = link.parts(&mut self.context);
        if !session.end_input(&mut desk, cause) {
            self.disconnect(index, cause, is_orderly);
        }
    }

    /// Ends a connection whose session takes no more input, or cannot take the next message in time.
    #[cold]
    pub(super) fn check_drain(&mut self, index: usize) -> bool {
        let link = &self.links[index];
        let Some(drain) = &link.drain else { return false };
        let is_closed = link.session.is_closing() && !link.session.wants_input();
        if !is_closed && self.context.now.moment < drain.deadline {
            return false;
        }
        if !is_closed {
            let why = "the journal or the strategy was not ready for it (StalledPeerTimeout)";
            self.context.log.write(link.books.id, Happened::InputLeftUnread(why));
        }
        self.disconnect(index, drain.cause, drain.is_orderly);
        true
    }
}

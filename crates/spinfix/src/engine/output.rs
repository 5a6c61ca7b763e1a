//! From a session's output to its connection, and the end of that connection.

use std::io::ErrorKind;

use spinfix_auth::Reply;
use spinfix_journal::Position;
use spinfix_session::Moment;
use spinfix_transport::Transport;

use super::Engine;
use super::books::Books;
use super::net::{Slot, lost};
use crate::DisconnectReason::*;
use crate::log::{Brief, Happened};
use crate::strategy::{Delivery, DeliveryKind};
use crate::{Disconnect, Role};

/// How many sends in one output are timed. The earliest wait longest, so leaving out the rest hides no stall.
const TIMED_SENDS: usize = 512;

/// The state of one connection's writing.
pub(super) struct Outflow {
    /// When the strategy made each send that is in the output.
    sent_at: Vec<Moment>,
    /// Since when the peer has taken nothing.
    pub(super) stalled_since: Option<Moment>,
    /// Whether the log has told of `UnsentLimit`, which it does once for each connection.
    pub(super) has_passed_limit: bool,
    /// How much of the output is known to be on the disk.
    synced_len: usize,
    /// How much will be, once the journal is synced to this position.
    syncing: Option<(Position, usize)>,
}

impl Outflow {
    pub(super) fn new() -> Self {
        Self {
            sent_at: Vec::with_capacity(TIMED_SENDS),
            stalled_since: None,
            has_passed_limit: false,
            synced_len: 0,
            syncing: None,
        }
    }

    pub(super) fn clear(&mut self) {
        self.sent_at.clear();
        self.has_passed_limit = false;
        (self.stalled_since, self.synced_len, self.syncing) = (None, 0, None);
    }

    #[inline]
    pub(super) fn note_send(&mut self, at: Moment) {
        if self.sent_at.len() < TIMED_SENDS {
            self.sent_at.push(at);
        }
    }

    #[inline]
    pub(super) fn waits_for_sync(&self) -> bool {
        self.syncing.is_some()
    }

    /// How much of an output of `len` bytes is on the disk. What came during one sync forms the next group.
    fn synced_part(&mut self, books: &mut Books, len: usize) -> usize {
        while self.synced_len < len {
            let (position, covered) = *self.syncing.get_or_insert((books.journal.position(), len));
            if !books.is_synced(position) {
                break;
            }
            (self.synced_len, self.syncing) = (covered, None);
        }
        self.synced_len.min(len)
    }

    #[inline]
    fn note_written(&mut self, len: usize) {
        self.stalled_since = None;
        self.synced_len = self.synced_len.saturating_sub(len);
        if let Some((_, covered)) = &mut self.syncing {
            *covered = covered.saturating_sub(len);
        }
    }
}

impl<T: Transport> Engine<T> {
    /// Writes once. What the connection does not take stays at the front of the output.
    #[inline]
    pub(super) fn flush(&mut self, index: usize) -> bool {
        !self.links[index].session.output().is_empty() && self.write(index)
    }

    #[inline]
    pub(super) fn flush_if_low(&mut self, index: usize, room: usize) {
        if self.links[index].session.output().room() < room {
            self.flush(index);
        }
    }

    /// What waits for a sync that has failed would wait for ever.
    pub(super) fn disconnect_if_sync_failed(&mut self, index: usize) -> bool {
        let link = &self.links[index];
        let is_affected = link.books.syncs_first && link.slot.is_some();
        let Some(error) = link.books.journal.sync_failure().filter(|_| is_affected) else { return false };
        self.disconnect(index, JournalFailed.because(Brief(&error)), false);
        true
    }

    fn write(&mut self, index: usize) -> bool {
        let (link, context) = (&mut self.links[index], &mut self.context);
        let Some(Slot { connection: Some(connection), .. }) = link.slot.map(|slot| &mut self.net.slots[slot])
        else {
            return false;
        };
        if link.drain.is_some() {
            link.session.stop_output();
            return true;
        }
        let (output, books, outflow) = (link.session.output(), &mut link.books, &mut link.outflow);
        let len = if books.syncs_first { outflow.synced_part(books, output.len()) } else { output.len() };
        if len == 0 || !connection.writable {
            return self.disconnect_if_sync_failed(index);
        }
        books.timeline.logon_began.get_or_insert_with(|| context.clock.read());
        match self.net.transport.write(&mut connection.stream, &output.bytes()[..len]) {
            Ok(written) => {
                output.consume(written);
                outflow.note_written(written);
                if output.is_empty() && !outflow.sent_at.is_empty() {
                    context.advance_to(context.clock.read());
                    let (now, histogram) = (context.now.moment, &mut context.latencies.strategy_to_wire);
                    outflow
                        .sent_at
                        .drain(..)
                        .for_each(|at| histogram.saturating_record(now.0.saturating_sub(at.0)));
                }
                if self.net.transport.is_near_record_limit(&connection.stream) {
                    self.log_out_for_new_keys(index);
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                connection.writable = false;
                outflow.stalled_since.get_or_insert(context.now.moment);
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => self.drain_connection(index, lost(&error), false),
        }
        true
    }

    /// TLS 1.2 cannot change its keys, so the connection ends in good order before they are used up.
    #[cold]
    fn log_out_for_new_keys(&mut self, index: usize) {
        let link = &mut self.links[index];
        if link.session.is_logged_on() && !link.session.is_ending() {
            let cause = LimitExceeded.because("this TLS 1.2 connection needs new keys; log on again");
            link.log_out(&mut self.context, cause);
            self.reschedule(index);
            self.link_agenda.mark(index);
        }
    }

    /// The transport tells of room only once there is plenty, so before a deadline blames the peer, we try.
    pub(super) fn try_stalled_write(&mut self, index: usize) {
        if let Some(connection) = self.links[index].slot.and_then(|slot| self.net.connection(slot)) {
            connection.writable = true;
            self.flush(index);
        }
    }

    /// When a peer in the middle of a large message has held the arena's shared memory for too long.
    #[inline]
    pub(super) fn borrowing_deadline(&self, index: usize) -> Moment {
        let link = &self.links[index];
        let since = link
            .slot
            .filter(|_| link.paused_since.is_none())
            .and_then(|slot| self.net.slots[slot].connection.as_ref()?.borrowing_since);
        since.map_or(Moment::NEVER, |since| since + self.limits.stalled_peer)
    }

    pub(super) fn check_stalled_peer(&mut self, index: usize) {
        let (timeout, now) = (self.limits.stalled_peer, self.context.now.moment);
        let cause = |fault| SlowPeer.because(format_args!("it {fault} for {timeout:?} (StalledPeerTimeout)"));
        if self.links[index].outflow.stalled_since.is_some_and(|since| since + timeout <= now) {
            self.drain_connection(index, cause("took nothing"), false);
        } else if self.borrowing_deadline(index) <= now {
            self.disconnect(index, cause("was in the middle of one message"), false);
        }
    }

    /// Ends a connection whose session has said its last, or goes on making one.
    #[inline]
    pub(super) fn advance_connection(&mut self, index: usize) -> bool {
        let link = &mut self.links[index];
        if link.slot.is_none() {
            // No write is coming that would take a reset or a waiting send to the disk.
            if link.books.syncs_first {
                link.books.is_synced(link.books.journal.position());
            }
            return link.dialer.is_some() && self.dial(index);
        }
        if link.drain.is_some() {
            return self.check_drain(index);
        }
        let is_over = link.session.is_closing() && link.session.output().is_empty();
        if is_over {
            self.drain_connection(index, ConnectionLost.into(), true);
        }
        is_over
    }

    /// Parts a session from its connection. `cause` counts unless the session has one of its own.
    #[cold]
    pub(super) fn disconnect(&mut self, index: usize, cause: Disconnect, is_orderly: bool) {
        let link = &mut self.links[index];
        let Some(slot) = link.slot.take() else { return };
        let was_logged_on = link.session.is_logged_on();
        let (session, mut desk) = link.parts(&mut self.context);
        let cause = session.disconnected(&mut desk, cause);
        if was_logged_on {
            desk.report_end(DeliveryKind::LoggedOut, cause);
        } else {
            desk.report_end(DeliveryKind::LogonFailed, cause);
            desk.books.logon_reply = Some(Reply::of(false, cause.session_status()));
        }
        if cause.reason() == ResetFailed {
            link.retired.get_or_insert(ResetFailed);
        }
        if let Some(dialer) = &mut link.dialer {
            dialer.connection_ended(link.books.has_been_ready, self.context.now.moment);
        }
        link.outflow.clear();
        link.drain = None;
        (link.paused_since, link.signing) = (None, None);
        let books = &mut link.books;
        (books.peer, books.has_been_ready, books.queued_reply_bytes) = (None, false, 0);
        if is_orderly {
            self.linger(slot)
        } else {
            self.net.close(slot)
        }
        self.reschedule(index);
        self.link_agenda.mark(index);
    }
}

impl super::desk::Desk<'_> {
    pub(super) fn report_end(&mut self, kind: DeliveryKind, cause: Disconnect) {
        self.context.log.write(self.books.id, Happened::Disconnected(cause));
        self.books.counts.disconnects += 1;
        self.books.last_disconnect = Some(cause);
        // To an acceptor's strategy, a peer that never logged on was never there.
        if kind == DeliveryKind::LoggedOut
            || (self.books.role == Role::Initiator && cause.reason() != Shutdown)
        {
            self.announce(&Delivery::ending(self.head(kind), &cause));
        }
    }
}

//! From a session's connection to its state machine.

use spinfix_codec::{Decoder, Frame, Garbled, Message, msg_type, tag};
use spinfix_session::{Moment, Session};
use spinfix_transport::Transport;

use super::Engine;
use super::books::Books;
use super::context::Context;
use super::desk::Desk;
use super::drain::Drain;
use super::link::Link;
use super::logon::Verdict;
use super::net::{INPUT_LEN, Read, Slot, lost};
use crate::DisconnectReason::*;
use crate::arena::Block;
use crate::log::{Brief, Happened};
use crate::message_log::{Kind, MAX_ODDITY_LEN};
use crate::strategy::{Delivery, DeliveryKind};
use crate::{Disconnect, Role, SeqNum};

const MESSAGES_PER_TURN: usize = 512;
/// With less room than this in the output, it is written before the next message is taken.
const LOW_OUTPUT_ROOM: usize = 4096;
/// How many session messages may wait for a peer that does not read before it is not read either.
const MAX_DEFERRED: u64 = 1024;

enum Next {
    Handled,
    /// The input must have this many bytes first.
    NeedsBytes(usize),
    /// The session, the journal or the strategy is not ready for it.
    Blocked,
}

impl<T: Transport> Engine<T> {
    /// Acts on what is buffered, and reads at most once.
    #[inline]
    pub(super) fn take_input(&mut self, index: usize) -> bool {
        let Some(slot) = self.links[index].slot else { return false };
        let (mut moved, mut has_read, mut is_paused) = (false, false, false);
        for _ in 0..MESSAGES_PER_TURN {
            match self.next_message(index, slot) {
                Next::Handled => {
                    self.take_inline_sends(self.links[index].books.lane);
                    if self.net.slots[slot].input.is_empty() {
                        self.flush(index);
                    } else {
                        self.flush_if_low(index, LOW_OUTPUT_ROOM);
                    }
                }
                Next::NeedsBytes(_) if has_read => break,
                Next::NeedsBytes(needed) if self.links[index].drain.is_some() => {
                    has_read = true;
                    is_paused = !self.read_last(index, slot, needed);
                }
                Next::NeedsBytes(needed) if !self.is_congested(index) => {
                    has_read = true;
                    match self.read(index, slot, needed) {
                        Some(true) => {}
                        Some(false) => break,
                        None => is_paused = true,
                    }
                }
                Next::NeedsBytes(_) | Next::Blocked => is_paused = true,
            }
            if is_paused {
                break;
            }
            moved = true;
            if self.links[index].slot.is_none() {
                return true;
            }
        }
        if is_paused || self.links[index].paused_since.is_some() {
            self.excuse_peer(index, is_paused);
        }
        moved
    }

    /// Reads a connection that takes no more output, however far behind the strategy is. False if the arena has no
    /// room for the message.
    #[cold]
    fn read_last(&mut self, index: usize, slot: usize, needed: usize) -> bool {
        let may_read = self.links[index].drain.as_ref().is_some_and(Drain::may_read);
        let has_read = if may_read { self.read(index, slot, needed) } else { Some(false) };
        if has_read == Some(false) {
            self.finish_drain(index);
        }
        has_read.is_some()
    }

    /// Whether anything happened; `None` if the arena has no room for the message.
    #[inline]
    fn read(&mut self, index: usize, slot: usize, needed: usize) -> Option<bool> {
        let now = self.context.now.moment;
        match self.net.read(slot, needed, now) {
            Read::Bytes => {
                let (books, offset) =
                    (&mut self.links[index].books, self.context.now.unix_nanos.wrapping_sub(now.0));
                books.read_at = now;
                books.arrived_at =
                    Moment(self.net.arrival(slot).map_or(0, |time| time.get().saturating_sub(offset)));
                self.net.heat(slot);
                self.context.note_input(index);
            }
            Read::Nothing => {
                if needed > INPUT_LEN {
                    self.reschedule(index);
                }
                return Some(false);
            }
            Read::NoMemory => {
                if self.links[index].paused_since.is_none() {
                    self.context.log.write(self.links[index].books.id, Happened::WaitsForMemory(needed));
                }
                return None;
            }
            Read::Closed if !self.links[index].session.is_logged_on() => {
                let mend = "the peer closed it without answering our Logon; check the CompIDs, the credentials and its hours";
                self.end_of_input(index, ConnectionLost.because(mend))
            }
            Read::Closed => self.end_of_input(index, ConnectionLost.because("the peer closed it")),
            Read::Failed(error) => self.end_of_input(index, lost(&error)),
        }
        Some(true)
    }

    /// Whether more input would only pile up, before the strategy or behind a peer that does not read.
    #[inline]
    fn is_congested(&mut self, index: usize) -> bool {
        let Link { session, books, outflow, .. } = &mut self.links[index];
        let is_past_limit = books.queued_reply_bytes > self.limits.unsent_bytes;
        // If both sides stopped reading until the other did, neither ever would. So an initiator reads on, and so
        // does a side that resends.
        let owes_too_much = books.role == Role::Acceptor
            && (is_past_limit || session.deferred_count() > MAX_DEFERRED)
            && !session.output().is_empty()
            && !session.is_resending();
        if owes_too_much && is_past_limit && !std::mem::replace(&mut outflow.has_passed_limit, true) {
            self.context.log.write(books.id, Happened::TooMuchUnsent(self.limits.unsent_bytes));
        }
        owes_too_much || (books.backlog.is_some() && session.is_logged_on() && !session.awaits_logout())
    }

    #[cold]
    fn excuse_peer(&mut self, index: usize, is_still_paused: bool) {
        let link = &mut self.links[index];
        let since = link.paused_since.unwrap_or(self.context.now.utc());
        link.paused_since = is_still_paused.then_some(since);
        link.slot
            .and_then(|slot| self.net.connection(slot))
            .into_iter()
            .for_each(|connection| connection.borrowing_since = None);
        let (session, desk) = link.parts(&mut self.context);
        session.excuse_silence(&desk, since);
        self.watch_unread_connection(index);
    }

    #[inline]
    fn next_message(&mut self, index: usize, slot: usize) -> Next {
        let link = &mut self.links[index];
        if !link.session.wants_input() || link.session.waits_for_store() {
            return Next::Blocked;
        }
        if link.session.next_held().is_some() {
            return self.next_held_message(index);
        }
        let Slot { input, connection: Some(connection), .. } = &mut self.net.slots[slot] else {
            return Next::Blocked;
        };
        if input.is_empty() {
            return Next::NeedsBytes(1);
        }
        let used = match connection.framer.next(input.bytes(), link.max_message_size) {
            Frame::Incomplete(needed) => return Next::NeedsBytes(needed),
            Frame::Complete(len) if !link.has_journal_room(&mut self.context, len) => return Next::Blocked,
            Frame::Complete(len) => {
                match self.decoder.decode(&input.bytes()[..len], &link.books.data_fields) {
                    Ok(message) if link.session.must_open(&message) && !connection.is_first_opened => {
                        let (session, mut desk) = link.parts(&mut self.context);
                        // Opened in place, once: a message may have to wait, and a cipher may count what it opens.
                        if let Some(opened) = session.open(&mut desk, &message, &mut self.held_copy) {
                            input.consume(len - opened.len());
                            input.bytes_mut()[..opened.len()].copy_from_slice(&self.held_copy[opened]);
                            connection.is_first_opened = true;
                        }
                        return Next::Handled;
                    }
                    Ok(message) if !link.can_take(&mut self.context, &message, false) => {
                        return Next::Blocked;
                    }
                    Ok(logon) if link.must_authenticate(&logon) => {
                        let tls = self.net.transport.tls_peer(&connection.stream).cloned();
                        let Some(verdict) =
                            self.gate.check(link, (slot, connection), tls, &logon, self.context.now)
                        else {
                            return Next::Blocked;
                        };
                        if let Some((session, mut desk)) =
                            link.pass_verdict(&mut self.context, &logon, verdict)
                        {
                            session.receive(&mut desk, &logon);
                        }
                    }
                    Ok(message) => {
                        link.note_received(&mut self.context, &message);
                        let (session, mut desk) = link.parts(&mut self.context);
                        session.receive(&mut desk, &message);
                    }
                    Err(garbled) => {
                        let (frame, is_opened) = (&input.bytes()[..len], connection.is_first_opened);
                        if !link.take_garbled(&mut self.context, &mut self.decoder, frame, garbled, is_opened)
                        {
                            return Next::Blocked;
                        }
                    }
                }
                len
            }
            Frame::Garbled { skip, cause } => {
                cause.into_iter().for_each(|garbled| link.skip(&mut self.context, garbled, input.bytes()));
                skip
            }
            Frame::TooLarge(len) => {
                let limit = link.max_message_size;
                let key =
                    link.config.settings.max_message_size.map_or("MessageSizeLimit", |_| "MaxMessageSize");
                link.abort(
                    &mut self.context,
                    LimitExceeded
                        .because(format_args!("a message has {len} bytes, and the most is {limit} ({key})")),
                );
                0
            }
        };
        if let Some(drain) = &mut link.drain {
            drain.note_taken(used, self.context.now.moment + self.limits.stalled_peer);
        }
        input.consume(used);
        (connection.is_first_opened, connection.borrowing_since) = (false, None);
        Next::Handled
    }

    fn next_held_message(&mut self, index: usize) -> Next {
        let link = &mut self.links[index];
        let held = link.session.next_held().unwrap_or_default();
        let frame = &mut self.held_copy[..held.len()];
        frame.copy_from_slice(held);
        let message = self.decoder.decode_leniently(frame, &link.books.data_fields).ok();
        if !link.has_journal_room(&mut self.context, frame.len())
            || message.is_some_and(|(message, _)| !link.can_take(&mut self.context, &message, true))
        {
            return Next::Blocked;
        }
        let (session, mut desk) = link.parts(&mut self.context);
        session.receive_held(&mut desk, message);
        Next::Handled
    }
}

impl Link {
    /// Whether the journal can take `len` more bytes. If the disk is the cause, the session logs out.
    #[inline]
    pub(super) fn has_journal_room(&mut self, context: &mut Context, len: usize) -> bool {
        // A message may also be stored as an event for a strategy.
        let has_room = self.books.journal.has_room(2 * len);
        if !has_room && let Some(error) = self.books.journal.space_failure() {
            self.abort(context, JournalFailed.because(Brief(&error)));
        }
        has_room
    }

    /// A session that waits for a segment which cannot be read logs out. Returns whether it did.
    pub(super) fn abort_if_read_failed(&mut self, context: &mut Context) -> bool {
        let Some(error) = self.books.journal.take_read_failure() else { return false };
        self.session.drop_resends();
        let cause = format_args!(
            "an earlier segment cannot be read: {}; run `spinfix journal verify`",
            Brief(&error)
        );
        self.abort(context, JournalFailed.because(cause));
        true
    }

    #[inline]
    fn can_take(&mut self, context: &mut Context, message: &Message<'_>, was_held: bool) -> bool {
        if self.books.pace.inbound.is_some() && !self.is_within_rate(context, message, was_held) {
            return false;
        }
        if self.books.must_load_rejected(message) {
            return false;
        }
        // The journal holds a password masked, so its message waits here until the strategy can have it at once.
        if !message.holds_password() || message.msg_type().is_session() {
            return true;
        }
        let mut desk = Desk::new(&mut self.books, context);
        desk.has_way(&Delivery::of(desk.head(DeliveryKind::Message), message))
    }

    /// A Logon that resets a live session shows its credentials again, unless it only answers ours.
    #[inline]
    fn must_authenticate(&self, message: &Message<'_>) -> bool {
        message.msg_type() == msg_type::LOGON
            && self.books.role == Role::Acceptor
            && self.keys.guards()
            && !self.session.awaits_reset()
            && message.flag(tag::RESET_SEQ_NUM_FLAG)
    }

    #[inline]
    fn note_received(&mut self, context: &mut Context, message: &Message<'_>) {
        self.books.counts.received += 1;
        if self.books.is_logged {
            let is_duplicate = message.flag(tag::POSS_DUP_FLAG)
                && message
                    .parse(tag::MSG_SEQ_NUM)
                    .is_ok_and(|number: SeqNum| number < self.session.next_in());
            let kind = if message.holds_password() { Kind::Secret } else { Kind::Message };
            Desk::new(&mut self.books, context)
                .log_frame(if is_duplicate { Kind::Duplicate } else { kind }, message.bytes());
        }
    }

    /// Refuses a Logon with a Logout, or returns what takes it.
    #[cold]
    pub(super) fn pass_verdict<'a>(
        &'a mut self,
        context: &'a mut Context,
        logon: &Message<'_>,
        verdict: Verdict,
    ) -> Option<(&'a mut Session<Block>, Desk<'a>)> {
        match verdict {
            Ok(status) => {
                self.note_received(context, logon);
                self.session.set_status(status);
                Some(self.parts(context))
            }
            Err(denial) => {
                let Books { id, peer, is_logged, .. } = self.books;
                if let Some((tap, peer)) = context.tap.as_mut().zip(peer).filter(|_| is_logged) {
                    tap.push(id, Kind::Refused, logon.bytes(), context.now, (peer, denial.cause().reason()));
                }
                self.books.counts.refused_logons += 1;
                let (session, mut desk) = self.parts(context);
                session.refuse_logon(&mut desk, denial.cause(), denial.for_peer(), denial.status());
                None
            }
        }
    }

    /// Gives the session what can be read of a frame, or skips it. False if it must wait.
    #[cold]
    fn take_garbled(
        &mut self,
        context: &mut Context,
        decoder: &mut Decoder,
        frame: &[u8],
        garbled: Garbled,
        is_opened: bool,
    ) -> bool {
        let salvaged =
            decoder.decode_leniently(frame, &self.books.data_fields).ok().map(|(message, _)| message);
        if let Some(message) = salvaged.filter(|message| is_opened || !self.session.must_open(message)) {
            if !self.can_take(context, &message, false) {
                return false;
            }
            let (session, mut desk) = self.parts(context);
            if session.receive_garbled(&mut desk, &message, garbled) {
                desk.books.counts.received += 1;
                desk.log_frame(Kind::Garbled, frame);
                return true;
            }
        }
        self.skip(context, garbled, frame);
        true
    }

    #[cold]
    fn skip(&mut self, context: &mut Context, garbled: Garbled, input: &[u8]) {
        self.books.counts.garbled += 1;
        if self.books.is_logged {
            let next_frame =
                input.windows(5).skip(1).take(MAX_ODDITY_LEN).position(|window| window == b"8=FIX");
            Desk::new(&mut self.books, context)
                .log_frame(Kind::Garbled, &input[..next_frame.map_or(input.len(), |at| at + 1)]);
        }
        match garbled {
            // Asking for it again would bring the same message.
            Garbled::TooManyFields(_) => self.abort(context, LimitExceeded.because(garbled)),
            _ if !self.session.is_logged_on() => self.abort(context, InvalidLogon.because(garbled)),
            _ => context.log.write(self.books.id, Happened::Garbled(garbled)),
        }
    }

    #[cold]
    pub(super) fn abort(&mut self, context: &mut Context, cause: Disconnect) {
        let (session, mut desk) = self.parts(context);
        session.abort(&mut desk, cause);
    }
}

//! From a connection's input to the session state machine.

use spinfix_codec::{Decoder, Frame, Garbled, Message, tag};
use spinfix_session::DisconnectReason::{ConnectionLost, InvalidLogon, LimitExceeded, RateExceeded};
use spinfix_session::{Moment, RateVerdict, Role, SeqNum};
use spinfix_transport::Transport;

use super::SessionDriver;
use super::host::SessionHost;
use super::throttle::InboundAction;
use crate::config::Limits;
use crate::engine::context::{Context, MessageBuffers};
use crate::engine::net::{ConnectionId, Net, ReadOutcome, disconnect_for};
use crate::strategy::Delivery;
use crate::telemetry::event_log::LogEvent;
use crate::telemetry::message_log::{EntryKind, MAX_UNSEQUENCED_LEN};

/// If more session messages than this wait for a peer that does not read, we stop reading it too.
const MAX_DEFERRED: u64 = 1024;

pub(in crate::engine) enum NextMessage {
    Handled,
    /// The input must hold this many bytes first.
    NeedsBytes(usize),
    /// The session, the journal or the strategy is not ready for it.
    Blocked,
}

pub(in crate::engine) enum ReadProgress {
    /// Bytes have arrived, or the connection has ended.
    Moved,
    Nothing,
    /// We have chosen not to read.
    Paused,
}

impl SessionDriver {
    /// Handles one message from the gap queue or from the input buffer.
    #[inline]
    pub(in crate::engine) fn handle_next_message<T: Transport>(
        &mut self,
        id: ConnectionId,
        net: &mut Net<T>,
        context: &mut Context,
        buffers: &mut MessageBuffers,
    ) -> NextMessage {
        if !self.session.wants_input() || self.session.waits_for_store() {
            return NextMessage::Blocked;
        }
        if self.session.next_from_gap_queue().is_some() {
            return self.handle_from_gap_queue(context, buffers);
        }
        let input = net.input_mut(id);
        if input.is_empty() {
            return NextMessage::NeedsBytes(1);
        }
        let next = input.next_frame(self.max_message_size);
        let input = net.input(id);
        let used = match next {
            Frame::Incomplete(needed) => return NextMessage::NeedsBytes(needed),
            Frame::Complete(len) if !self.has_journal_room(context, len) => return NextMessage::Blocked,
            Frame::Complete(len) => {
                let frame = &input.bytes()[..len];
                let (decoder, copy) = buffers.split();
                let is_handled = match decoder.decode(frame, self.state.store.data_fields()) {
                    Ok(message) if self.session.must_decrypt(&message) && !input.is_first_decrypted() => {
                        // It is decrypted in place and only once: it may have to wait, and a cipher may count messages.
                        let (session, mut host) = self.split(context);
                        if let Some(plain) = session.decrypt(&mut host, &message, copy) {
                            net.input_mut(id).replace_with_decrypted(len, &copy[plain]);
                        }
                        return NextMessage::Handled;
                    }
                    Ok(message) => self.receive(&message, id, net, context),
                    Err(garbled) => {
                        self.receive_garbled(frame, garbled, input.is_first_decrypted(), context, decoder)
                    }
                };
                if !is_handled {
                    return NextMessage::Blocked;
                }
                len
            }
            Frame::Garbled { skip, cause } => {
                if let Some(garbled) = cause {
                    self.skip_garbled(context, garbled, input.bytes());
                }
                skip
            }
            Frame::TooLarge(len) => {
                self.abort_for_size(context, len);
                0
            }
        };
        if let Some(drain) = self.state.connection.drain() {
            drain.note_progress(used, context.now().moment + context.limits().stalled_peer);
        }
        net.input_mut(id).consume(used);
        NextMessage::Handled
    }

    /// Returns false if the message must wait.
    #[inline(always)]
    fn receive<T: Transport>(
        &mut self,
        message: &Message<'_>,
        id: ConnectionId,
        net: &Net<T>,
        context: &mut Context,
    ) -> bool {
        let Some(rate) = self.admit(context, message, false) else { return false };
        if self.must_authenticate_again(message) {
            return self.receive_reset_logon(message, id, net, context);
        }
        self.note_received(context, message);
        let (session, mut host) = self.split(context);
        session.receive(&mut host, message, rate);
        true
    }

    fn handle_from_gap_queue(&mut self, context: &mut Context, buffers: &mut MessageBuffers) -> NextMessage {
        let held = self.session.next_from_gap_queue().unwrap_or_default();
        let (decoder, copy) = buffers.split();
        let frame = &mut copy[..held.len()];
        frame.copy_from_slice(held);
        let message = decoder.decode_leniently(frame, self.state.store.data_fields()).ok();
        if !self.has_journal_room(context, frame.len())
            || message.is_some_and(|(message, _)| self.admit(context, &message, true).is_none())
        {
            return NextMessage::Blocked;
        }
        let (session, mut host) = self.split(context);
        session.receive_from_gap_queue(&mut host, message);
        NextMessage::Handled
    }

    /// The throttle's verdict if the session can have this message now, and `None` if the message must wait.
    #[inline]
    fn admit(
        &mut self,
        context: &mut Context,
        message: &Message<'_>,
        is_from_gap_queue: bool,
    ) -> Option<RateVerdict> {
        let rate = match self.state.throttles.limits_inbound() {
            true => self.check_rate(context, message, is_from_gap_queue)?,
            false => RateVerdict::Within,
        };
        if self.state.store.must_load_rejected(message) {
            return None;
        }
        // The journal's copy of a password is masked, so such a message waits here until it can be delivered directly.
        if message.holds_password() && !message.msg_type().is_session() {
            let mut host = SessionHost::new(&mut self.state, context);
            return host.can_deliver_now(&Delivery::with_message(host.head(), message)).then_some(rate);
        }
        Some(rate)
    }

    #[cold]
    fn check_rate(
        &mut self,
        context: &mut Context,
        message: &Message<'_>,
        is_from_gap_queue: bool,
    ) -> Option<RateVerdict> {
        let may_wait = !self.state.connection.is_draining();
        let now = context.now().moment;
        match self.state.throttles.check_inbound(
            message,
            self.session.next_in(),
            is_from_gap_queue,
            may_wait,
            now,
        ) {
            InboundAction::Receive(verdict) => Some(verdict),
            InboundAction::Wait => None,
            InboundAction::Disconnect(rate) => {
                self.abort(context, RateExceeded.because(format_args!("the most is {rate} (ReceiveRate)")));
                None
            }
        }
    }

    #[inline]
    pub(super) fn note_received(&mut self, context: &mut Context, message: &Message<'_>) {
        self.state.counts.received += 1;
        if self.state.has_message_log {
            self.log_received(context, message);
        }
    }

    #[inline(never)]
    fn log_received(&mut self, context: &mut Context, message: &Message<'_>) {
        let is_duplicate = message.flag(tag::POSS_DUP_FLAG)
            && message.parse(tag::MSG_SEQ_NUM).is_ok_and(|number: SeqNum| number < self.session.next_in());
        let kind = if is_duplicate {
            EntryKind::Duplicate
        } else if message.holds_password() {
            EntryKind::WithCredentials
        } else {
            EntryKind::Message
        };
        SessionHost::new(&mut self.state, context).log_frame(kind, message.bytes());
    }

    /// Gives the session the fields that can be parsed, or skips the frame. Returns false if it must wait.
    #[cold]
    fn receive_garbled(
        &mut self,
        frame: &[u8],
        garbled: Garbled,
        is_decrypted: bool,
        context: &mut Context,
        decoder: &mut Decoder,
    ) -> bool {
        if let Ok((message, _)) = decoder.decode_leniently(frame, self.state.store.data_fields())
            && (is_decrypted || !self.session.must_decrypt(&message))
        {
            if self.admit(context, &message, false).is_none() {
                return false;
            }
            let (session, mut host) = self.split(context);
            if session.receive_garbled(&mut host, &message, garbled) {
                host.log_frame(EntryKind::Garbled, frame);
                self.state.counts.received += 1;
                return true;
            }
        }
        self.skip_garbled(context, garbled, frame);
        true
    }

    #[cold]
    fn skip_garbled(&mut self, context: &mut Context, garbled: Garbled, input: &[u8]) {
        self.state.counts.garbled += 1;
        if self.state.has_message_log {
            let next_frame =
                input.windows(5).skip(1).take(MAX_UNSEQUENCED_LEN).position(|window| window == b"8=FIX");
            let skipped = &input[..next_frame.map_or(input.len(), |at| at + 1)];
            SessionHost::new(&mut self.state, context).log_frame(EntryKind::Garbled, skipped);
        }
        match garbled {
            // A resend would bring the same message.
            Garbled::TooManyFields(_) => self.abort(context, LimitExceeded.because(garbled)),
            _ if !self.session.is_logged_on() => self.abort(context, InvalidLogon.because(garbled)),
            _ => context.log(self.state.id, LogEvent::Garbled(garbled)),
        }
    }

    #[cold]
    fn abort_for_size(&mut self, context: &mut Context, len: u64) {
        let limit = self.max_message_size;
        let key = self.config.settings.max_message_size.map_or("MessageSizeLimit", |_| "MaxMessageSize");
        let cause = format_args!("a message has {len} bytes, and the most is {limit} ({key})");
        self.abort(context, LimitExceeded.because(cause));
    }

    /// Reads once, unless back-pressure forbids it. The next message needs `needed` bytes.
    #[inline]
    pub(in crate::engine) fn read<T: Transport>(
        &mut self,
        id: ConnectionId,
        needed: usize,
        net: &mut Net<T>,
        context: &mut Context,
    ) -> ReadProgress {
        if self.state.connection.is_draining() {
            self.read_to_end(id, needed, net, context)
        } else if self.is_congested(context) {
            ReadProgress::Paused
        } else {
            self.read_once(id, needed, net, context)
        }
    }

    /// A draining connection is read even if the strategy has a backlog.
    #[cold]
    fn read_to_end<T: Transport>(
        &mut self,
        id: ConnectionId,
        needed: usize,
        net: &mut Net<T>,
        context: &mut Context,
    ) -> ReadProgress {
        let may_read = self.state.connection.drain().is_some_and(|drain| drain.may_read());
        match if may_read { self.read_once(id, needed, net, context) } else { ReadProgress::Nothing } {
            ReadProgress::Nothing => {
                self.finish_drain(net, context);
                ReadProgress::Moved
            }
            progress => progress,
        }
    }

    #[inline]
    fn read_once<T: Transport>(
        &mut self,
        id: ConnectionId,
        needed: usize,
        net: &mut Net<T>,
        context: &mut Context,
    ) -> ReadProgress {
        let now = context.now();
        match net.read(id, needed, now.moment) {
            ReadOutcome::Bytes => {
                // The kernel's timestamp is wall-clock time.
                let offset = now.unix_nanos.wrapping_sub(now.moment.0);
                let arrived_at = Moment(net.arrival(id).map_or(0, |time| time.get().saturating_sub(offset)));
                self.state.connection.note_read(now.moment, arrived_at);
                net.mark_hot(id);
                context.note_input(self.state.index);
            }
            ReadOutcome::Nothing => {
                if needed > Limits::INPUT_LEN {
                    // The peer now has a deadline to complete its large message.
                    self.reschedule(net, context);
                }
                return ReadProgress::Nothing;
            }
            ReadOutcome::NoMemory => {
                if !self.state.connection.is_paused() {
                    context.log(self.state.id, LogEvent::WaitsForMemory(needed));
                }
                return ReadProgress::Paused;
            }
            ReadOutcome::Closed => {
                let detail = match self.session.is_logged_on() {
                    true => "the peer closed it",
                    false => {
                        "the peer closed it without answering our Logon; check the CompIDs, the credentials and its hours"
                    }
                };
                self.end_of_input(ConnectionLost.because(detail), net, context);
            }
            ReadOutcome::Failed(error) => self.end_of_input(disconnect_for(&error), net, context),
        }
        ReadProgress::Moved
    }

    /// Whether to stop reading, because the strategy has a backlog or the peer does not read our output.
    #[inline]
    fn is_congested(&mut self, context: &Context) -> bool {
        let Self { session, state, .. } = self;
        let limit = context.limits().unsent_bytes;
        let is_over_limit = state.connection.queued_reply_bytes() > limit;
        // If both sides stopped reading until the other read, they would deadlock. So an initiator keeps reading, and
        // so does a side that is resending.
        let has_too_much_unsent = state.role == Role::Acceptor
            && (is_over_limit || session.deferred_count() > MAX_DEFERRED)
            && !session.output().is_empty()
            && !session.is_resending();
        if has_too_much_unsent && is_over_limit && state.connection.note_unsent_limit() {
            context.log(state.id, LogEvent::TooMuchUnsent(limit));
        }
        has_too_much_unsent
            || (state.store.has_backlog() && session.is_logged_on() && !session.awaits_logout())
    }

    /// Records whether input is paused. The peer's timeouts do not run while it is, since the delay is ours.
    #[inline]
    pub(in crate::engine) fn set_paused<T: Transport>(
        &mut self,
        is_paused: bool,
        net: &mut Net<T>,
        context: &mut Context,
    ) {
        if is_paused || self.state.connection.is_paused() {
            self.extend_peer_timeouts(is_paused, net, context);
        }
    }

    #[cold]
    fn extend_peer_timeouts<T: Transport>(
        &mut self,
        is_paused: bool,
        net: &mut Net<T>,
        context: &mut Context,
    ) {
        let since = self.state.connection.set_paused(is_paused, context.now().utc());
        if let Some(id) = self.state.connection.id() {
            net.input_mut(id).restart_borrowing_timer();
        }
        self.note_read_pause(since, context);
        // An acceptor finds out that its peer has left when the peer logs on again. An initiator has to check.
        if self.state.role == Role::Initiator && self.state.connection.take_peer_check(context.now().moment) {
            self.drain_if_peer_left(net, context);
        }
    }
}

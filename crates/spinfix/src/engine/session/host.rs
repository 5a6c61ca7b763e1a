//! The session state machine's [`Host`]: it stores in the journal, and delivers to the strategy.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use spinfix_auth::LogonReply;
use spinfix_codec::{FromValue, Message, SOH, Timestamp};
use spinfix_session::{
    Host, Notice, Now, Outgoing, Reset, SeqNum, StoreFull, Stored, Terms, ValidationError,
};

use super::{HostState, events};
use crate::engine::context::Context;
use crate::strategy::{Delivery, DeliveryHead, SendToken};
use crate::sys::ring::footprint;
use crate::telemetry::event_log::LogEvent;
use crate::telemetry::message_log::EntryKind;
use crate::types::resend::Resend;

pub(super) struct SessionHost<'a> {
    state: &'a mut HostState,
    context: &'a mut Context,
}

impl<'a> SessionHost<'a> {
    #[inline]
    pub(super) fn new(state: &'a mut HostState, context: &'a mut Context) -> Self {
        Self { state, context }
    }

    #[inline(never)]
    pub(super) fn log_frame(&mut self, kind: EntryKind, bytes: &[u8]) {
        let now = self.context.now();
        if let Some(log) = self.context.message_log().filter(|_| self.state.has_message_log) {
            log.write(self.state.id, kind, bytes, now);
        }
    }

    /// The start of a ring entry for the session's own strategy.
    #[inline]
    pub(super) fn head(&self) -> DeliveryHead {
        DeliveryHead::new(self.state.id, self.state.strategy)
    }

    /// A head for the strategy that made a send.
    pub(super) fn head_for_sender(&self, token: u64) -> DeliveryHead {
        DeliveryHead::new(self.state.id, self.sender_of(token))
    }

    /// After a restart with fewer strategies, the session's own takes the place of one that is gone.
    fn sender_of(&self, token: u64) -> usize {
        let strategy = SendToken::strategy_of(token);
        if strategy < self.context.strategies().len() { strategy } else { self.state.strategy }
    }

    /// The head for an inbound message. A reject in the current sequence gets the token of the rejected send.
    #[inline]
    pub(super) fn head_for_message(
        &mut self,
        message: &Message<'_>,
        error: Option<ValidationError>,
        is_in_current_sequence: bool,
    ) -> DeliveryHead {
        match error {
            Some(error) => self.head().invalid(error),
            None if !message.msg_type().is_reject() => self.head(),
            None if is_in_current_sequence => self.head().rejected(self.state.store.rejected_token(message)),
            None => self.head().rejected(0),
        }
    }

    /// Whether nothing waits before `delivery`, and the session's strategy has room for it.
    #[inline]
    pub(super) fn can_deliver_now(&mut self, delivery: &Delivery<'_>) -> bool {
        !self.state.store.has_backlog() && self.has_room(delivery)
    }

    #[inline(always)]
    pub(super) fn has_room(&mut self, delivery: &Delivery<'_>) -> bool {
        let in_flight = if delivery.head().kind().needs_acknowledgement() { self.state.in_flight } else { 0 };
        self.context.strategy(self.state.strategy).has_room(delivery.len(), in_flight)
    }

    /// Gives a message or an event to the session's strategy. [`has_room`](Self::has_room) must be true.
    #[inline]
    pub(super) fn deliver_now(&mut self, delivery: &Delivery<'_>) {
        let state = &mut *self.state;
        let head = delivery.head();
        if head.kind().needs_acknowledgement() {
            self.context.set_single_delivery((state.in_flight == 0).then_some(state.strategy));
            state.last_delivered = head.id();
            state.in_flight += footprint(delivery.len());
        } else if let Some(began) = head.ready_connection() {
            // A ready event that has waited until after its connection ended is not measured.
            if state.connection.has_been_ready() && began == state.connection.timing().began() {
                let now = self.context.read_clock();
                state.connection.timing().record(self.context.latencies(), state.role, now);
            }
        }
        self.context.strategy(state.strategy).deliver(delivery);
    }

    /// Gives an event to its strategy. If it must wait for the session's own, the journal keeps it in order.
    pub(super) fn send_event(&mut self, event: &Delivery<'_>) {
        let is_kept = if event.head().strategy() != self.state.strategy || !self.state.has_journal() {
            events::send_cross_session(self.context, event)
        } else if self.can_deliver_now(event) {
            return self.deliver_now(event);
        } else {
            !self.context.strategy(self.state.strategy).is_closed()
                && self.state.store.store_event(self.context, &event.with_spans(&[])).is_ok()
        };
        if !is_kept {
            self.drop_event(event.head());
        }
    }

    /// For an event that carries a frame, since the event may have to wait in the journal.
    fn send_event_masked(&mut self, event: Delivery<'_>) {
        self.context.with_mask_buffer(|context, buffer| {
            let masked = self.state.store.mask(event.bytes(), buffer);
            SessionHost::new(self.state, context).send_event(&event.with_bytes(masked));
        });
    }

    #[cold]
    pub(super) fn drop_event(&mut self, head: &DeliveryHead) {
        self.state.counts.dropped_events += 1;
        events::log_dropped(self.context, head);
    }

    /// Stores a message for the strategy, and delivers it if that can be done now.
    #[inline(always)]
    fn store_and_deliver(
        &mut self,
        seq_num: SeqNum,
        message: &Message<'_>,
        error: Option<ValidationError>,
    ) -> Result<(), StoreFull> {
        let mut delivery = Delivery::with_message(self.head_for_message(message, error, true), message);
        // The journal's copy of a password is masked, so a message with one cannot wait there for its commit.
        let delivers_now = self.can_deliver_now(&delivery)
            && (self.state.store.is_committed(self.state.store.position().next())
                || message.holds_password());
        delivery.set_id(self.state.store.store_received(
            self.context,
            seq_num,
            message,
            error,
            delivers_now,
        )?);
        let (read_at, arrived_at) = self.state.connection.read_times();
        delivery.set_times(read_at, arrived_at);
        self.state.throttles.count_received(self.context.now().moment);
        if delivers_now {
            self.deliver_now(&delivery);
        }
        if let Some(token) = delivery.head().rejected_token() {
            self.copy_reject_to_sender(delivery, token);
        }
        Ok(())
    }

    #[cold]
    fn copy_reject_to_sender(&mut self, reject: Delivery<'_>, token: u64) {
        let sender = self.sender_of(token);
        if sender != self.state.strategy {
            self.send_event_masked(reject.copy_for_sender(sender));
        }
    }

    /// The token and the age of a send, if a resend is to gap-fill it.
    fn find_stale(&mut self, seq_num: SeqNum) -> Option<(u64, Duration)> {
        let HostState { id, store, throttles, resend_filter, data_fields, stale_below, .. } = self.state;
        let max_age = throttles.config().resend_max_age;
        let is_of_ended_sequence = seq_num.0 < *stale_below;
        if max_age.is_none() && resend_filter.is_none() && !is_of_ended_sequence {
            return None;
        }
        // A message without a token is one of the session layer's own.
        let (sent, token) = store.sent(seq_num).filter(|(sent, token)| sent.resendable && *token != 0)?;
        let age = age_of(sent.frame, self.context.now().utc());
        if is_of_ended_sequence || max_age.is_some_and(|max_age| age > max_age) {
            return Some((token, age));
        }
        let filter = resend_filter.as_ref()?;
        let message = self.context.resend_decoder()?.decode(sent.frame, data_fields).ok()?;
        // If the filter panics, the message is not resent. The strategy is told; a wrong resend would go unnoticed.
        let is_resent =
            catch_unwind(AssertUnwindSafe(|| filter(&Resend::new(message, *id, age)))).unwrap_or(false);
        (!is_resent).then_some((token, age))
    }
}

fn age_of(frame: &[u8], now: Timestamp) -> Duration {
    let sent = frame.split(|byte| *byte == SOH).find_map(|field| field.strip_prefix(b"52="));
    let nanos = sent.and_then(Timestamp::from_value).map_or(0, |sent| now.unix_nanos() - sent.unix_nanos());
    Duration::from_nanos(nanos.clamp(0, u64::MAX.into()) as u64)
}

impl Host for SessionHost<'_> {
    #[inline]
    fn now(&self) -> Now {
        self.context.now()
    }

    #[inline(always)]
    fn store_sent(&mut self, message: Outgoing<'_>) -> Result<(), StoreFull> {
        self.state.store.store_sent(self.context, message)
    }

    fn store_consumed(&mut self, next_in: SeqNum, message: Option<&Message<'_>>) -> Result<(), StoreFull> {
        self.state.store.store_consumed(self.context, next_in, message)
    }

    fn store_reset(&mut self, next_in: SeqNum, next_out: SeqNum, reset: Reset) -> Result<(), StoreFull> {
        let state = &mut *self.state;
        state.store.store_reset(self.context, (next_in, next_out), state.schedule.period(), reset)?;
        state.schedule.note_reset();
        state.stale_below = 0;
        Ok(())
    }

    #[inline]
    fn deliver(&mut self, seq_num: SeqNum, message: &Message<'_>) -> Result<(), StoreFull> {
        self.store_and_deliver(seq_num, message, None)
    }

    #[cold]
    fn deliver_invalid(
        &mut self,
        seq_num: SeqNum,
        message: &Message<'_>,
        error: ValidationError,
    ) -> Result<(), StoreFull> {
        self.store_and_deliver(seq_num, message, Some(error))
    }

    fn is_loaded(&mut self, seq_num: SeqNum) -> bool {
        self.state.store.is_loaded(seq_num)
    }

    fn sent(&mut self, seq_num: SeqNum) -> Option<Stored<'_>> {
        self.state.store.sent(seq_num).map(|(stored, _)| stored)
    }

    fn is_contended(&self) -> bool {
        self.context.is_another_session_trading(self.state.index)
    }

    fn is_throttled(&mut self) -> bool {
        self.state.throttles.must_hold_send(self.context.now().moment)
    }

    fn is_stale(&mut self, seq_num: SeqNum) -> bool {
        let Some((token, age)) = self.find_stale(seq_num) else { return false };
        self.state.counts.not_resent += 1;
        self.context.log(self.state.id, LogEvent::NotResent(seq_num, age));
        self.send_event(&Delivery::without_message(self.head_for_sender(token).not_resent(token)));
        true
    }

    fn on_peer_reset(&mut self) {
        self.state.stale_below = self.state.store.next_out().0;
    }

    #[inline]
    fn on_output(&mut self, frame: &[u8], holds_credentials: bool) {
        self.state.counts.sent += 1;
        self.state.throttles.count_sent(self.context.now().moment);
        if self.state.has_message_log {
            self.log_frame(
                if holds_credentials { EntryKind::WithCredentials } else { EntryKind::Message },
                frame,
            );
        }
    }

    fn awaits_acknowledgement(&self) -> bool {
        let HostState { store, last_delivered, strategy, .. } = &*self.state;
        store.acknowledged() < store.last_received().max(*last_delivered)
            && !self.context.strategies()[*strategy].is_closed()
    }

    fn has_waiting_sends(&self) -> bool {
        self.state.store.has_queue()
    }

    fn logged_on(&mut self, terms: Terms<'_>) {
        let state = &mut *self.state;
        self.context.log(state.id, LogEvent::LoggedOn(state.connection.peer()));
        state.connection.timing().note_authenticated(self.context.now().moment);
        state.counts.logons += 1;
        state.logon_reply = Some(LogonReply::of(true, terms.session_status()));
        let head = self.head().logged_on(terms.heartbeat().as_secs() as u32, terms.was_reset());
        self.send_event_masked(Delivery::with_message(head, terms.message()));
    }

    fn notify(&mut self, notice: Notice) {
        if notice == Notice::Ready {
            self.state.connection.set_ready();
            let began = self.state.connection.timing().began();
            self.send_event(&Delivery::without_message(self.head().ready(began)));
        }
        self.state.counts.count_notice(&notice);
        self.context.log(self.state.id, LogEvent::Notice(notice));
    }
}

//! A session's [`Host`]: storing in its journal, and handing over to its strategy.

use spinfix_auth::Reply;
use spinfix_codec::{Message, mask_credentials, msg_type, tag};
use spinfix_journal::{Record, Sent};
use spinfix_session::{Host, Notice, Now, Outgoing, Reset, StoreFull, Stored};

use super::books::Books;
use super::context::Context;
use super::last_reset::origin_of;
use crate::log::Happened;
use crate::message_log::Kind;
use crate::ring::footprint;
use crate::strategy::{Delivery, DeliveryHead, DeliveryKind};
use crate::{SendToken, SeqNum, Terms, ValidationError};

/// The most that waits for a stalled strategy, of events from sessions that are not its own.
const MAX_STRAY_BYTES: usize = 2 << 20;

pub(super) struct Desk<'a> {
    pub(super) books: &'a mut Books,
    pub(super) context: &'a mut Context,
    /// The token and the queue record of the application message being sent.
    pub(super) sending: (u64, u64),
}

impl<'a> Desk<'a> {
    #[inline]
    pub(super) fn new(books: &'a mut Books, context: &'a mut Context) -> Self {
        Self { books, context, sending: (0, 0) }
    }

    #[inline(always)]
    pub(super) fn append(&mut self, record: Record<'_>) -> Result<u64, StoreFull> {
        let id = self.context.take_id();
        self.books.journal.append(id, self.context.now.unix_nanos, record).map(|()| id).map_err(|_| StoreFull)
    }

    /// Appends the record that `wrap` makes of `frame`, or of a masked copy.
    #[inline(always)]
    fn append_frame(
        &mut self,
        frame: &[u8],
        is_secret: bool,
        wrap: impl for<'f> FnOnce(&'f [u8]) -> Record<'f>,
    ) -> Result<u64, StoreFull> {
        let (id, context) = (self.context.take_id(), &mut *self.context);
        let frame = if is_secret { masked(&mut context.masked, frame, self.books) } else { frame };
        self.books.journal.append(id, context.now.unix_nanos, wrap(frame)).map(|()| id).map_err(|_| StoreFull)
    }

    #[inline(never)]
    pub(super) fn log_frame(&mut self, kind: Kind, bytes: &[u8]) {
        if let Some(tap) = self.context.tap.as_mut().filter(|_| self.books.is_logged) {
            tap.write(self.books.id, kind, bytes, self.context.now);
        }
    }

    pub(super) fn head(&self, kind: DeliveryKind) -> DeliveryHead {
        DeliveryHead::new(kind, self.books.id, self.books.lane)
    }

    /// Whether `delivery` may go to its strategy now, as far as order and room go.
    #[inline]
    pub(super) fn has_way(&mut self, delivery: &Delivery<'_>) -> bool {
        self.books.backlog.is_none() && self.has_room(delivery)
    }

    #[inline(always)]
    pub(super) fn has_room(&mut self, delivery: &Delivery<'_>) -> bool {
        let in_flight = if delivery.head.kind.is_acknowledged() { self.books.in_flight } else { 0 };
        self.context.lanes[delivery.head.lane as usize].has_room(delivery.len(), in_flight)
    }

    /// Gives a message or an event to its strategy. [`has_room`](Self::has_room) must hold.
    #[inline]
    pub(super) fn hand_over(&mut self, delivery: &Delivery<'_>) {
        if delivery.head.kind.is_acknowledged() {
            self.context.lone_delivery = (self.books.in_flight == 0).then_some(self.books.lane);
            self.books.last_delivered = delivery.head.id;
            self.books.in_flight += footprint(delivery.len());
        } else if delivery.head.kind == DeliveryKind::Ready {
            // One that waited for the strategy past its connection's end has nothing left to measure.
            if self.books.has_been_ready && delivery.head.read_at == self.books.timeline.began.0 {
                self.books.timeline.record(
                    &mut self.context.latencies,
                    self.books.role,
                    self.context.clock.read(),
                );
            }
        }
        self.context.lanes[delivery.head.lane as usize].deliver(delivery);
    }

    /// Gives an event to its strategy. One that cannot go now keeps its place in the journal, or waits in memory if
    /// it is for another strategy than the session's, which must not hold the session up.
    pub(super) fn announce(&mut self, event: &Delivery<'_>) {
        let lane = event.head.lane as usize;
        let is_own = lane == self.books.lane && !self.books.is_vacated;
        if (if is_own { self.books.backlog.is_none() } else { self.context.strays[lane].is_empty() })
            && self.has_room(event)
        {
            return self.hand_over(event);
        }
        let event = Delivery::plain(event.head, event.bytes);
        let is_kept = match is_own {
            _ if self.context.lanes[lane].is_closed => false,
            true => self.note(&event),
            false => self.context.strays[lane]
                .extend(event.len().next_multiple_of(8), MAX_STRAY_BYTES)
                .map(|space| event.write(space))
                .is_some(),
        };
        if !is_kept {
            self.drop_event(&event.head);
        }
    }

    /// Counts and logs an event that its strategy will not get. A strategy that still runs is told how many.
    #[cold]
    pub(super) fn drop_event(&mut self, head: &DeliveryHead) {
        self.books.counts.dropped_events += 1;
        let lane = &mut self.context.lanes[head.lane as usize];
        if lane.is_closed {
            self.context.log.write(self.books.id, Happened::EventTooLate(head.kind));
        } else if lane.note_dropped_event(self.books.id) {
            self.context.log.write(self.books.id, Happened::EventDropped(head.kind));
        }
    }

    fn note(&mut self, event: &Delivery<'_>) -> bool {
        let (id, start) = (self.context.take_id(), self.books.journal.end());
        let bytes = &mut self.context.note[..event.len()];
        event.write(bytes);
        let appended = self.books.journal.append(id, self.context.now.unix_nanos, Record::Note { bytes });
        appended.map(|()| self.books.backlog.get_or_insert(start)).is_ok()
    }

    /// The head for an inbound message. For a Reject, it has the token of the send that was rejected.
    #[inline]
    pub(super) fn head_for(&mut self, message: &Message<'_>, is_of_current_sequence: bool) -> DeliveryHead {
        if !is_reject(message) {
            return self.head(DeliveryKind::Message);
        }
        let rejected = message
            .parse(tag::REF_SEQ_NUM)
            .ok()
            .filter(|seq_num| is_of_current_sequence && self.books.unreadable != Some(*seq_num));
        let mut head = self.head(DeliveryKind::Rejected);
        head.token =
            rejected.and_then(|seq_num| self.books.journal.sent(seq_num)).map_or(0, |sent| sent.token);
        head
    }

    /// The lane that made a send, or the session's own if that one is gone since a restart.
    pub(super) fn lane_of(&self, token: u64) -> usize {
        Some(SendToken::lane_of(token))
            .filter(|lane| *lane < self.context.lanes.len())
            .unwrap_or(self.books.lane)
    }

    #[cold]
    fn tell_sender(&mut self, copy: Delivery<'_>) {
        let lane = self.lane_of(copy.head.token);
        if lane != self.books.lane {
            let mut head = copy.head;
            (head.kind, head.lane) = (DeliveryKind::RejectedElsewhere, lane as u32);
            self.announce_masked(Delivery { head, ..copy });
        }
    }

    /// For an event that carries a frame, since it may have to wait in the journal.
    fn announce_masked(&mut self, event: Delivery<'_>) {
        // Masking moves no byte, so the index still fits. An empty box takes no allocation.
        let mut scratch = std::mem::take(&mut self.context.masked);
        self.announce(&Delivery { bytes: masked(&mut scratch, event.bytes, self.books), ..event });
        self.context.masked = scratch;
    }

    /// Stores a message for the strategy, and hands it over if it can go now.
    #[inline(always)]
    fn store_and_deliver(
        &mut self,
        seq_num: SeqNum,
        message: &Message<'_>,
        error: Option<ValidationError>,
    ) -> Result<(), StoreFull> {
        let head = match error {
            None => self.head_for(message, true),
            Some(error) => self.head(DeliveryKind::Message).invalid(error),
        };
        let mut delivery = Delivery::of(head, message);
        // The journal's copy of a password is masked, so such a message does not wait for the disk.
        let goes_now = self.has_way(&delivery) && (!self.books.syncs_first || message.holds_password());
        let start = (!goes_now && self.books.backlog.is_none()).then(|| self.books.journal.end());
        delivery.head.id = match error {
            _ if goes_now && !self.books.persists_messages => {
                self.append(Record::Consumed { next_in: seq_num.next().0, frame: &[] })?
            }
            Some(error) => self.append_invalid(seq_num, message, error)?,
            None => self.append_frame(message.bytes(), message.holds_password(), |frame| {
                Record::Received { seq_num: seq_num.0, frame }
            })?,
        };
        (delivery.head.read_at, delivery.head.arrived_at) = (self.books.read_at.0, self.books.arrived_at.0);
        if let Some(throttle) = &mut self.books.pace.inbound {
            throttle.count(self.context.now.moment);
        }
        if goes_now {
            self.hand_over(&delivery);
        } else if start.is_some() {
            self.books.backlog = start;
        }
        if error.is_none() && delivery.head.token != 0 {
            self.tell_sender(delivery);
        }
        Ok(())
    }

    #[cold]
    fn append_invalid(
        &mut self,
        seq_num: SeqNum,
        message: &Message<'_>,
        error: ValidationError,
    ) -> Result<u64, StoreFull> {
        let (note_id, id) = (self.context.take_id(), self.context.take_id());
        let (context, frame) = (&mut *self.context, message.bytes());
        let frame =
            if message.holds_password() { masked(&mut context.masked, frame, self.books) } else { frame };
        let record = Record::Received { seq_num: seq_num.0, frame };
        let appended =
            self.books.journal.append_annotated(note_id, context.now.unix_nanos, error.to_word(), record);
        appended.map(|()| id).map_err(|_| StoreFull)
    }
}

#[inline]
fn is_reject(message: &Message<'_>) -> bool {
    matches!(message.msg_type(), msg_type::REJECT | msg_type::BUSINESS_MESSAGE_REJECT)
}

impl Books {
    /// Whether `message` is a Reject of a send whose segment the keeper has yet to map. If that segment cannot be
    /// read, the Reject goes without its token.
    #[inline]
    pub(super) fn must_load_rejected(&mut self, message: &Message<'_>) -> bool {
        is_reject(message) && message.parse(tag::REF_SEQ_NUM).is_ok_and(|seq_num| self.must_load(seq_num))
    }

    #[cold]
    fn must_load(&mut self, seq_num: u64) -> bool {
        if self.journal.take_read_failure().is_some() {
            self.unreadable = Some(seq_num);
        }
        self.unreadable != Some(seq_num) && !self.journal.is_loaded(seq_num)
    }
}

#[cold]
fn masked<'a>(scratch: &'a mut [u8], frame: &[u8], books: &Books) -> &'a [u8] {
    let copy = &mut scratch[..frame.len()];
    copy.copy_from_slice(frame);
    mask_credentials(copy, &books.data_fields, &books.secret_tags);
    copy
}

impl Host for Desk<'_> {
    #[inline]
    fn now(&self) -> Now {
        self.context.now
    }

    #[inline(always)]
    fn store_sent(&mut self, message: Outgoing<'_>) -> Result<(), StoreFull> {
        let (persists, (token, queued_id)) = (self.books.persists_messages, self.sending);
        let (seq_num, resendable) = (message.seq_num.0, message.resendable && persists);
        let frame = if persists || message.is_deferred { message.frame } else { &[] };
        self.append_frame(frame, message.holds_credentials, |frame| {
            Record::Sent(Sent { seq_num, token, queued_id, resendable, frame })
        })
        .map(drop)
    }

    fn store_consumed(&mut self, next_in: SeqNum, message: Option<&Message<'_>>) -> Result<(), StoreFull> {
        let message = message.filter(|_| self.books.persists_messages);
        let is_secret =
            message.is_some_and(|message| message.holds_password() || message.msg_type() == msg_type::LOGON);
        self.append_frame(message.map_or(&[], Message::bytes), is_secret, |frame| Record::Consumed {
            next_in: next_in.0,
            frame,
        })
        .map(drop)
    }

    fn store_reset(&mut self, next_in: SeqNum, next_out: SeqNum, reset: Reset) -> Result<(), StoreFull> {
        let id = self.append(Record::Reset {
            next_in: next_in.0,
            next_out: next_out.0,
            period: self.books.period,
            origin: Some(origin_of(reset)),
        })?;
        (self.books.reset_id, self.books.is_reset_due) = (id, false);
        self.books.stale_below = 0;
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
        self.books.journal.is_loaded(seq_num.0)
    }

    fn sent(&mut self, seq_num: SeqNum) -> Option<Stored<'_>> {
        self.books
            .journal
            .sent(seq_num.0)
            .map(|sent| Stored { frame: sent.frame, resendable: sent.resendable })
    }

    fn is_contended(&self) -> bool {
        self.context.is_contended(self.books.index)
    }

    fn is_throttled(&mut self) -> bool {
        self.books.pace.must_hold(self.context.now.moment)
    }

    fn is_stale(&mut self, seq_num: SeqNum) -> bool {
        self.judge_stale(seq_num)
    }

    #[inline]
    fn is_flooded(&mut self) -> bool {
        self.books.pace.rejects_next
    }

    #[inline]
    fn on_output(&mut self, frame: &[u8], holds_credentials: bool) {
        self.books.counts.sent += 1;
        if let Some(throttle) = &mut self.books.pace.outbound {
            throttle.count(self.context.now.moment);
        }
        if self.books.is_logged {
            self.log_frame(if holds_credentials { Kind::Secret } else { Kind::Message }, frame);
        }
    }

    fn awaits_acknowledgement(&self) -> bool {
        let state = self.books.journal.state();
        state.acknowledged < state.last_received.max(self.books.last_delivered)
            && !self.context.lanes[self.books.lane].is_closed
    }

    fn has_waiting_sends(&self) -> bool {
        self.books.queue.is_some()
    }

    fn logged_on(&mut self, terms: Terms<'_>) {
        self.context.log.write(self.books.id, Happened::LoggedOn(self.books.peer));
        self.books.timeline.authenticated.get_or_insert(self.context.now.moment);
        self.books.counts.logons += 1;
        self.books.logon_reply = Some(Reply::of(true, terms.session_status()));
        let mut head = self.head(DeliveryKind::LoggedOn);
        (head.count, head.was_reset) = (terms.heartbeat().as_secs() as u32, terms.was_reset());
        let logon = terms.message();
        self.announce_masked(Delivery { head, spans: logon.spans(), bytes: logon.bytes() });
    }

    fn notify(&mut self, notice: Notice) {
        if notice == Notice::Ready {
            let mut head = self.head(DeliveryKind::Ready);
            head.read_at = self.books.timeline.began.0;
            self.books.has_been_ready = true;
            self.announce(&Delivery::plain(head, b""));
        }
        if notice == Notice::PeerResetAlone {
            self.books.stale_below = self.books.journal.state().next_out;
        }
        self.books.counts.note(&notice);
        self.context.log.write(self.books.id, Happened::Notice(notice));
    }
}

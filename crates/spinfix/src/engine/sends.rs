//! From the strategies' rings to the sessions, or to the journal's queue.

use spinfix_codec::{Body, ShortText};
use spinfix_journal::Record;
use spinfix_session::{Moment, SendOutcome, Unsendable};
use spinfix_transport::Transport;

use super::Engine;
use super::books::Desk;
use super::context::Context;
use super::link::Link;
use crate::log::Happened;
use crate::strategy::{Delivery, DeliveryKind, SendHead, SendKind};
use crate::{MsgType, Refusal};

const ENTRIES_PER_TURN: usize = 512;
const QUEUED_PER_TURN: usize = 256;
/// Room for the session's header, so that a send need not wait in the queue for a write.
const HEADER_ROOM: usize = 512;

impl<T: Transport> Engine<T> {
    #[inline]
    pub(super) fn take_sends(&mut self) -> bool {
        (0..self.outbound.len()).fold(false, |moved, lane| moved | self.drain(lane))
    }

    /// An inline strategy's answers are taken at once, so that they keep their place among the session's own.
    #[inline]
    pub(super) fn take_inline_sends(&mut self, lane: usize) {
        if self.context.lanes[lane].is_inline() {
            self.drain(lane);
        }
    }

    #[inline]
    pub(super) fn idle_inline_strategies(&mut self) -> bool {
        let mut moved = false;
        for lane in 0..self.outbound.len() {
            if self.context.lanes[lane].is_inline() {
                self.context.lanes[lane].idle();
                moved |= self.drain(lane);
            }
        }
        if moved {
            // What the hook sent leaves in this turn.
            self.serve_links();
        }
        moved
    }

    #[inline]
    fn drain(&mut self, lane: usize) -> bool {
        let Some(mut ring) = self.outbound[lane].take_if(|ring| !ring.is_empty()) else { return false };
        let mut is_blocked = false;
        let mut take = |entry: &[u8]| {
            is_blocked = SendHead::read(entry).is_some_and(|(head, body)| !self.take_entry(&head, body));
            !is_blocked
        };
        let count = (0..ENTRIES_PER_TURN).take_while(|_| ring.read(&mut take)).count();
        self.outbound[lane] = Some(ring);
        let lane = &mut self.context.lanes[lane];
        lane.is_blocked = is_blocked;
        lane.signals.wake_if_parked();
        count > 0
    }

    /// False if the entry must stay in the ring until the journal has room.
    #[inline]
    fn take_entry(&mut self, head: &SendHead, body: &[u8]) -> bool {
        let index = head.session as usize;
        self.link_agenda.mark(index);
        self.context.advance_to(Moment(head.at));
        self.flush_if_low(index, body.len() + HEADER_ROOM);
        let (link, context) = (&mut self.links[index], &mut self.context);
        if !link.has_journal_room(context, body.len()) {
            return false;
        }
        match head.kind {
            SendKind::Send | SendKind::Reply => link.send(context, head, body),
            SendKind::Acknowledgement => link.acknowledge(context, head),
            SendKind::FailedReply => {
                context.log.write(link.books.id, Happened::ReplyFailed(ShortText::new(body)));
                true
            }
        }
    }

    /// Does what needs no input: signs a Logon, releases waiting sends, streams a resend, ends a wait.
    #[inline]
    pub(super) fn advance_session(&mut self, index: usize) -> bool {
        let (link, context) = (&mut self.links[index], &mut self.context);
        let mut moved = link.books.queue.is_some() && link.release_queue(context);
        moved |= link.wants_reset && link.try_reset(context);
        if link.session.has_work() {
            let (session, mut desk) = link.parts(context);
            moved |= session.poll(&mut desk);
        }
        if link.session.logon_draft().is_some() {
            link.send_logon(context);
            moved = true;
        }
        moved
    }
}

impl Link {
    #[inline]
    fn send(&mut self, context: &mut Context, head: &SendHead, bytes: &[u8]) -> bool {
        let is_down = self.slot.is_none() || self.session.is_ending();
        let may_wait = head.kind == SendKind::Reply || !is_down || self.config.queues_while_down;
        let (session, mut desk) = (&mut self.session, Desk::new(&mut self.books, context));
        desk.sending = (head.id, 0);
        let outcome = match desk.books.queue {
            None => session.send(
                &mut desk,
                MsgType::from_padded(head.msg_type),
                Body { bytes, holds_password: head.holds_password },
            ),
            Some(_) => SendOutcome::Wait,
        };
        match outcome {
            SendOutcome::Sent => self.outflow.note_send(Moment(head.at)),
            SendOutcome::Refused(why) => desk.refuse(head.id, refusal(why)),
            SendOutcome::Wait if !may_wait => desk.refuse(head.id, Refusal::SessionDown),
            SendOutcome::Wait if head.holds_password => desk.refuse(head.id, Refusal::HoldsPassword),
            SendOutcome::Wait => return desk.enqueue(head, bytes),
        }
        true
    }

    #[inline]
    fn acknowledge(&mut self, context: &mut Context, head: &SendHead) -> bool {
        if Desk::new(&mut self.books, context).append(Record::Acknowledged { id: head.id }).is_err() {
            return false;
        }
        self.books.in_flight -= head.share as usize;
        if head.read_at != 0 {
            context.latencies.wire_to_strategy.saturating_record(head.at.saturating_sub(head.read_at));
        }
        true
    }

    /// Gives numbers to waiting sends, for as long as they can leave.
    fn release_queue(&mut self, context: &mut Context) -> bool {
        let Some(mut cursor) = self.books.queue.take_if(|_| self.session.may_send()) else { return false };
        let (start, mut budget) = (cursor.position(), QUEUED_PER_TURN);
        let is_empty =
            |link: &Self| link.books.journal.state().dequeued >= link.books.journal.state().last_queued;
        while !is_empty(self)
            && cursor.seek(&mut budget, |entry| matches!(entry.record, Record::Queued { .. }))
        {
            let Some((id, Record::Queued { token, msg_type, body })) =
                cursor.entry().map(|entry| (entry.id, entry.record))
            else {
                break;
            };
            if !self.has_journal_room(context, body.len()) {
                break;
            }
            let (session, mut desk) = self.parts(context);
            desk.sending = (token, id);
            match session.send(
                &mut desk,
                MsgType::from_padded(msg_type),
                Body { bytes: body, holds_password: false },
            ) {
                SendOutcome::Sent => {}
                SendOutcome::Refused(why) if desk.append(Record::Dropped { id }).is_ok() => {
                    desk.refuse(token, refusal(why))
                }
                _ => break,
            }
            self.books.queued_reply_bytes = self.books.queued_reply_bytes.saturating_sub(body.len());
            cursor.advance();
        }
        let moved = cursor.position() != start;
        self.books.queue = (!is_empty(self)).then_some(cursor);
        moved
    }
}

impl Desk<'_> {
    fn enqueue(&mut self, head: &SendHead, body: &[u8]) -> bool {
        let start = self.books.queue.is_none().then(|| self.books.journal.end());
        let is_stored = self.append(Record::Queued { token: head.id, msg_type: head.msg_type, body }).is_ok();
        if is_stored {
            self.books.queue = self.books.queue.take().or(start);
            self.books.queued_reply_bytes += if head.kind == SendKind::Reply { body.len() } else { 0 };
        }
        is_stored
    }

    #[cold]
    fn refuse(&mut self, token: u64, refusal: Refusal) {
        self.context.log.write(self.books.id, Happened::SendRefused(refusal));
        let mut head = self.head(DeliveryKind::SendRefused);
        (head.token, head.code, head.lane) = (token, refusal as u8, self.lane_of(token) as u32);
        self.announce(&Delivery::plain(head, b""));
    }
}

fn refusal(why: Unsendable) -> Refusal {
    match why {
        Unsendable::TooLarge => Refusal::TooLargeForPeer,
        Unsendable::TypeNotAnnounced => Refusal::TypeNotAnnounced,
    }
}

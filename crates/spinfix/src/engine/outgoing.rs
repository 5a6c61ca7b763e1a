//! What becomes of a strategy's entry: it is sent, waits in the journal or in memory, or is refused.

use spinfix_codec::{Body, SOH, ShortText, Writer, msg_type, tag};
use spinfix_journal::Record;
use spinfix_session::{Moment, SendOutcome, Unsendable};

use super::context::Context;
use super::desk::Desk;
use super::link::Link;
use crate::log::Happened;
use crate::strategy::{Delivery, DeliveryKind, SendHead, SendKind};
use crate::{MsgType, Refusal};

const QUEUED_PER_TURN: usize = 256;
const MAX_PARKED_BYTES: usize = 2 << 20;
const MAX_DETACHED_LEN: usize = 4096;

impl Link {
    /// False if the entry cannot be dealt with now.
    #[inline(always)]
    pub(super) fn act_on(&mut self, context: &mut Context, head: &SendHead, body: &[u8]) -> bool {
        if !self.has_journal_room(context, body.len()) {
            return self.refuse_if_removed(context, head);
        }
        match head.kind {
            SendKind::Reply if head.origin != 0 && head.origin < self.books.reset_id => {
                let mut copy = [0; MAX_DETACHED_LEN];
                self.send(context, head, detached(head.msg_type, body, &mut copy))
            }
            SendKind::Send | SendKind::Reply => self.send(context, head, body),
            SendKind::Acknowledgement => self.acknowledge(context, head),
            SendKind::FailedReply => {
                context.log.write(self.books.id, Happened::ReplyFailed(ShortText::new(body)));
                true
            }
        }
    }

    /// Whether the session is gone, so that the entry is dealt with.
    #[cold]
    fn refuse_if_removed(&mut self, context: &mut Context, head: &SendHead) -> bool {
        let is_gone = !self.has_journal() && !self.returns;
        if is_gone && matches!(head.kind, SendKind::Send | SendKind::Reply) {
            Desk::new(&mut self.books, context).refuse(head.id, Refusal::SessionRemoved);
        }
        is_gone
    }

    /// Takes an entry out of the way of other sessions'. It is as safe here as in the ring: the acknowledgement
    /// behind a reply waits with it. False if it must stay in the ring after all.
    #[cold]
    pub(super) fn park(&mut self, context: &mut Context, head: &SendHead, body: &[u8]) -> bool {
        // Replies are bounded by what was delivered, but new sends could go on for as long as the disk is full.
        if head.kind == SendKind::Send && self.books.journal.space_failure().is_some() {
            Desk::new(&mut self.books, context).refuse(head.id, Refusal::JournalFailed);
            return true;
        }
        let Some(space) = self.parked.extend(SendHead::LEN + body.len(), MAX_PARKED_BYTES) else {
            return false;
        };
        space[SendHead::LEN..].copy_from_slice(body);
        head.write(space);
        true
    }

    #[inline(always)]
    fn send(&mut self, context: &mut Context, head: &SendHead, bytes: &[u8]) -> bool {
        let is_down = self.slot.is_none() || self.is_ending();
        let may_wait = head.kind == SendKind::Reply || !is_down || self.config.queues_while_down;
        let (session, mut desk) = (&mut self.session, Desk::new(&mut self.books, context));
        desk.sending = (head.id, 0);
        let is_throttled = desk.books.pace.must_hold(desk.context.now.moment);
        let outcome = match desk.books.queue {
            None if !is_throttled => session.send(
                &mut desk,
                MsgType::from_padded(head.msg_type),
                Body { bytes, holds_password: head.holds_password },
            ),
            _ => SendOutcome::Wait,
        };
        match outcome {
            SendOutcome::Sent => self.outflow.note_send(Moment(head.at)),
            SendOutcome::Refused(why) => desk.refuse(head.id, refusal(why)),
            SendOutcome::Wait if !may_wait => desk.refuse(head.id, Refusal::SessionDown),
            SendOutcome::Wait
                if is_throttled
                    && !is_down
                    && head.kind == SendKind::Send
                    && desk.books.pace.flow.refuses_excess =>
            {
                desk.books.counts.throttled_sends += 1;
                desk.refuse(head.id, Refusal::Throttled)
            }
            // It cannot wait in the journal, so on a session that is only busy it waits in memory.
            SendOutcome::Wait if head.holds_password && !is_down && session.is_ready() => return false,
            SendOutcome::Wait if head.holds_password => desk.refuse(head.id, Refusal::HoldsPassword),
            SendOutcome::Wait
                if head.kind == SendKind::Send
                    && desk.books.queued_sends >= desk.context.max_queued_sends =>
            {
                desk.refuse(head.id, Refusal::QueueFull)
            }
            SendOutcome::Wait => {
                desk.books.counts.throttled_sends += u64::from(is_throttled);
                return desk.enqueue(head, bytes);
            }
        }
        true
    }

    #[inline(always)]
    fn acknowledge(&mut self, context: &mut Context, head: &SendHead) -> bool {
        if Desk::new(&mut self.books, context).append(Record::Acknowledged { id: head.id }).is_err() {
            return false;
        }
        self.books.in_flight -= head.share as usize;
        if head.origin != 0 {
            context.note_delivery(head.at.saturating_sub(head.origin));
        }
        if head.arrived_at != 0 {
            context.latencies.kernel_to_strategy.saturating_record(head.at.saturating_sub(head.arrived_at));
        }
        true
    }

    /// Gives numbers to waiting sends, for as long as they can leave.
    pub(super) fn release_queue(&mut self, context: &mut Context) -> bool {
        let Some(mut cursor) = self.books.queue.take_if(|_| self.session.may_send()) else { return false };
        let (start, mut budget) = (cursor.position(), QUEUED_PER_TURN);
        let is_empty =
            |link: &Self| link.books.journal.state().dequeued >= link.books.journal.state().last_queued;
        while !is_empty(self)
            && cursor.try_seek(&mut budget, |entry| matches!(entry.record, Record::Queued { .. }))
        {
            let Some((id, Record::Queued { token, msg_type, body })) =
                cursor.entry().map(|entry| (entry.id, entry.record))
            else {
                break;
            };
            if self.books.pace.must_hold(context.now.moment) || !self.has_journal_room(context, body.len()) {
                break;
            }
            let mut copy;
            let mut body = body;
            if id < self.books.reset_id {
                copy = [0; MAX_DETACHED_LEN];
                body = detached(msg_type, body, &mut copy);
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
            self.books.queued_sends = self.books.queued_sends.saturating_sub(1);
            cursor.advance();
        }
        let moved = cursor.position() != start;
        self.books.queue = (!is_empty(self)).then_some(cursor);
        moved
    }
}

impl Desk<'_> {
    #[inline(never)]
    fn enqueue(&mut self, head: &SendHead, body: &[u8]) -> bool {
        let start = self.books.queue.is_none().then(|| self.books.journal.end());
        let is_stored = self.append(Record::Queued { token: head.id, msg_type: head.msg_type, body }).is_ok();
        if is_stored {
            self.books.queue = self.books.queue.take().or(start);
            self.books.queued_sends += 1;
            self.books.queued_reply_bytes += if head.kind == SendKind::Reply { body.len() } else { 0 };
        }
        is_stored
    }

    #[cold]
    fn refuse(&mut self, token: u64, refusal: Refusal) {
        self.context.log.write(self.books.id, Happened::SendRefused(refusal));
        self.books.counts.refused_sends += 1;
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

/// A refusal of a message from before a reset gets RefSeqNum 0, since its number now means another message.
#[cold]
fn detached<'a>(msg_type: [u8; 8], body: &'a [u8], copy: &'a mut [u8]) -> &'a [u8] {
    let is_refusal =
        matches!(MsgType::from_padded(msg_type), msg_type::REJECT | msg_type::BUSINESS_MESSAGE_REJECT);
    let mut fields = body.split_inclusive(|byte| *byte == SOH);
    let before: usize = fields.clone().take_while(|field| !field.starts_with(b"45=")).map(<[u8]>::len).sum();
    let Some(old) = fields.find(|field| field.starts_with(b"45=")).filter(|_| is_refusal) else {
        return body;
    };
    let mut writer = Writer::new(copy);
    writer.append(&body[..before]).set(tag::REF_SEQ_NUM, 0).append(&body[before + old.len()..]);
    writer.finish().map_or(body, |changed| changed.bytes)
}

//! From a strategy to the session state machine. A send goes out, waits in the journal or in memory, or is refused.

use spinfix_codec::{Body, MsgType, SOH, ShortText, Writer, tag};
use spinfix_session::{SendOrigin, SendOutcome, Unsendable};

use super::SessionDriver;
use super::availability::Availability;
use super::host::SessionHost;
use crate::engine::context::Context;
use crate::strategy::{Delivery, Refusal, SendHead, SendKind};
use crate::telemetry::event_log::LogEvent;

const QUEUED_RECORDS_PER_TURN: usize = 256;
const PARKED_ENTRIES_PER_TURN: usize = 512;
const MAX_PARKED_BYTES: usize = 2 << 20;
const MAX_REJECT_LEN: usize = 4096;

impl SessionDriver {
    /// Handles an entry from a strategy's ring, or parks it. Returns false if it must stay in the ring.
    #[inline(always)]
    pub(in crate::engine) fn submit(&mut self, context: &mut Context, head: &SendHead, body: &[u8]) -> bool {
        (self.parked.is_empty() && self.handle_entry(context, head, body)) || self.park(context, head, body)
    }

    /// Returns false if the entry cannot be handled now.
    #[inline(always)]
    fn handle_entry(&mut self, context: &mut Context, head: &SendHead, body: &[u8]) -> bool {
        if !self.has_journal_room(context, body.len()) {
            return self.refuse_if_removed(context, head);
        }
        match head.kind() {
            SendKind::Reply
                if head.message_id() != 0 && self.state.store.is_before_last_reset(head.message_id()) =>
            {
                self.send_reply_after_reset(context, head, body)
            }
            SendKind::Send | SendKind::Reply => self.send(context, head, body),
            SendKind::Acknowledgement => self.acknowledge(context, head),
            SendKind::FailedReply => {
                context.log(self.state.id, LogEvent::ReplyFailed(ShortText::new(body)));
                true
            }
        }
    }

    /// Returns whether the session is a template or has been removed. The entry is then done.
    #[cold]
    fn refuse_if_removed(&mut self, context: &mut Context, head: &SendHead) -> bool {
        let is_removed = !self.state.has_journal() && self.state.availability != Availability::Restarting;
        if is_removed && matches!(head.kind(), SendKind::Send | SendKind::Reply) {
            self.refuse(context, head.token(), Refusal::SessionRemoved);
        }
        is_removed
    }

    /// Moves an entry from the ring to this session's memory, so that it does not block other sessions' entries. That
    /// is as safe as the ring, since the acknowledgement that follows a reply is parked after it. Returns false if
    /// there is no room.
    #[cold]
    fn park(&mut self, context: &mut Context, head: &SendHead, body: &[u8]) -> bool {
        // Replies stop when deliveries stop, but new sends could keep coming while the disk is full.
        if head.kind() == SendKind::Send && self.state.store.space_failure().is_some() {
            self.refuse(context, head.token(), Refusal::JournalFailed);
            return true;
        }
        let Some(space) = self.parked.extend(SendHead::LEN + body.len(), MAX_PARKED_BYTES) else {
            return false;
        };
        space[SendHead::LEN..].copy_from_slice(body);
        head.write(space);
        true
    }

    /// Handles parked entries, for as long as that is possible. Returns whether it handled any.
    #[cold]
    pub(super) fn unpark(&mut self, context: &mut Context, buffer: &mut [u8]) -> bool {
        for count in 0..PARKED_ENTRIES_PER_TURN {
            let Some((head, body)) = SendHead::read(self.parked.bytes()) else { return count > 0 };
            let copy = &mut buffer[..body.len()];
            copy.copy_from_slice(body);
            if !self.handle_entry(context, &head, copy) {
                return count > 0;
            }
            self.parked.consume(SendHead::LEN + copy.len());
        }
        true
    }

    #[inline(always)]
    fn send(&mut self, context: &mut Context, head: &SendHead, bytes: &[u8]) -> bool {
        let is_throttled = self.state.throttles.must_hold_send(context.now().moment);
        if !is_throttled && !self.state.store.has_queue() {
            let body = Body { bytes, holds_password: head.holds_password() };
            let origin = SendOrigin { token: head.token(), queued_id: 0 };
            let (session, mut host) = self.split(context);
            match session.send(&mut host, head.msg_type(), body, origin) {
                SendOutcome::Sent => {
                    self.state.connection.writes_mut().note_send(head.at());
                    return true;
                }
                SendOutcome::Refused(why) => {
                    self.refuse(context, head.token(), refusal_for(why));
                    return true;
                }
                SendOutcome::Wait => {}
            }
        }
        self.enqueue_or_refuse(context, head, bytes, is_throttled)
    }

    #[cold]
    fn send_reply_after_reset(&mut self, context: &mut Context, head: &SendHead, body: &[u8]) -> bool {
        let mut buffer = [0; MAX_REJECT_LEN];
        self.send(context, head, clear_ref_seq_num(head.msg_type(), body, &mut buffer))
    }

    /// For a send that cannot go out now. Returns false if it must wait in memory.
    #[inline(never)]
    fn enqueue_or_refuse(
        &mut self,
        context: &mut Context,
        head: &SendHead,
        body: &[u8],
        is_throttled: bool,
    ) -> bool {
        let is_down = !self.is_connected() || self.is_ending();
        let is_reply = head.kind() == SendKind::Reply;
        let refusal = if !is_reply && is_down && !self.config.queues_while_down {
            Refusal::SessionDown
        } else if !is_reply && !is_down && is_throttled && self.state.throttles.config().refuses_excess {
            self.state.counts.throttled_sends += 1;
            Refusal::Throttled
        } else if head.holds_password() {
            // The journal holds no password. If the session is only busy, the send waits in memory.
            if !is_down && self.session.is_ready() {
                return false;
            }
            Refusal::HoldsPassword
        } else if !is_reply && self.state.store.queued_sends() >= context.limits().queued_sends {
            Refusal::QueueFull
        } else {
            self.state.counts.throttled_sends += u64::from(is_throttled);
            let is_stored = self.state.store.enqueue(context, head.token(), head.msg_type(), body).is_ok();
            if is_stored && is_reply {
                self.state.connection.note_reply_queued(body.len());
            }
            return is_stored;
        };
        self.refuse(context, head.token(), refusal);
        true
    }

    #[inline(always)]
    fn acknowledge(&mut self, context: &mut Context, head: &SendHead) -> bool {
        if self.state.store.store_acknowledged(context, head.message_id()).is_err() {
            return false;
        }
        self.state.in_flight -= head.ring_bytes();
        if let Some(nanos) = head.wire_to_strategy() {
            context.add_wire_to_strategy(nanos);
        }
        if let Some(nanos) = head.kernel_to_strategy() {
            context.latencies().kernel_to_strategy.saturating_record(nanos);
        }
        true
    }

    /// Sends from the journal's queue, for as long as that is possible. Returns whether the queue has moved.
    pub(super) fn send_queued(&mut self, context: &mut Context) -> bool {
        if !self.session.may_send() {
            return false;
        }
        let Some(mut queue) = self.state.store.take_queue() else { return false };
        let start = queue.position();
        let mut budget = QUEUED_RECORDS_PER_TURN;
        while !self.state.store.is_queue_drained()
            && let Some((origin, msg_type, mut bytes)) = queue.first(&mut budget)
        {
            if self.state.throttles.must_hold_send(context.now().moment)
                || !self.has_journal_room(context, bytes.len())
            {
                break;
            }
            let mut buffer;
            if self.state.store.is_before_last_reset(origin.queued_id) {
                buffer = [0; MAX_REJECT_LEN];
                bytes = clear_ref_seq_num(msg_type, bytes, &mut buffer);
            }
            let (session, mut host) = self.split(context);
            match session.send(&mut host, msg_type, Body { bytes, holds_password: false }, origin) {
                SendOutcome::Sent => {}
                SendOutcome::Refused(why)
                    if self.state.store.store_dropped(context, origin.queued_id).is_ok() =>
                {
                    self.refuse(context, origin.token, refusal_for(why))
                }
                _ => break,
            }
            self.state.connection.note_dequeued(bytes.len());
            self.state.store.pop_queued(&mut queue);
        }
        let has_moved = queue.position() != start;
        self.state.store.put_back_queue(queue);
        has_moved
    }

    #[cold]
    fn refuse(&mut self, context: &mut Context, token: u64, refusal: Refusal) {
        context.log(self.state.id, LogEvent::SendRefused(refusal));
        self.state.counts.refused_sends += 1;
        let mut host = SessionHost::new(&mut self.state, context);
        host.send_event(&Delivery::without_message(host.head_for_sender(token).send_refused(token, refusal)));
    }
}

fn refusal_for(why: Unsendable) -> Refusal {
    match why {
        Unsendable::TooLarge => Refusal::TooLargeForPeer,
        Unsendable::TypeNotAnnounced => Refusal::TypeNotAnnounced,
    }
}

/// A reject of a message from before a reset gets RefSeqNum 0, since the old number now belongs to another message.
#[cold]
fn clear_ref_seq_num<'a>(msg_type: MsgType, body: &'a [u8], buffer: &'a mut [u8]) -> &'a [u8] {
    let mut fields = body.split_inclusive(|byte| *byte == SOH);
    let before: usize = fields.clone().take_while(|field| !field.starts_with(b"45=")).map(<[u8]>::len).sum();
    let Some(old) = fields.find(|field| field.starts_with(b"45=")).filter(|_| msg_type.is_reject()) else {
        return body;
    };
    let mut writer = Writer::new(buffer);
    writer.append(&body[..before]).set(tag::REF_SEQ_NUM, 0).append(&body[before + old.len()..]);
    writer.finish().map_or(body, |changed| changed.bytes)
}

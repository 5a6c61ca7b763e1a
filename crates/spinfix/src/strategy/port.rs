//! Calling a strategy, and carrying what it sends to the loop.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use spinfix_codec::ShortText;
use spinfix_session::Moment;

use super::{
    Delivery, DeliveryKind, Event, LoopSignals, Message, MessageId, Outbox, SendError, SendHead, SendKind,
    SendToken, Strategy,
};
use crate::clock::{self, Clock};
use crate::directory::Directory;
use crate::ring::{self, footprint};
use crate::{
    Disconnect, MsgType, Reject, SessionId, SessionStatus, Terms, ValidationError, WriteError, Writer,
};

const MAX_REJECT_LEN: usize = 2048;
const MAX_FAILURE_LEN: usize = 120;
/// Kept free during a delivery, for what may follow it: a Reject, word of a failed reply, the acknowledgement.
pub(super) const CLOSING_ROOM: usize = footprint(SendHead::LEN + MAX_REJECT_LEN)
    + footprint(SendHead::LEN + MAX_FAILURE_LEN)
    + footprint(SendHead::LEN);

/// A strategy's end of the ring to the loop.
pub(crate) struct Port {
    ring: ring::Sender,
    pub(super) sessions: Arc<Directory>,
    pub(super) signals: Arc<LoopSignals>,
    clock: Clock,
    pub(super) message_size: usize,
    next_token: u64,
    /// The id of the message being handled.
    handling: u64,
    pub(super) has_ended: bool,
}

impl Port {
    pub(crate) fn new(
        lane: usize,
        message_size: usize,
        sessions: Arc<Directory>,
        signals: Arc<LoopSignals>,
        clock: Clock,
    ) -> (Self, ring::Receiver) {
        // A send must fit while the room for a reply is kept.
        let (ring, receiver) = ring::ring(2 * footprint(SendHead::LEN + message_size) + CLOSING_ROOM);
        let next_token = clock::counter_start() * SendToken::MAX_LANES as u64 + lane as u64;
        (
            Self { ring, sessions, signals, clock, message_size, next_token, handling: 0, has_ended: false },
            receiver,
        )
    }

    #[inline]
    fn send_room(&self) -> usize {
        footprint(SendHead::LEN + self.message_size)
    }

    #[inline]
    pub(super) fn delivery_room(&self) -> usize {
        self.send_room() + CLOSING_ROOM
    }

    #[inline]
    pub(super) fn is_stopped(&self) -> bool {
        self.has_ended || self.signals.has_ended.load(Ordering::Relaxed)
    }

    /// Whether a message of any size fits, with `kept` bytes to spare.
    #[inline]
    pub(super) fn can_send(&mut self, kept: usize) -> bool {
        self.ring.has_room(self.send_room() + kept)
    }

    /// Whether there is room for a reply and an acknowledgement, which a delivery needs.
    #[inline]
    pub(crate) fn can_answer(&mut self) -> bool {
        self.ring.has_room(self.delivery_room())
    }

    #[inline]
    pub(crate) fn fetch_ahead(&mut self) {
        self.ring.fetch_ahead();
    }

    #[inline]
    pub(crate) fn outbox(&mut self) -> Outbox<'_> {
        Outbox::new(self, None)
    }

    /// Calls the strategy, and acknowledges behind what it sent. [`can_answer`](Self::can_answer) must hold.
    #[inline]
    pub(crate) fn dispatch(&mut self, strategy: &mut (impl Strategy + ?Sized), delivery: &Delivery<'_>) {
        let (head, began) = (&delivery.head, self.clock.read());
        let session = SessionId(head.session);
        self.handling = head.id;
        let frame = spinfix_codec::Message::from_parts(delivery.bytes, delivery.spans, head.holds_password);
        let message =
            frame.map(|inner| Message { inner, session, id: MessageId(head.id), deliveries: head.count });
        let mut out = Outbox::new(self, Some(session));
        if let (DeliveryKind::Message, Some(message)) = (head.kind, message) {
            if let Err(reject) = strategy.on_message(message, &mut out) {
                out.port.reject(&message, &reject);
            }
        } else if let Some(event) = event_of(delivery, message) {
            strategy.on_event(session, event, &mut out);
        }
        if let Some(failure) = out.failure {
            self.report(session, failure);
        }
        if head.kind.is_acknowledged() {
            let mut ack = SendHead::new(SendKind::Acknowledgement, session, head.id, began);
            (ack.origin, ack.arrived_at) = (head.read_at, head.arrived_at);
            ack.share = footprint(delivery.len()) as u32;
            self.ring.write(SendHead::LEN, |space| Ok::<_, ()>(ack.write(space)));
        }
    }

    #[cold]
    fn reject(&mut self, message: &Message<'_>, reject: &Reject) {
        let Some(version) = self.sessions.info(message.session).map(|info| info.version()) else { return };
        let msg_type = reject.msg_type(version);
        // Room was kept, and the fields are bounded and hold no SOH.
        let _ = self.push(SendKind::Reply, message.session, msg_type, MAX_REJECT_LEN, |writer| {
            reject.write(version, &message.inner, writer);
            writer
        });
    }

    #[cold]
    fn report(&mut self, session: SessionId, failure: SendError) {
        let text = ShortText::<MAX_FAILURE_LEN>::of(failure);
        let mut head = SendHead::new(SendKind::FailedReply, session, 0, Moment(0));
        head.len = text.as_bytes().len() as u32;
        self.ring.write(SendHead::LEN + text.as_bytes().len(), |space| {
            space[SendHead::LEN..].copy_from_slice(text.as_bytes());
            Ok::<_, ()>(head.write(space))
        });
    }

    #[inline]
    pub(super) fn push(
        &mut self,
        kind: SendKind,
        session: SessionId,
        msg_type: MsgType,
        max_len: usize,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> Result<SendToken, SendError> {
        let mut head = SendHead::new(kind, session, self.next_token, self.clock.read());
        head.origin = if kind == SendKind::Reply { self.handling } else { 0 };
        let written = self.ring.write(SendHead::LEN + max_len, |space| {
            let mut writer = Writer::new(&mut space[SendHead::LEN..]);
            fill(&mut writer);
            let body = writer.finish()?;
            (head.msg_type, head.len, head.holds_password) =
                (msg_type.to_padded(), body.bytes.len() as u32, body.holds_password);
            Ok::<_, WriteError>(head.write(space))
        });
        written.ok_or(SendError::Full)??;
        self.next_token += SendToken::MAX_LANES as u64;
        self.signals.wake_if_asleep();
        Ok(SendToken(head.id))
    }
}

fn event_of<'a>(delivery: &Delivery<'a>, message: Option<Message<'a>>) -> Option<Event<'a>> {
    let head = &delivery.head;
    let cause = || {
        Some(Disconnect::new(
            bytemuck::checked::try_cast(head.code).ok()?,
            head.count.checked_sub(1).map(SessionStatus),
            delivery.bytes,
        ))
    };
    Some(match head.kind {
        DeliveryKind::Message => return None,
        DeliveryKind::Rejected | DeliveryKind::RejectedElsewhere => {
            Event::Rejected((head.token != 0).then_some(SendToken(head.token)), message?)
        }
        DeliveryKind::LoggedOn => Event::LoggedOn(Terms::new(message?.inner, head.count, head.was_reset)),
        DeliveryKind::Invalid => Event::Invalid(message?, ValidationError::from_word(head.token)),
        DeliveryKind::Dropped => Event::Dropped(head.count),
        DeliveryKind::Ready => Event::Ready,
        DeliveryKind::NotResent => Event::NotResent(SendToken(head.token)),
        DeliveryKind::LoggedOut => Event::LoggedOut(cause()?),
        DeliveryKind::LogonFailed => Event::LogonFailed(cause()?),
        DeliveryKind::SendRefused => {
            Event::SendRefused(SendToken(head.token), bytemuck::checked::try_cast(head.code).ok()?)
        }
    })
}

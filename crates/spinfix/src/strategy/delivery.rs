//! An entry in the ring from the loop to a strategy: a message or an event.

use bytemuck::{CheckedBitPattern, NoUninit};
use spinfix_codec::Span;
use spinfix_session::{Disconnect, Moment, SessionStatus, Terms, ValidationError};

use super::event::{Event, Refusal};
use super::message::Message;
use super::send::SendToken;
use crate::sys::ring;
use crate::types::session_info::SessionId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, NoUninit, CheckedBitPattern)]
#[repr(u8)]
pub(crate) enum DeliveryKind {
    Message,
    /// The peer's reject, for the session's own strategy, which acknowledges it like a message.
    Rejected,
    /// A copy of the peer's reject, for another strategy that made the rejected send.
    RejectedElsewhere,
    LoggedOn,
    Ready,
    LoggedOut,
    LogonFailed,
    SendRefused,
    NotResent,
    /// A message that we rejected. The strategy acknowledges it like any other.
    Invalid,
    Dropped,
}

impl DeliveryKind {
    #[inline]
    pub(crate) fn needs_acknowledgement(self) -> bool {
        matches!(self, Self::Message | Self::Rejected | Self::Invalid)
    }

    pub(crate) fn carries_frame(self) -> bool {
        self.needs_acknowledgement() || matches!(self, Self::RejectedElsewhere | Self::LoggedOn)
    }
}

/// The start of an entry. The field index and the bytes follow it. With the ring's prefix, it fills one cache line.
#[derive(Clone, Copy, NoUninit, CheckedBitPattern)]
#[repr(C)]
pub(crate) struct DeliveryHead {
    /// The message's id, or 0 for an event.
    id: u64,
    /// The event's value. The constructors below encode it, and [`Delivery::event`] decodes it.
    payload: u64,
    /// When the message was read, or 0 if that was in an earlier run.
    read_at: u64,
    /// When the kernel received it, or 0 if that is not known.
    arrived_at: u64,
    session: u32,
    deliveries: u32,
    span_count: u32,
    len: u32,
    strategy: u32,
    kind: DeliveryKind,
    /// A `DisconnectReason` or a `Refusal`.
    reason: u8,
    holds_password: bool,
    was_reset: bool,
}

impl DeliveryHead {
    /// The head of an application message. The methods that follow turn it into the head of an event.
    #[inline]
    pub(crate) fn new(session: SessionId, strategy: usize) -> Self {
        Self {
            id: 0,
            payload: 0,
            read_at: 0,
            arrived_at: 0,
            session: session.0,
            deliveries: 1,
            span_count: 0,
            len: 0,
            strategy: strategy as u32,
            kind: DeliveryKind::Message,
            reason: 0,
            holds_password: false,
            was_reset: false,
        }
    }

    pub(crate) fn invalid(self, error: ValidationError) -> Self {
        Self { kind: DeliveryKind::Invalid, payload: error.to_word(), ..self }
    }

    /// `token` is that of the rejected send, or 0.
    pub(crate) fn rejected(self, token: u64) -> Self {
        Self { kind: DeliveryKind::Rejected, payload: token, ..self }
    }

    pub(crate) fn logged_on(self, heart_bt_int: u32, was_reset: bool) -> Self {
        Self { kind: DeliveryKind::LoggedOn, payload: heart_bt_int.into(), was_reset, ..self }
    }

    /// `connected_at` identifies the connection that became ready.
    pub(crate) fn ready(self, connected_at: Moment) -> Self {
        Self { kind: DeliveryKind::Ready, payload: connected_at.0, ..self }
    }

    pub(crate) fn send_refused(self, token: u64, refusal: Refusal) -> Self {
        Self { kind: DeliveryKind::SendRefused, payload: token, reason: refusal as u8, ..self }
    }

    pub(crate) fn not_resent(self, token: u64) -> Self {
        Self { kind: DeliveryKind::NotResent, payload: token, ..self }
    }

    pub(crate) fn dropped(self, count: u32) -> Self {
        Self { kind: DeliveryKind::Dropped, payload: count.into(), ..self }
    }

    #[inline]
    pub(crate) fn kind(&self) -> DeliveryKind {
        self.kind
    }

    #[inline]
    pub(crate) fn id(&self) -> u64 {
        self.id
    }

    #[inline]
    pub(crate) fn session(&self) -> SessionId {
        SessionId(self.session)
    }

    #[inline]
    pub(crate) fn strategy(&self) -> usize {
        self.strategy as usize
    }

    pub(crate) fn deliveries(&self) -> u32 {
        self.deliveries
    }

    #[inline]
    pub(super) fn read_at(&self) -> Moment {
        Moment(self.read_at)
    }

    #[inline]
    pub(super) fn arrived_at(&self) -> Moment {
        Moment(self.arrived_at)
    }

    /// The token of the send that the peer has rejected, if this is a reject and the send is known.
    #[inline]
    pub(crate) fn rejected_token(&self) -> Option<u64> {
        (self.kind == DeliveryKind::Rejected && self.payload != 0).then_some(self.payload)
    }

    /// For a ready event, the value that was given to [`ready`](Self::ready).
    #[inline]
    pub(crate) fn ready_connection(&self) -> Option<Moment> {
        (self.kind == DeliveryKind::Ready).then_some(Moment(self.payload))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Delivery<'a> {
    head: DeliveryHead,
    spans: &'a [Span],
    bytes: &'a [u8],
}

impl<'a> Delivery<'a> {
    #[inline]
    pub(crate) fn with_message(head: DeliveryHead, message: &spinfix_codec::Message<'a>) -> Self {
        Self {
            head: DeliveryHead { holds_password: message.holds_password(), ..head },
            spans: message.spans(),
            bytes: message.bytes(),
        }
    }

    pub(crate) fn without_message(head: DeliveryHead) -> Self {
        Self { head, spans: &[], bytes: &[] }
    }

    /// The end of a connection. It is a failed Logon if the session was not logged on.
    pub(crate) fn disconnected(head: DeliveryHead, was_logged_on: bool, cause: &'a Disconnect) -> Self {
        let kind = if was_logged_on { DeliveryKind::LoggedOut } else { DeliveryKind::LogonFailed };
        let payload = cause.session_status().map_or(0, |status| u64::from(status.0) + 1);
        let head = DeliveryHead { kind, payload, reason: cause.reason() as u8, ..head };
        Self { head, spans: &[], bytes: cause.detail() }
    }

    /// A copy of a reject, for the strategy that made the rejected send.
    pub(crate) fn copy_for_sender(self, strategy: usize) -> Self {
        let kind = DeliveryKind::RejectedElsewhere;
        Self { head: DeliveryHead { kind, strategy: strategy as u32, ..self.head }, ..self }
    }

    pub(crate) fn with_spans(self, spans: &'a [Span]) -> Self {
        Self { spans, ..self }
    }

    /// `bytes` must be as long as the old ones, so that the index still fits.
    pub(crate) fn with_bytes(self, bytes: &'a [u8]) -> Self {
        Self { bytes, ..self }
    }

    #[inline]
    pub(crate) fn set_id(&mut self, id: u64) {
        self.head.id = id;
    }

    #[inline]
    pub(crate) fn set_times(&mut self, read_at: Moment, arrived_at: Moment) {
        self.head.read_at = read_at.0;
        self.head.arrived_at = arrived_at.0;
    }

    pub(crate) fn set_deliveries(&mut self, deliveries: u32) {
        self.head.deliveries = deliveries;
    }

    #[inline]
    pub(crate) fn head(&self) -> &DeliveryHead {
        &self.head
    }

    pub(crate) fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    #[inline]
    pub(super) fn message(&self) -> Option<Message<'a>> {
        let head = &self.head;
        let frame = spinfix_codec::Message::from_parts(self.bytes, self.spans, head.holds_password)?;
        Some(Message::new(frame, head.session(), head.id, head.deliveries))
    }

    /// `None` for an application message.
    pub(super) fn event(&self) -> Option<Event<'a>> {
        let DeliveryHead { kind, payload, reason, was_reset, .. } = self.head;
        let cause = || {
            let status = payload.checked_sub(1).map(|status| SessionStatus(status as u32));
            Some(Disconnect::new(bytemuck::checked::try_cast(reason).ok()?, status, self.bytes))
        };
        Some(match kind {
            DeliveryKind::Message => return None,
            DeliveryKind::Rejected | DeliveryKind::RejectedElsewhere => {
                Event::Rejected((payload != 0).then_some(SendToken(payload)), self.message()?)
            }
            DeliveryKind::LoggedOn => {
                Event::LoggedOn(Terms::new(*self.message()?.frame(), payload as u32, was_reset))
            }
            DeliveryKind::Invalid => Event::Invalid(self.message()?, ValidationError::from_word(payload)),
            DeliveryKind::Dropped => Event::Dropped(payload as u32),
            DeliveryKind::Ready => Event::Ready,
            DeliveryKind::NotResent => Event::NotResent(SendToken(payload)),
            DeliveryKind::LoggedOut => Event::LoggedOut(cause()?),
            DeliveryKind::LogonFailed => Event::LogonFailed(cause()?),
            DeliveryKind::SendRefused => {
                Event::SendRefused(SendToken(payload), bytemuck::checked::try_cast(reason).ok()?)
            }
        })
    }

    pub(crate) const fn max_len(message_size: usize, fields: usize) -> usize {
        size_of::<DeliveryHead>() + fields * size_of::<Span>() + message_size
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        Self::max_len(self.bytes.len(), self.spans.len())
    }

    /// Fills the first [`len`](Self::len) bytes of `out`.
    #[inline]
    pub(crate) fn write(&self, out: &mut [u8]) {
        let head =
            DeliveryHead { span_count: self.spans.len() as u32, len: self.bytes.len() as u32, ..self.head };
        let (head_out, rest) = out.split_at_mut(size_of::<DeliveryHead>());
        let (spans_out, rest) = rest.split_at_mut(size_of_val(self.spans));
        head_out.copy_from_slice(bytemuck::bytes_of(&head));
        spans_out.copy_from_slice(bytemuck::cast_slice(self.spans));
        rest[..self.bytes.len()].copy_from_slice(self.bytes);
    }

    #[inline]
    pub(crate) fn read(entry: &'a [u8]) -> Option<Self> {
        let (head, rest) = ring::split_head::<DeliveryHead>(entry)?;
        let (spans, rest) = rest.split_at_checked(head.span_count as usize * size_of::<Span>())?;
        let spans = if spans.is_empty() { &[] } else { bytemuck::try_cast_slice(spans).ok()? };
        Some(Self { head, spans, bytes: rest.get(..head.len as usize)? })
    }
}

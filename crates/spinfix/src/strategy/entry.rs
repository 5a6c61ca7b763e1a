//! What travels in the rings.

use bytemuck::{CheckedBitPattern, NoUninit};
use spinfix_codec::Span;
use spinfix_session::Moment;

use crate::{Disconnect, SessionId, ValidationError};

#[derive(Clone, Copy, Debug, PartialEq, Eq, NoUninit, CheckedBitPattern)]
#[repr(u8)]
pub(crate) enum DeliveryKind {
    Message,
    /// A Reject on the strategy's own session, which it acknowledges like a message.
    Rejected,
    /// A copy of one, for the strategy whose send it refers to.
    RejectedElsewhere,
    LoggedOn,
    Ready,
    LoggedOut,
    LogonFailed,
    SendRefused,
    NotResent,
    /// A message that we rejected, which the strategy acknowledges like any other.
    Invalid,
    Dropped,
}

impl DeliveryKind {
    #[inline]
    pub(crate) fn is_acknowledged(self) -> bool {
        matches!(self, Self::Message | Self::Rejected | Self::Invalid)
    }

    pub(crate) fn carries_frame(self) -> bool {
        self.is_acknowledged() || matches!(self, Self::RejectedElsewhere | Self::LoggedOn)
    }
}

/// Opens an entry on its way to a strategy. The field index and the bytes follow.
#[derive(Clone, Copy, NoUninit, CheckedBitPattern)]
#[repr(C)]
pub(crate) struct DeliveryHead {
    pub(crate) id: u64,
    /// A send's token, or the error of an invalid message.
    pub(crate) token: u64,
    /// When the message was read, or 0 if that was in an earlier run.
    pub(crate) read_at: u64,
    /// When the kernel received it, or 0 if that is not known.
    pub(crate) arrived_at: u64,
    pub(crate) session: u32,
    /// The deliveries of a message, the HeartBtInt of a Logon, one more than the SessionStatus of a Logout, or the
    /// number of dropped events.
    pub(crate) count: u32,
    span_count: u32,
    len: u32,
    pub(crate) lane: u32,
    pub(crate) kind: DeliveryKind,
    /// A `DisconnectReason` or a `Refusal`.
    pub(crate) code: u8,
    pub(crate) holds_password: bool,
    pub(crate) was_reset: bool,
}

impl DeliveryHead {
    #[inline]
    pub(crate) fn new(kind: DeliveryKind, session: SessionId, lane: usize) -> Self {
        let (session, lane) = (session.0, lane as u32);
        Self {
            id: 0,
            token: 0,
            read_at: 0,
            arrived_at: 0,
            session,
            count: 1,
            span_count: 0,
            len: 0,
            lane,
            kind,
            code: 0,
            holds_password: false,
            was_reset: false,
        }
    }

    pub(crate) fn invalid(self, error: ValidationError) -> Self {
        Self { kind: DeliveryKind::Invalid, token: error.to_word(), ..self }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Delivery<'a> {
    pub(crate) head: DeliveryHead,
    pub(crate) spans: &'a [Span],
    pub(crate) bytes: &'a [u8],
}

impl<'a> Delivery<'a> {
    #[inline]
    pub(crate) fn of(head: DeliveryHead, message: &spinfix_codec::Message<'a>) -> Self {
        Self {
            head: DeliveryHead { holds_password: message.holds_password(), ..head },
            spans: message.spans(),
            bytes: message.bytes(),
        }
    }

    pub(crate) fn plain(head: DeliveryHead, bytes: &'a [u8]) -> Self {
        Self { head, spans: &[], bytes }
    }

    /// The end of a connection, or of an attempt at one.
    pub(crate) fn ending(head: DeliveryHead, cause: &'a Disconnect) -> Self {
        let count = cause.session_status().map_or(0, |status| status.0.wrapping_add(1));
        Self::plain(DeliveryHead { code: cause.reason() as u8, count, ..head }, cause.detail())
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
        let (head, rest) = read_head::<DeliveryHead>(entry)?;
        let (spans, rest) = rest.split_at_checked(head.span_count as usize * size_of::<Span>())?;
        let spans = if spans.is_empty() { &[] } else { bytemuck::try_cast_slice(spans).ok()? };
        Some(Self { head, spans, bytes: rest.get(..head.len as usize)? })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, NoUninit, CheckedBitPattern)]
#[repr(u8)]
pub(crate) enum SendKind {
    Send,
    Reply,
    /// The bytes say why.
    FailedReply,
    Acknowledgement,
}

/// Opens an entry on its way to the loop. The body follows.
#[derive(Clone, Copy, NoUninit, CheckedBitPattern)]
#[repr(C)]
pub(crate) struct SendHead {
    /// The token of a send, or the id of an acknowledged message.
    pub(crate) id: u64,
    /// When the strategy made the send, or was given the acknowledged message.
    pub(crate) at: u64,
    /// When the acknowledged message was read, or the id of the message that a reply is to, or 0.
    pub(crate) origin: u64,
    /// When the kernel received the acknowledged message, or 0.
    pub(crate) arrived_at: u64,
    pub(crate) msg_type: [u8; 8],
    pub(crate) session: u32,
    pub(crate) len: u32,
    /// How much of its session's share of the ring the acknowledged message took.
    pub(crate) share: u32,
    pub(crate) kind: SendKind,
    pub(crate) holds_password: bool,
    padding: [u8; 2],
}

impl SendHead {
    pub(crate) const LEN: usize = size_of::<Self>();

    #[inline]
    pub(crate) fn new(kind: SendKind, session: SessionId, id: u64, at: Moment) -> Self {
        Self {
            id,
            at: at.0,
            origin: 0,
            arrived_at: 0,
            msg_type: [0; 8],
            session: session.0,
            len: 0,
            share: 0,
            kind,
            holds_password: false,
            padding: [0; 2],
        }
    }

    /// Writes the head in front of a body that is in place, and returns the length of both.
    #[inline]
    pub(crate) fn write(&self, out: &mut [u8]) -> usize {
        out[..Self::LEN].copy_from_slice(bytemuck::bytes_of(self));
        Self::LEN + self.len as usize
    }

    #[inline]
    pub(crate) fn read(entry: &[u8]) -> Option<(Self, &[u8])> {
        let (head, rest) = read_head::<Self>(entry)?;
        Some((head, rest.get(..head.len as usize)?))
    }
}

#[inline]
fn read_head<H: CheckedBitPattern>(entry: &[u8]) -> Option<(H, &[u8])> {
    let (head, rest) = entry.split_at_checked(size_of::<H>())?;
    Some((bytemuck::checked::try_pod_read_unaligned(head).ok()?, rest))
}

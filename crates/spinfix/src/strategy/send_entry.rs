//! An entry in the ring from a strategy to the loop.

use bytemuck::{CheckedBitPattern, NoUninit};
use spinfix_codec::{Body, MsgType};
use spinfix_session::Moment;

use super::delivery::Delivery;
use crate::sys::ring::{self, footprint};
use crate::types::session_info::SessionId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, NoUninit, CheckedBitPattern)]
#[repr(u8)]
pub(crate) enum SendKind {
    Send,
    Reply,
    /// A reply could not be written. The body is the reason, as text.
    FailedReply,
    Acknowledgement,
}

/// The start of an entry. The body follows it. With the ring's prefix, it fills one cache line.
#[derive(Clone, Copy, NoUninit, CheckedBitPattern)]
#[repr(C)]
pub(crate) struct SendHead {
    /// The id of the message that is answered or acknowledged, or 0.
    message_id: u64,
    /// When the strategy made the send, or was given the acknowledged message.
    at: u64,
    /// For a send: its token and its type. For an acknowledgement: when the message was read, when the kernel received
    /// it, and its bytes in the ring.
    payload: [u64; 3],
    session: u32,
    len: u32,
    kind: SendKind,
    holds_password: bool,
    padding: [u8; 6],
}

impl SendHead {
    pub(crate) const LEN: usize = size_of::<Self>();

    #[inline]
    fn new(kind: SendKind, session: SessionId, message_id: u64, at: Moment, payload: [u64; 3]) -> Self {
        let session = session.0;
        Self { message_id, at: at.0, payload, session, len: 0, kind, holds_password: false, padding: [0; 6] }
    }

    /// `reply_to` is the id of the message that a reply answers, or 0.
    #[inline]
    pub(super) fn message(
        kind: SendKind,
        session: SessionId,
        reply_to: u64,
        token: u64,
        at: Moment,
        msg_type: MsgType,
        body: Body<'_>,
    ) -> Self {
        let payload = [token, u64::from_ne_bytes(msg_type.to_padded()), 0];
        Self {
            len: body.bytes.len() as u32,
            holds_password: body.holds_password,
            ..Self::new(kind, session, reply_to, at, payload)
        }
    }

    pub(super) fn failed_reply(session: SessionId, len: usize) -> Self {
        Self { len: len as u32, ..Self::new(SendKind::FailedReply, session, 0, Moment(0), [0; 3]) }
    }

    #[inline]
    pub(super) fn acknowledgement(delivery: &Delivery<'_>, delivered_at: Moment) -> Self {
        let head = delivery.head();
        let payload = [head.read_at().0, head.arrived_at().0, footprint(delivery.len()) as u64];
        Self::new(SendKind::Acknowledgement, head.session(), head.id(), delivered_at, payload)
    }

    #[inline]
    pub(crate) fn kind(&self) -> SendKind {
        self.kind
    }

    #[inline]
    pub(crate) fn session(&self) -> SessionId {
        SessionId(self.session)
    }

    #[inline]
    pub(crate) fn message_id(&self) -> u64 {
        self.message_id
    }

    #[inline]
    pub(crate) fn at(&self) -> Moment {
        Moment(self.at)
    }

    /// Of a send or a reply.
    #[inline]
    pub(crate) fn token(&self) -> u64 {
        self.payload[0]
    }

    /// Of a send or a reply.
    #[inline]
    pub(crate) fn msg_type(&self) -> MsgType {
        MsgType::from_padded(self.payload[1].to_ne_bytes())
    }

    #[inline]
    pub(crate) fn holds_password(&self) -> bool {
        self.holds_password
    }

    /// Nanoseconds from the read of the acknowledged message to its delivery. `None` if it was read in an earlier run.
    #[inline]
    pub(crate) fn wire_to_strategy(&self) -> Option<u64> {
        (self.payload[0] != 0).then(|| self.at.saturating_sub(self.payload[0]))
    }

    /// Nanoseconds from the kernel's receipt of the acknowledged message to its delivery, if the socket reports that.
    #[inline]
    pub(crate) fn kernel_to_strategy(&self) -> Option<u64> {
        (self.payload[1] != 0).then(|| self.at.saturating_sub(self.payload[1]))
    }

    /// How many bytes of the strategy's ring the acknowledged message used.
    #[inline]
    pub(crate) fn ring_bytes(&self) -> usize {
        self.payload[2] as usize
    }

    /// Writes the head in front of a body that is already in `out`, and returns the length of both.
    #[inline]
    pub(crate) fn write(&self, out: &mut [u8]) -> usize {
        out[..Self::LEN].copy_from_slice(bytemuck::bytes_of(self));
        Self::LEN + self.len as usize
    }

    #[inline]
    pub(crate) fn read(entry: &[u8]) -> Option<(Self, &[u8])> {
        let (head, rest) = ring::split_head::<Self>(entry)?;
        Some((head, rest.get(..head.len as usize)?))
    }
}

//! A strategy's end of its ring to the loop.

use std::sync::Arc;

use spinfix_codec::{MsgType, ShortText, WriteError, Writer};
use spinfix_session::{Moment, Reject};

use super::delivery::Delivery;
use super::message::Message;
use super::send::{SendError, SendToken};
use super::send_entry::{SendHead, SendKind};
use crate::sys::clock::{self, Clock};
use crate::sys::ring::{self, footprint};
use crate::sys::wake::LoopSignals;
use crate::types::session_info::{SessionId, SessionInfo};
use crate::types::session_table::SessionTable;

const MAX_REJECT_LEN: usize = 2048;
const MAX_FAILURE_LEN: usize = 120;
/// Kept free while a strategy runs, for what may follow: a reject, the report of a failed reply, the acknowledgement.
pub(super) const RESERVED_ROOM: usize = footprint(SendHead::LEN + MAX_REJECT_LEN)
    + footprint(SendHead::LEN + MAX_FAILURE_LEN)
    + footprint(SendHead::LEN);

pub(crate) struct Port {
    ring: ring::Sender,
    sessions: Arc<SessionTable>,
    signals: Arc<LoopSignals>,
    clock: Clock,
    max_message_len: usize,
    next_token: u64,
    is_closed: bool,
}

impl Port {
    /// Also returns the loop's end of the ring.
    pub(crate) fn new(
        strategy: usize,
        max_message_len: usize,
        sessions: Arc<SessionTable>,
        signals: Arc<LoopSignals>,
        clock: Clock,
    ) -> (Self, ring::Receiver) {
        // A send must fit while the room for a reply is reserved.
        let (ring, receiver) = ring::ring(2 * footprint(SendHead::LEN + max_message_len) + RESERVED_ROOM);
        let next_token = clock::counter_start() * SendToken::MAX_STRATEGIES as u64 + strategy as u64;
        (Self { ring, sessions, signals, clock, max_message_len, next_token, is_closed: false }, receiver)
    }

    #[inline]
    pub(super) fn now(&self) -> Moment {
        self.clock.read()
    }

    #[inline]
    pub(super) fn session_info(&self, session: SessionId) -> Option<&SessionInfo> {
        self.sessions.info(session)
    }

    #[inline]
    pub(super) fn loop_signals(&self) -> &LoopSignals {
        &self.signals
    }

    #[inline]
    pub(super) fn max_message_len(&self) -> usize {
        self.max_message_len
    }

    #[inline]
    fn send_room(&self) -> usize {
        footprint(SendHead::LEN + self.max_message_len)
    }

    /// The room that a delivery needs: for a reply of any size, and what may follow it.
    #[inline]
    pub(super) fn delivery_room(&self) -> usize {
        self.send_room() + RESERVED_ROOM
    }

    /// Refuses all further sends.
    pub(super) fn close(&mut self) {
        self.is_closed = true;
    }

    pub(super) fn is_closed(&self) -> bool {
        self.is_closed
    }

    #[inline]
    pub(super) fn is_stopped(&self) -> bool {
        self.is_closed || self.signals.has_ended()
    }

    /// Whether a message of any size fits, with `reserved` bytes to spare.
    #[inline]
    pub(super) fn can_send(&mut self, reserved: usize) -> bool {
        self.ring.has_room(self.send_room() + reserved)
    }

    /// Whether there is room for a reply and an acknowledgement, which a delivery needs.
    #[inline]
    pub(crate) fn can_answer(&mut self) -> bool {
        self.ring.has_room(self.delivery_room())
    }

    #[inline]
    pub(crate) fn prefetch(&mut self) {
        self.ring.prefetch();
    }

    /// Writes a send or a reply. `reply_to` is the id of the message that a reply answers, or 0.
    #[inline]
    pub(super) fn push(
        &mut self,
        kind: SendKind,
        session: SessionId,
        reply_to: u64,
        msg_type: MsgType,
        max_len: usize,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> Result<SendToken, SendError> {
        let token = self.next_token;
        let at = self.clock.read();
        let written = self.ring.write(SendHead::LEN + max_len, |space| {
            let mut writer = Writer::new(&mut space[SendHead::LEN..]);
            fill(&mut writer);
            let head = SendHead::message(kind, session, reply_to, token, at, msg_type, writer.finish()?);
            Ok::<_, WriteError>(head.write(space))
        });
        written.ok_or(SendError::Full)??;
        self.next_token += SendToken::MAX_STRATEGIES as u64;
        self.signals.wake_if_asleep();
        Ok(SendToken(token))
    }

    #[inline]
    pub(super) fn acknowledge(&mut self, delivery: &Delivery<'_>, delivered_at: Moment) {
        let head = SendHead::acknowledgement(delivery, delivered_at);
        self.ring.write(SendHead::LEN, |space| Ok::<_, ()>(head.write(space)));
    }

    #[cold]
    pub(super) fn reject(&mut self, message: &Message<'_>, reject: &Reject) {
        let session = message.session();
        let Some(version) = self.sessions.info(session).map(SessionInfo::version) else { return };
        let msg_type = reject.msg_type(version);
        // It cannot fail: the room was reserved, and the fields are bounded and hold no SOH.
        let _ = self.push(SendKind::Reply, session, message.id().get(), msg_type, MAX_REJECT_LEN, |writer| {
            reject.write(version, message.frame(), writer);
            writer
        });
    }

    #[cold]
    pub(super) fn report_failed_reply(&mut self, session: SessionId, error: SendError) {
        let text = ShortText::<MAX_FAILURE_LEN>::of(error);
        let head = SendHead::failed_reply(session, text.as_bytes().len());
        self.ring.write(SendHead::LEN + text.as_bytes().len(), |space| {
            space[SendHead::LEN..].copy_from_slice(text.as_bytes());
            Ok::<_, ()>(head.write(space))
        });
    }
}

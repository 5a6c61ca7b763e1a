//! The loop's side of one strategy: both rings, and the events that wait for it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use spinfix_session::{ByteQueue, Moment};

use crate::strategy::{Delivery, DeliveryHead, Outbox, Port, SendHead, Strategy, dispatch};
use crate::sys::arena::Block;
use crate::sys::ring::{self, footprint};
use crate::sys::wake::StrategySignals;
use crate::types::session_info::SessionId;

/// While a ring is less than 1/64 full, a session may exceed its share. With many sessions a share holds only one
/// message, and each message of a burst would have to wait for the answer to the one before.
const UNSHARED_DIVISOR: usize = 64;
/// The most memory for events from other strategies' sessions, while this strategy is stalled.
const MAX_CROSS_SESSION_BYTES: usize = 2 << 20;

/// How deliveries reach a strategy.
pub(crate) enum DeliveryPath {
    Inline(Box<dyn Strategy + Send>, Port),
    Ring(ring::Sender),
}

/// What a link is made from: the way to the strategy, the ring from it, and the flags that both share.
pub(crate) type StrategyEnds = (DeliveryPath, ring::Receiver, Arc<StrategySignals>);

#[derive(Clone, Copy, PartialEq, Eq)]
enum LinkState {
    Open,
    /// The strategy gets no more deliveries. Its messages stay in the journal.
    Closed,
    /// It has also ended, and its sessions have been logged out if it failed.
    ExitHandled,
}

pub(super) struct StrategyLink {
    path: DeliveryPath,
    /// `None` only while its entries are being read.
    sends: Option<ring::Receiver>,
    signals: Arc<StrategySignals>,
    state: LinkState,
    session_count: usize,
    /// How much of the ring one session's unacknowledged messages may use.
    share: usize,
    /// Whether the first entry in `sends` waits for room in a journal.
    is_blocked: bool,
    has_delivered: bool,
    /// Events from other strategies' sessions that found the ring full.
    cross_session_events: ByteQueue<Block>,
    /// The session of the first event that was dropped, and how many were, until the strategy has been told.
    dropped_events: Option<(SessionId, u32)>,
}

impl StrategyLink {
    pub(super) fn new((path, sends, signals): StrategyEnds, event_memory: Block) -> Self {
        Self {
            path,
            sends: Some(sends),
            signals,
            state: LinkState::Open,
            session_count: 0,
            share: usize::MAX,
            is_blocked: false,
            has_delivered: false,
            cross_session_events: ByteQueue::new(event_memory),
            dropped_events: None,
        }
    }

    pub(super) fn add_session(&mut self) {
        self.set_session_count(self.session_count + 1);
    }

    pub(super) fn remove_session(&mut self) {
        self.set_session_count(self.session_count - 1);
    }

    fn set_session_count(&mut self, count: usize) {
        self.session_count = count;
        if let DeliveryPath::Ring(ring) = &self.path {
            // The other half is for padding, events, and one message of any size from a session with none in the ring.
            self.share = ring.capacity() / 2 / count.max(1);
        }
    }

    #[inline]
    pub(super) fn is_inline(&self) -> bool {
        matches!(self.path, DeliveryPath::Inline(..))
    }

    #[inline]
    pub(super) fn is_closed(&self) -> bool {
        self.state != LinkState::Open
    }

    /// Whether a delivery of `len` bytes fits now, from a session that has `in_flight` bytes unacknowledged.
    #[inline]
    pub(super) fn has_room(&mut self, len: usize, in_flight: usize) -> bool {
        match &mut self.path {
            _ if self.state != LinkState::Open => false,
            DeliveryPath::Inline(_, port) => port.can_answer(),
            DeliveryPath::Ring(ring) => {
                let wanted = in_flight + footprint(len);
                let is_within_share = in_flight == 0
                    || wanted <= self.share
                    || wanted.max(ring.used() + footprint(len)) <= ring.capacity() / UNSHARED_DIVISOR;
                is_within_share && ring.has_room(footprint(len))
            }
        }
    }

    /// [`has_room`](Self::has_room) must be true.
    #[inline]
    pub(super) fn deliver(&mut self, delivery: &Delivery<'_>) {
        self.has_delivered = true;
        if let DeliveryPath::Ring(ring) = &mut self.path {
            ring.write(delivery.len(), |space| {
                delivery.write(space);
                Ok::<_, ()>(space.len())
            });
            self.signals.wake_if_parked();
        } else {
            self.run_inline(|strategy, port| dispatch(strategy, delivery, port));
        }
    }

    /// Calls an inline strategy's `on_idle`, unless it has had a delivery in this turn.
    #[inline]
    pub(super) fn idle(&mut self) {
        if !std::mem::take(&mut self.has_delivered) && !self.is_closed() {
            self.run_inline(|strategy, port| strategy.on_idle(&mut Outbox::new(port)));
        }
    }

    #[inline]
    fn run_inline(&mut self, call: impl FnOnce(&mut (dyn Strategy + Send), &mut Port)) {
        // After a panic the strategy is never called again, and its ring holds only complete entries.
        if let DeliveryPath::Inline(strategy, port) = &mut self.path
            && catch_unwind(AssertUnwindSafe(|| call(&mut **strategy, port))).is_err()
        {
            self.state = LinkState::Closed;
            self.signals.set_failed();
        }
    }

    #[inline]
    pub(super) fn prefetch(&mut self) {
        match &mut self.path {
            DeliveryPath::Inline(_, port) => port.prefetch(),
            DeliveryPath::Ring(ring) => ring.prefetch(),
        }
    }

    #[inline(always)]
    pub(super) fn has_sends(&self) -> bool {
        self.sends.as_ref().is_some_and(|ring| !ring.is_empty())
    }

    /// Whether there are sends, and the first does not wait for a journal.
    pub(super) fn has_unblocked_sends(&self) -> bool {
        !self.is_blocked && self.has_sends()
    }

    pub(super) fn first_send_at(&mut self) -> Option<Moment> {
        let mut at = None;
        self.sends.as_mut()?.read(|entry| {
            at = SendHead::read(entry).map(|(head, _)| head.at());
            false
        });
        at
    }

    /// Takes the ring until `put_back_sends`, since handling an entry may deliver an event through this link.
    #[inline]
    pub(super) fn take_sends(&mut self) -> Option<ring::Receiver> {
        self.sends.take()
    }

    #[inline]
    pub(super) fn put_back_sends(&mut self, sends: ring::Receiver, is_blocked: bool) {
        self.sends = Some(sends);
        self.is_blocked = is_blocked;
        self.signals.wake_if_parked();
    }

    pub(super) fn has_cross_session_events(&self) -> bool {
        !self.cross_session_events.is_empty()
    }

    /// Returns false if there is no room.
    pub(super) fn push_cross_session_event(&mut self, event: &Delivery<'_>) -> bool {
        let len = event.len().next_multiple_of(8);
        let Some(space) = self.cross_session_events.extend(len, MAX_CROSS_SESSION_BYTES) else {
            return false;
        };
        event.write(space);
        true
    }

    /// Copies the first of these events into `buffer`.
    pub(super) fn peek_cross_session_event<'a>(&self, buffer: &'a mut [u8]) -> Option<Delivery<'a>> {
        let bytes = self.cross_session_events.bytes();
        let len = Delivery::read(bytes)?.len();
        buffer[..len].copy_from_slice(&bytes[..len]);
        Delivery::read(&buffer[..len])
    }

    pub(super) fn pop_cross_session_event(&mut self, event: &Delivery<'_>) {
        self.cross_session_events.consume(event.len().next_multiple_of(8));
    }

    /// Returns whether it is the first since the strategy was last told.
    pub(super) fn count_dropped_event(&mut self, session: SessionId) -> bool {
        let (_, count) = self.dropped_events.get_or_insert((session, 0));
        *count = count.saturating_add(1);
        *count == 1
    }

    /// Tells the strategy how many events were dropped, if there is room. `index` is the strategy's own.
    pub(super) fn report_dropped_events(&mut self, index: usize) -> bool {
        let Some((session, count)) = self.dropped_events else { return false };
        let event = Delivery::without_message(DeliveryHead::new(session, index).dropped(count));
        let has_room = self.has_room(event.len(), 0);
        if has_room {
            self.dropped_events = None;
            self.deliver(&event);
        }
        has_room
    }

    /// Whether an event waits in memory for room in the ring.
    pub(super) fn has_waiting_events(&self) -> bool {
        self.has_cross_session_events() || (self.dropped_events.is_some() && !self.is_closed())
    }

    /// Whether the strategy has taken everything that was meant for it, except from the journals.
    pub(super) fn has_taken_all(&self) -> bool {
        let is_ring_empty = !matches!(&self.path, DeliveryPath::Ring(ring) if !ring.is_empty());
        (self.is_closed() || is_ring_empty) && !self.has_waiting_events()
    }

    /// Tells the strategy that nothing more will come.
    pub(super) fn finish(&mut self) {
        if self.state == LinkState::Open {
            self.state = LinkState::Closed;
        }
        self.signals.set_finishing();
        if self.is_inline() {
            self.signals.set_ended();
        }
        self.signals.wake_if_parked();
    }

    pub(super) fn has_failed(&self) -> bool {
        self.signals.has_failed()
    }

    /// Whether the strategy has ended or failed, and the loop has not acted on that yet.
    pub(super) fn has_unhandled_exit(&self) -> bool {
        !self.is_exit_handled() && (self.signals.has_failed() || self.signals.has_ended())
    }

    pub(super) fn set_exit_handled(&mut self) {
        self.state = LinkState::ExitHandled;
    }

    pub(super) fn is_exit_handled(&self) -> bool {
        self.state == LinkState::ExitHandled
    }
}

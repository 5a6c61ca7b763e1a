//! The loop's side of one strategy.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::SessionId;
use crate::ring::{self, footprint};
use crate::strategy::{Delivery, DeliveryHead, DeliveryKind, LaneSignals, Port, Strategy};

/// One part in this many of a ring is for whoever comes first. Among many sessions a share holds one message, and
/// each of a burst would wait for the answer to the last.
const COMMON_PARTS: usize = 64;

pub(crate) enum Runner {
    Inline(Box<dyn Strategy + Send>, Port),
    Ring(ring::Sender),
}

pub(crate) struct Lane {
    runner: Runner,
    pub(super) signals: Arc<LaneSignals>,
    sessions: usize,
    /// The most of the ring that one session's unacknowledged messages take.
    share: usize,
    /// The strategy takes nothing more. What is meant for it stays in the journal.
    pub(super) is_closed: bool,
    /// Whether its sessions have been taken down for that.
    pub(super) is_mourned: bool,
    /// The first entry from the strategy waits for room in a journal.
    pub(super) is_blocked: bool,
    has_delivered: bool,
    /// How many events had no room and have not been reported to the strategy, with the session of the first.
    dropped_events: Option<(SessionId, u32)>,
}

impl Lane {
    pub(crate) fn new(runner: Runner, signals: Arc<LaneSignals>) -> Self {
        Self {
            runner,
            signals,
            sessions: 0,
            share: usize::MAX,
            is_closed: false,
            is_mourned: false,
            is_blocked: false,
            has_delivered: false,
            dropped_events: None,
        }
    }

    pub(super) fn add_session(&mut self) {
        self.set_session_count(self.sessions + 1);
    }

    pub(super) fn remove_session(&mut self) {
        self.set_session_count(self.sessions - 1);
    }

    fn set_session_count(&mut self, count: usize) {
        self.sessions = count;
        if let Runner::Ring(ring) = &self.runner {
            // The other half is for padding, events, and one message of any size from a session that has none in it.
            self.share = ring.capacity() / 2 / count.max(1);
        }
    }

    #[inline]
    pub(super) fn is_inline(&self) -> bool {
        matches!(self.runner, Runner::Inline(..))
    }

    /// Whether the strategy has taken everything that was delivered.
    pub(super) fn is_drained(&self) -> bool {
        self.is_closed || !matches!(&self.runner, Runner::Ring(ring) if !ring.is_empty())
    }

    /// Whether a delivery of `len` bytes fits now, from a session that has `in_flight` bytes unacknowledged.
    #[inline]
    pub(super) fn has_room(&mut self, len: usize, in_flight: usize) -> bool {
        match &mut self.runner {
            _ if self.is_closed => false,
            Runner::Inline(_, port) => port.can_answer(),
            Runner::Ring(ring) => {
                let wanted = in_flight + footprint(len);
                let is_its_due = in_flight == 0
                    || wanted <= self.share
                    || wanted.max(ring.used() + footprint(len)) <= ring.capacity() / COMMON_PARTS;
                is_its_due && ring.has_room(footprint(len))
            }
        }
    }

    /// [`has_room`](Self::has_room) must hold.
    #[inline]
    pub(super) fn deliver(&mut self, delivery: &Delivery<'_>) {
        self.has_delivered = true;
        if let Runner::Ring(ring) = &mut self.runner {
            ring.write(delivery.len(), |space| {
                delivery.write(space);
                Ok::<_, ()>(space.len())
            });
            self.signals.wake_if_parked();
        } else {
            self.run_inline(|strategy, port| port.dispatch(strategy, delivery));
        }
    }

    /// Returns whether it is the first since the strategy was last told.
    pub(super) fn note_dropped_event(&mut self, session: SessionId) -> bool {
        let (_, count) = self.dropped_events.get_or_insert((session, 0));
        *count = count.saturating_add(1);
        *count == 1
    }

    pub(super) fn has_dropped_events(&self) -> bool {
        self.dropped_events.is_some() && !self.is_closed
    }

    /// Tells the strategy, which has this index, of its dropped events once there is room.
    pub(super) fn report_dropped_events(&mut self, index: usize) -> bool {
        let Some((session, count)) = self.dropped_events else { return false };
        let mut head = DeliveryHead::new(DeliveryKind::Dropped, session, index);
        head.count = count;
        let event = Delivery::plain(head, b"");
        let has_room = self.has_room(event.len(), 0);
        if has_room {
            self.dropped_events = None;
            self.deliver(&event);
        }
        has_room
    }

    #[inline]
    pub(super) fn fetch_ahead(&mut self) {
        match &mut self.runner {
            Runner::Inline(_, port) => port.fetch_ahead(),
            Runner::Ring(ring) => ring.fetch_ahead(),
        }
    }

    /// Calls an inline strategy's idle hook, unless it was busy in this turn.
    #[inline]
    pub(super) fn idle(&mut self) {
        if !std::mem::take(&mut self.has_delivered) && !self.is_closed {
            self.run_inline(|strategy, port| strategy.on_idle(&mut port.outbox()));
        }
    }

    #[inline]
    fn run_inline(&mut self, call: impl FnOnce(&mut (dyn Strategy + Send), &mut Port)) {
        // After a panic the strategy is never called again, and the port holds whole entries only.
        if let Runner::Inline(strategy, port) = &mut self.runner
            && catch_unwind(AssertUnwindSafe(|| call(&mut **strategy, port))).is_err()
        {
            self.is_closed = true;
            self.signals.has_failed.store(true, Ordering::Release);
        }
    }

    /// Tells the strategy that nothing more will come.
    pub(super) fn finish(&mut self) {
        self.is_closed = true;
        self.signals.is_finishing.store(true, Ordering::Release);
        self.signals.has_ended.fetch_or(self.is_inline(), Ordering::AcqRel);
        self.signals.wake_if_parked();
    }
}

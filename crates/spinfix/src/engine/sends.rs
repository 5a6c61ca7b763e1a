//! Taking what the strategies have sent from their rings.

use std::time::Duration;

use spinfix_session::Moment;
use spinfix_transport::Transport;

use super::Engine;
use crate::SessionId;
use crate::strategy::SendHead;

const ENTRIES_PER_TURN: usize = 512;
/// Room for the session's header, so that a send need not wait in the queue for a write.
const HEADER_ROOM: usize = 512;
/// How long a spinning strategy may take to answer for the loop to wait for it.
const PROMPT: Duration = Duration::from_micros(2);
const SKIPPED_WAITS: u8 = 32;

impl<T: Transport> Engine<T> {
    #[inline]
    pub(super) fn take_sends(&mut self) -> bool {
        (0..self.outbound.len()).fold(false, |moved, lane| moved | self.drain(lane))
    }

    /// Takes all that has been sent until now, so that a Logout or a reset which was asked for later cannot overtake it.
    #[cold]
    pub(super) fn take_earlier_sends(&mut self) {
        let now = self.context.clock.read();
        for lane in 0..self.outbound.len() {
            while self.first_send_at(lane).is_some_and(|at| at <= now) && self.take_entries(lane) {}
        }
    }

    fn first_send_at(&mut self, lane: usize) -> Option<Moment> {
        let mut at = None;
        self.outbound[lane].as_mut()?.read(|entry| {
            at = SendHead::read(entry).map(|(head, _)| Moment(head.at));
            false
        });
        at
    }

    /// An inline strategy's answers are taken at once, so that they keep their place among the session's own.
    #[inline]
    pub(super) fn take_inline_sends(&mut self, lane: usize) {
        if self.context.lanes[lane].is_inline() {
            self.drain(lane);
        }
    }

    /// After one message has gone into an empty ring, its answer is likely to come before any system call would
    /// return, so the loop watches the ring for a moment.
    #[inline]
    pub(super) fn await_answer(&mut self) -> bool {
        let lane = self.context.lone_delivery.take().filter(|_| self.is_pinned);
        let Some(lane) = lane.filter(|lane| !self.context.lanes[*lane].is_inline()) else { return false };
        if self.waits_to_skip > 0 || self.link_agenda.due_count() > 1 {
            self.waits_to_skip = self.waits_to_skip.saturating_sub(1);
            return false;
        }
        let deadline = self.context.clock.read() + PROMPT;
        while !self.drain(lane) {
            if self.context.clock.read() >= deadline {
                self.waits_to_skip = SKIPPED_WAITS;
                return false;
            }
        }
        self.serve_links();
        true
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

    #[inline(always)]
    fn drain(&mut self, lane: usize) -> bool {
        self.outbound[lane].as_ref().is_some_and(|ring| !ring.is_empty()) && self.take_entries(lane)
    }

    #[inline(never)]
    fn take_entries(&mut self, lane: usize) -> bool {
        let Some(mut ring) = self.outbound[lane].take() else { return false };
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

    /// False if the entry must stay in the ring.
    #[inline]
    fn take_entry(&mut self, head: &SendHead, body: &[u8]) -> bool {
        let session = SessionId(head.session);
        let Some(index) = self.link_index(session) else {
            return self.refuse_for_removed(session, head, body);
        };
        self.link_agenda.mark(index);
        self.context.advance_to(Moment(head.at));
        self.flush_if_low(index, body.len() + HEADER_ROOM);
        let (link, context) = (&mut self.links[index], &mut self.context);
        (link.parked.is_empty() && link.act_on(context, head, body)) || link.park(context, head, body)
    }

    #[cold]
    fn refuse_for_removed(&mut self, session: SessionId, head: &SendHead, body: &[u8]) -> bool {
        let Some(link) = &mut self.removed_link else { return true };
        link.books.id = session;
        link.act_on(&mut self.context, head, body)
    }

    /// Acts on the entries that have waited in memory, as far as they can go now.
    #[cold]
    pub(super) fn unpark(&mut self, index: usize) -> bool {
        let (link, context) = (&mut self.links[index], &mut self.context);
        for count in 0..ENTRIES_PER_TURN {
            let Some((head, body)) = SendHead::read(link.parked.bytes()) else { return count > 0 };
            let copy = &mut self.held_copy[..body.len()];
            copy.copy_from_slice(body);
            if !link.act_on(context, &head, copy) {
                return count > 0;
            }
            link.parked.consume(SendHead::LEN + copy.len());
        }
        true
    }

    /// Does what needs no input: signs a Logon, releases waiting sends, streams a resend, ends a wait.
    #[inline]
    pub(super) fn advance_session(&mut self, index: usize) -> bool {
        let (link, context) = (&mut self.links[index], &mut self.context);
        let mut moved = link.books.is_reset_due && link.start_period(context);
        moved |= link.books.queue.is_some() && link.release_queue(context);
        moved |= link.wants_reset && link.try_reset(context);
        if link.session.has_work() {
            let (session, mut desk) = link.parts(context);
            moved |= session.poll(&mut desk);
        }
        let (wants_credentials, has_parked) = (link.session.wants_credentials(), !link.parked.is_empty());
        if link.books.logon_reply.is_some() {
            self.pass_on_reply(index);
        }
        moved |= wants_credentials && self.sign(index);
        moved |= has_parked && self.unpark(index);
        moved
    }
}

//! Taking sends and acknowledgements from the strategies' rings.

use std::time::Duration;

use spinfix_transport::Transport;

use super::Engine;
use super::session::SessionDrivers;
use crate::strategy::SendHead;

const ENTRIES_PER_TURN: usize = 512;
/// Room in the output for a message's header and trailer.
const HEADER_ROOM: usize = 512;
/// How long a pinned loop spins for a strategy's answer.
const ANSWER_TIMEOUT: Duration = Duration::from_micros(2);
/// After such a wait has timed out, this many are skipped.
const SKIPPED_WAITS: u8 = 32;

impl<T: Transport> Engine<T> {
    #[inline]
    pub(super) fn take_all_sends(&mut self) -> bool {
        (0..self.context.strategies().len()).fold(false, |moved, strategy| moved | self.take_sends(strategy))
    }

    /// Takes all sends that have been made so far, so that a Logout or a reset that was requested later follows them.
    #[cold]
    pub(super) fn take_earlier_sends(&mut self) {
        let now = self.context.read_clock();
        for strategy in 0..self.context.strategies().len() {
            while self.context.strategy(strategy).first_send_at().is_some_and(|at| at <= now)
                && self.take_entries(strategy)
            {}
        }
    }

    /// An inline strategy's replies are taken at once, so that they keep their order with the session's own messages.
    #[inline]
    pub(super) fn take_inline_sends(&mut self, strategy: usize) {
        if self.context.strategy(strategy).is_inline() {
            self.take_sends(strategy);
        }
    }

    /// When a single message has gone to a spinning strategy, its answer is likely to come sooner than a system call
    /// would return. So the loop spins on the ring for a moment.
    #[inline]
    pub(super) fn wait_for_answer(&mut self) -> bool {
        let strategy = self.context.take_single_delivery().filter(|_| self.is_pinned);
        let Some(strategy) = strategy.filter(|strategy| !self.context.strategy(*strategy).is_inline()) else {
            return false;
        };
        if self.waits_to_skip > 0 || self.context.session_scheduler().due_count() > 1 {
            self.waits_to_skip = self.waits_to_skip.saturating_sub(1);
            return false;
        }
        let deadline = self.context.read_clock() + ANSWER_TIMEOUT;
        while !self.take_sends(strategy) {
            if self.context.read_clock() >= deadline {
                self.waits_to_skip = SKIPPED_WAITS;
                return false;
            }
        }
        self.serve_sessions();
        true
    }

    #[inline]
    pub(super) fn idle_inline_strategies(&mut self) -> bool {
        let mut moved = false;
        for strategy in 0..self.context.strategies().len() {
            if self.context.strategy(strategy).is_inline() {
                self.context.strategy(strategy).idle();
                moved |= self.take_sends(strategy);
            }
        }
        if moved {
            // The sends of `on_idle` are written in this turn.
            self.serve_sessions();
        }
        moved
    }

    #[inline(always)]
    fn take_sends(&mut self, strategy: usize) -> bool {
        self.context.strategy(strategy).has_sends() && self.take_entries(strategy)
    }

    #[inline(never)]
    fn take_entries(&mut self, strategy: usize) -> bool {
        let Some(mut ring) = self.context.strategy(strategy).take_sends() else { return false };
        let mut is_blocked = false;
        let mut take = |entry: &[u8]| {
            is_blocked = SendHead::read(entry).is_some_and(|(head, body)| !self.take_entry(&head, body));
            !is_blocked
        };
        let count = (0..ENTRIES_PER_TURN).take_while(|_| ring.read(&mut take)).count();
        self.context.strategy(strategy).put_back_sends(ring, is_blocked);
        count > 0
    }

    /// Returns false if the entry must stay in the ring.
    #[inline]
    fn take_entry(&mut self, head: &SendHead, body: &[u8]) -> bool {
        let context = &mut self.context;
        let Some(session) = self.sessions.find(head.session(), context) else {
            SessionDrivers::refuse_for_removed(head, context);
            return true;
        };
        context.session_scheduler().mark(session.index());
        context.advance_to(head.at());
        session.make_room(body.len() + HEADER_ROOM, &mut self.net, context);
        session.submit(context, head, body)
    }
}

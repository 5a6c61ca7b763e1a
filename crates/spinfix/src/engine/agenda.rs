//! Who needs attention, now or at a deadline. An idle session costs a turn nothing.

use std::collections::VecDeque;

use spinfix_session::Moment;

pub(super) struct Agenda {
    due: VecDeque<usize>,
    is_due: Box<[bool]>,
    deadlines: Box<[Moment]>,
    /// No deadline is before this. It is not moved when one is put off, which every message does.
    earliest: Moment,
}

impl Agenda {
    pub(super) fn new(len: usize) -> Self {
        Self {
            due: VecDeque::with_capacity(len),
            is_due: vec![false; len].into(),
            deadlines: vec![Moment::NEVER; len].into(),
            earliest: Moment::NEVER,
        }
    }

    #[inline]
    pub(super) fn mark(&mut self, index: usize) {
        if !std::mem::replace(&mut self.is_due[index], true) {
            self.due.push_back(index);
        }
    }

    #[inline]
    pub(super) fn due_count(&self) -> usize {
        self.due.len()
    }

    #[inline]
    pub(super) fn take(&mut self) -> Option<usize> {
        self.due.pop_front().inspect(|index| self.is_due[*index] = false)
    }

    #[inline]
    pub(super) fn set_deadline(&mut self, index: usize, deadline: Moment) {
        self.deadlines[index] = deadline;
        self.earliest = self.earliest.min(deadline);
    }

    pub(super) fn earliest(&self) -> Moment {
        self.earliest
    }

    #[inline]
    pub(super) fn mark_expired(&mut self, now: Moment) {
        if now < self.earliest {
            return;
        }
        self.earliest = Moment::NEVER;
        for index in 0..self.deadlines.len() {
            if self.deadlines[index] <= now {
                self.deadlines[index] = Moment::NEVER;
                self.mark(index);
            }
            self.earliest = self.earliest.min(self.deadlines[index]);
        }
    }
}

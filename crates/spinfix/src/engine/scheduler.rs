//! Which of a set of indices need a turn, now or at a deadline. An idle one costs the loop nothing.

use std::collections::VecDeque;

use spinfix_session::Moment;

const ROOT: usize = 1;

pub(super) struct Scheduler {
    due: VecDeque<usize>,
    is_due: Box<[bool]>,
    deadlines: Box<[Moment]>,
    /// A tournament tree: node `n` holds the earlier of nodes `2n` and `2n + 1`, and the second half are the leaves.
    /// A leaf may be earlier than its deadline: every message postpones a deadline, and that does not update the tree.
    tree: Box<[Moment]>,
}

impl Scheduler {
    pub(super) fn new(len: usize) -> Self {
        Self {
            due: VecDeque::with_capacity(len),
            is_due: vec![false; len].into(),
            deadlines: vec![Moment::NEVER; len].into(),
            tree: vec![Moment::NEVER; 2 * len.max(1)].into(),
        }
    }

    /// Makes an index due now. Marking it twice has the effect of marking it once.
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
    pub(super) fn take_due(&mut self) -> Option<usize> {
        self.due.pop_front().inspect(|index| self.is_due[*index] = false)
    }

    #[inline]
    pub(super) fn set_deadline(&mut self, index: usize, deadline: Moment) {
        self.deadlines[index] = deadline;
        let leaf = self.deadlines.len() + index;
        if deadline < self.tree[leaf] {
            self.set_leaf(leaf, deadline);
        }
    }

    /// No deadline is before this.
    #[inline]
    pub(super) fn earliest(&self) -> Moment {
        self.tree[ROOT]
    }

    #[inline]
    pub(super) fn mark_expired(&mut self, now: Moment) {
        while self.earliest() <= now {
            self.take_earliest(now);
        }
    }

    /// Marks the entry with the earliest leaf, or updates the leaf if its deadline has been postponed.
    fn take_earliest(&mut self, now: Moment) {
        let mut node = ROOT;
        while node < self.deadlines.len() {
            node = 2 * node + usize::from(self.tree[2 * node] != self.tree[node]);
        }
        let index = node - self.deadlines.len();
        if self.deadlines[index] <= now {
            self.deadlines[index] = Moment::NEVER;
            self.mark(index);
        }
        self.set_leaf(node, self.deadlines[index]);
    }

    #[inline(never)]
    fn set_leaf(&mut self, mut node: usize, deadline: Moment) {
        self.tree[node] = deadline;
        while node > ROOT {
            node /= 2;
            self.tree[node] = self.tree[2 * node].min(self.tree[2 * node + 1]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_marks_exactly_the_deadlines_that_have_passed_however_they_were_moved() {
        for len in [1, 2, 3, 7, 64, 100] {
            let (mut scheduler, mut deadlines) = (Scheduler::new(len), vec![Moment::NEVER; len]);
            for now in 0..5000 {
                let (index, deadline) = (now * now / 3 % len, Moment((now + now * 7919 % 211) as u64));
                scheduler.set_deadline(index, deadline);
                deadlines[index] = deadline;
                assert!(deadlines.iter().all(|deadline| scheduler.earliest() <= *deadline));

                scheduler.mark_expired(Moment(now as u64));
                let mut marked: Vec<_> = std::iter::from_fn(|| scheduler.take_due()).collect();
                marked.sort();
                let expired: Vec<_> = (0..len).filter(|index| deadlines[*index].0 <= now as u64).collect();
                assert_eq!(marked, expired);
                expired.into_iter().for_each(|index| deadlines[index] = Moment::NEVER);
            }
        }
    }
}

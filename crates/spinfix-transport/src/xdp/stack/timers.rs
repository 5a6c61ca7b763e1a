//! One timer for each connection. A connection with nothing pending costs nothing.

use std::time::Duration;

/// A binary heap with at most one entry for each connection, so it never allocates.
pub(super) struct Timers {
    heap: Vec<(Duration, usize)>,
    positions: Box<[Option<usize>]>,
}

impl Timers {
    pub(super) fn new(connections: usize) -> Self {
        Self { heap: Vec::with_capacity(connections), positions: vec![None; connections].into() }
    }

    #[inline]
    pub(super) fn earliest(&self) -> Option<Duration> {
        self.heap.first().map(|(at, _)| *at)
    }

    /// Makes the connection due no later than `at`. Firing early is cheaper than moving the timer for each segment.
    #[inline]
    pub(super) fn wake_by(&mut self, index: usize, at: Duration) {
        let mut position = match self.positions[index] {
            Some(position) if self.heap[position].0 <= at => return,
            Some(position) => position,
            None => {
                self.heap.push((at, index));
                self.heap.len() - 1
            }
        };
        while position > 0 && at < self.heap[(position - 1) / 2].0 {
            self.place(position, self.heap[(position - 1) / 2]);
            position = (position - 1) / 2;
        }
        self.place(position, (at, index));
    }

    pub(super) fn take_due(&mut self, now: Duration) -> Option<usize> {
        let &(_, due) = self.heap.first().filter(|(at, _)| *at <= now)?;
        self.positions[due] = None;
        let last = self.heap.pop()?;
        if !self.heap.is_empty() {
            let mut position = 0;
            while let Some(child) = self.earlier_child(position).filter(|child| self.heap[*child] < last) {
                self.place(position, self.heap[child]);
                position = child;
            }
            self.place(position, last);
        }
        Some(due)
    }

    fn earlier_child(&self, position: usize) -> Option<usize> {
        (2 * position + 1..self.heap.len()).take(2).min_by_key(|child| self.heap[*child])
    }

    fn place(&mut self, position: usize, entry: (Duration, usize)) {
        self.heap[position] = entry;
        self.positions[entry.1] = Some(position);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_connection_is_due_once_at_the_earliest_time_asked_for() {
        let mut timers = Timers::new(7);
        for (index, at) in [(0, 50), (1, 30), (2, 70), (3, 20), (4, 90), (5, 60), (6, 99), (4, 10), (3, 80)] {
            timers.wake_by(index, Duration::from_secs(at));
        }
        let due: Vec<_> = std::iter::from_fn(|| timers.take_due(Duration::from_secs(70))).collect();
        assert_eq!(due, [4, 3, 1, 0, 5, 2]);
        assert_eq!(timers.earliest(), Some(Duration::from_secs(99)));
    }
}

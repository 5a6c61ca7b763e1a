//! Detects sends that are queued in a journal, for example because of a slow peer or `SendRate`.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use spinfix::{Control, SessionId};

/// How often to ask the loop for the sessions' status.
const INTERVAL: Duration = Duration::from_millis(10);

pub struct QueueMonitor {
    /// The sessions whose queue has not been seen empty since their last send.
    watched: HashSet<SessionId>,
    has_queued_sends: bool,
    asked_at: Instant,
    sent_at: Instant,
}

impl QueueMonitor {
    pub fn new() -> Self {
        Self {
            watched: HashSet::new(),
            has_queued_sends: false,
            asked_at: Instant::now(),
            sent_at: Instant::now(),
        }
    }

    pub fn watch(&mut self, session: SessionId) {
        self.watched.insert(session);
        self.sent_at = Instant::now();
    }

    pub fn has_queued_sends(&mut self, control: &Control) -> bool {
        if !self.watched.is_empty() && self.asked_at.elapsed() >= INTERVAL {
            // The newest sends may still be in the ring, where the loop does not count them.
            let counts_all = self.sent_at.elapsed() >= INTERVAL;
            let reports = control.status().unwrap_or_default();
            self.asked_at = Instant::now();
            self.has_queued_sends = reports
                .iter()
                .any(|report| report.queued_sends > 0 && self.watched.contains(&report.session));
            if counts_all && !self.has_queued_sends {
                self.watched.clear();
            }
        }
        self.has_queued_sends
    }

    pub fn has_cleared(&self) -> bool {
        self.watched.is_empty()
    }
}

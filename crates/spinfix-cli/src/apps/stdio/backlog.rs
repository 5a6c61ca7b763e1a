//! Whether sends wait in a journal, as behind a slow peer or `SendRate`.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use spinfix::{Control, SessionId};

/// How often the loop is asked.
const INTERVAL: Duration = Duration::from_millis(10);

pub struct Backlog {
    /// The sessions whose queues have not been seen empty since their last send.
    watched: HashSet<SessionId>,
    is_there: bool,
    asked_at: Instant,
    sent_at: Instant,
}

impl Backlog {
    pub fn new() -> Self {
        Self { watched: HashSet::new(), is_there: false, asked_at: Instant::now(), sent_at: Instant::now() }
    }

    pub fn watch(&mut self, session: SessionId) {
        self.watched.insert(session);
        self.sent_at = Instant::now();
    }

    pub fn is_there(&mut self, control: &Control) -> bool {
        if !self.watched.is_empty() && self.asked_at.elapsed() >= INTERVAL {
            // The newest sends may still be in the ring, where the loop does not count them.
            let counts_all = self.sent_at.elapsed() >= INTERVAL;
            let reports = control.status().unwrap_or_default();
            self.asked_at = Instant::now();
            self.is_there = reports
                .iter()
                .any(|report| report.queued_sends > 0 && self.watched.contains(&report.session));
            if counts_all && !self.is_there {
                self.watched.clear();
            }
        }
        self.is_there
    }

    pub fn has_cleared(&self) -> bool {
        self.watched.is_empty()
    }
}

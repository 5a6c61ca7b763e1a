//! TCP keep-alive: when to probe a silent peer, and when to give up.
//!
//! smoltcp's own keep-alive is not used. It does not run while bytes are unacknowledged, and its timer would keep
//! the stack from noticing that the retransmission timer is missing.

use std::time::Duration;

use crate::socket_options::{KEEP_ALIVE_PROBES, probe_interval};

#[derive(Clone, Copy)]
pub(super) struct KeepAlive {
    idle_time: Duration,
    due: Duration,
    probes: u32,
}

pub(super) enum KeepAliveAction {
    Wait,
    Probe,
    GiveUp,
}

impl KeepAlive {
    pub(super) fn new(idle_time: Duration, now: Duration) -> Self {
        Self { idle_time, due: now.saturating_add(idle_time), probes: 0 }
    }

    #[inline]
    pub(super) fn reset(&mut self, now: Duration) {
        *self = Self::new(self.idle_time, now);
    }

    #[inline]
    pub(super) fn due(&self) -> Duration {
        self.due
    }

    /// Returns what to do now. If that is `Probe`, the probe is counted as sent.
    #[inline]
    pub(super) fn step(&mut self, now: Duration) -> KeepAliveAction {
        if now < self.due {
            KeepAliveAction::Wait
        } else if self.probes == KEEP_ALIVE_PROBES {
            KeepAliveAction::GiveUp
        } else {
            self.probes += 1;
            self.due = now + probe_interval(self.idle_time);
            KeepAliveAction::Probe
        }
    }
}

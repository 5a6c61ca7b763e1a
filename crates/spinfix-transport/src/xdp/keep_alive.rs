//! When a silent peer is probed, and when it is given up.
//!
//! smoltcp's own keep-alive does not run while bytes are unacknowledged, and its timer would hide a missing
//! retransmission timer from the stack.

use std::time::Duration;

use crate::socket_options::{KEEP_ALIVE_PROBES, probe_interval};

#[derive(Clone, Copy)]
pub(super) struct KeepAlive {
    silence: Duration,
    due: Duration,
    probes: u32,
}

pub(super) enum Step {
    Wait,
    Probe,
    GiveUp,
}

impl KeepAlive {
    pub(super) fn new(silence: Duration, now: Duration) -> Self {
        Self { silence, due: now.saturating_add(silence), probes: 0 }
    }

    #[inline]
    pub(super) fn hear(&mut self, now: Duration) {
        *self = Self::new(self.silence, now);
    }

    #[inline]
    pub(super) fn due(&self) -> Duration {
        self.due
    }

    /// What to do now. A probe counts as sent.
    #[inline]
    pub(super) fn step(&mut self, now: Duration) -> Step {
        if now < self.due {
            Step::Wait
        } else if self.probes == KEEP_ALIVE_PROBES {
            Step::GiveUp
        } else {
            self.probes += 1;
            self.due = now + probe_interval(self.silence);
            Step::Probe
        }
    }
}

//! How long an initiator waits before it reconnects.

use std::time::Duration;

/// The delays after one failure, two failures, and so on. The last one repeats.
#[derive(Clone, Debug)]
pub struct Backoff {
    /// Pairs of a repeat count and a delay.
    steps: Box<[(u32, Duration)]>,
    failures: u64,
}

impl Backoff {
    /// Delays that double from `first` to `longest`.
    pub fn new(first: Duration, longest: Duration) -> Self {
        let double =
            |delay: &Duration| Some(delay.saturating_mul(2).min(longest)).filter(|next| next > delay);
        let steps = std::iter::successors(Some(first), double).map(|delay| (1, delay));
        Self { steps: steps.collect(), failures: 0 }
    }

    /// Delays from pairs of a repeat count and a delay. QuickFIX/J's `3x5;15` is `[(3, 5 s), (1, 15 s)]`.
    pub fn from_steps(steps: &[(u32, Duration)]) -> Self {
        Self { steps: steps.into(), failures: 0 }
    }

    /// Counts one more failure, and returns the delay to wait now.
    pub fn next_delay(&mut self) -> Duration {
        self.failures += 1;
        let mut covered = 0;
        let step = self.steps.iter().find(|(count, _)| {
            covered += u64::from(*count);
            covered >= self.failures
        });
        step.or(self.steps.last()).map_or(Duration::ZERO, |(_, delay)| *delay)
    }

    /// Goes back to the first delay, after a success.
    pub fn reset(&mut self) {
        self.failures = 0;
    }
}

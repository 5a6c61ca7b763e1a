//! Mapping the sealed segments that the loop wants to read.

use std::sync::Arc;
use std::time::Duration;

use super::roster::Chore;
use super::{IDLE_INTERVAL, Now, Shared};
use crate::cache::SegmentCache;
use crate::spares::Spares;

/// An index that is not used for this long, or at most twice that, is dropped.
const INDEX_LIFETIME: Duration = Duration::from_secs(60);
/// The loop asks again at once after a failure. This keeps that from filling the log.
const FAILURE_PAUSE: Duration = Duration::from_secs(1);
const SHORTAGE_PAUSE: Duration = Duration::from_millis(10);

pub(super) struct Loader {
    shared: Arc<Shared>,
    cache: Arc<SegmentCache>,
    spares: Arc<Spares>,
    paused_until: Duration,
    next_expiry: Duration,
}

impl Loader {
    pub(super) fn new(shared: Arc<Shared>, cache: Arc<SegmentCache>, spares: Arc<Spares>) -> Self {
        Self { shared, cache, spares, paused_until: Duration::ZERO, next_expiry: Duration::ZERO }
    }
}

impl Chore for Loader {
    fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    fn run_once(&mut self, now: Now, wake: &dyn Fn()) -> Duration {
        if now.steady >= self.next_expiry {
            self.next_expiry = now.steady + INDEX_LIFETIME;
            self.cache.forget_stale();
        }
        if now.steady < self.paused_until {
            return self.paused_until - now.steady;
        }
        let mut outcome = self.cache.answer_requests();
        if outcome.as_ref().is_err_and(|error| error.lacks_descriptor()) {
            outcome = self.spares.release_for(|| self.cache.answer_requests());
        }
        let pause = match outcome {
            Ok(was_asked) => {
                if was_asked {
                    wake();
                }
                return IDLE_INTERVAL;
            }
            Err(error) if error.lacks_descriptor() => SHORTAGE_PAUSE,
            Err(error) => {
                self.cache.report(&error);
                wake();
                FAILURE_PAUSE
            }
        };
        self.paused_until = now.steady + pause;
        pause
    }
}

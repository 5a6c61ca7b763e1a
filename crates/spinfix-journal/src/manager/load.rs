//! Mapping the sealed segments that the loop wants to read.

use std::sync::Arc;
use std::time::Duration;

use super::worker::{IDLE_INTERVAL, Task, TaskTime};
use crate::storage::{FdReserve, Progress, SegmentCache};

/// An unused index is dropped after between one and two of these periods.
const INDEX_LIFETIME: Duration = Duration::from_secs(60);
/// The loop repeats a failed request at once. This pause keeps the failures from filling the log.
const FAILURE_PAUSE: Duration = Duration::from_secs(1);
const FD_SHORTAGE_PAUSE: Duration = Duration::from_millis(10);

pub(super) struct Loader {
    progress: Arc<Progress>,
    cache: Arc<SegmentCache>,
    fd_reserve: Arc<FdReserve>,
    paused_until: Duration,
    next_expiry: Duration,
}

impl Loader {
    pub(super) fn new(progress: Arc<Progress>, cache: Arc<SegmentCache>, fd_reserve: Arc<FdReserve>) -> Self {
        Self { progress, cache, fd_reserve, paused_until: Duration::ZERO, next_expiry: Duration::ZERO }
    }
}

impl Task for Loader {
    fn progress(&self) -> &Arc<Progress> {
        &self.progress
    }

    fn run(&mut self, now: TaskTime, wake: &dyn Fn()) -> Duration {
        if now.monotonic >= self.next_expiry {
            self.next_expiry = now.monotonic + INDEX_LIFETIME;
            self.cache.forget_stale();
        }
        if now.monotonic < self.paused_until {
            return self.paused_until - now.monotonic;
        }
        let mut result = self.cache.serve_requests();
        if result.as_ref().is_err_and(|error| error.is_out_of_descriptors()) {
            result = self.fd_reserve.run_released(|| self.cache.serve_requests());
        }
        let pause = match result {
            Ok(had_requests) => {
                if had_requests {
                    wake();
                }
                return IDLE_INTERVAL;
            }
            Err(error) if error.is_out_of_descriptors() => FD_SHORTAGE_PAUSE,
            Err(error) => {
                self.cache.report_failure(&error);
                wake();
                FAILURE_PAUSE
            }
        };
        self.paused_until = now.monotonic + pause;
        pause
    }
}

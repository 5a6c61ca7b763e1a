//! A temporary limit on connections, after the process has run out of file descriptors.

use std::time::Duration;

use spinfix_session::Moment;

const DURATION: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct FdLimit {
    max_connections: usize,
    until: Moment,
}

impl FdLimit {
    pub(super) fn new(max_connections: usize, now: Moment) -> Self {
        Self { max_connections, until: now + DURATION }
    }

    pub(super) fn is_exceeded(&self, connections: usize, now: Moment) -> bool {
        now < self.until && connections > self.max_connections
    }
}

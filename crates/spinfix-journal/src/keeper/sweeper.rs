//! Giving back what lies behind a journal's writer: pages, mappings and files.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::retention::Retention;
use super::roster::{Bell, Chore};
use super::{IDLE_INTERVAL, Shared};
use crate::segment::Segment;

pub(super) struct Sweeper {
    shared: Arc<Shared>,
    bell: Bell,
    /// Never empty. Holding each segment makes sure that it is unmapped here and not on the loop.
    mapped: VecDeque<Arc<Segment>>,
    retention: Option<Retention>,
}

impl Sweeper {
    pub(super) fn new(
        shared: Arc<Shared>,
        bell: Bell,
        oldest: Arc<Segment>,
        retention: Option<Retention>,
    ) -> Self {
        oldest.report_to(&bell);
        let mut sweeper = Self { shared, bell, mapped: [oldest].into(), retention };
        sweeper.adopt_new_segments();
        sweeper
    }

    fn adopt_new_segments(&mut self) {
        while let Some(next) = self.mapped.back().and_then(|last| last.next.get().cloned()) {
            next.report_to(&self.bell);
            self.mapped.push_back(next);
        }
    }
}

impl Chore for Sweeper {
    fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    fn attend(&mut self, _: &dyn Fn()) -> Duration {
        let current = self.shared.written().segment();
        // Only now, so that the current segment is among them.
        self.adopt_new_segments();
        while self.mapped[0].number < current && Arc::strong_count(&self.mapped[0]) == 1 {
            self.mapped.pop_front();
            self.retention.iter_mut().for_each(|retention| retention.retire_before(&self.mapped[0]));
        }
        let sealed = self.mapped.iter().take_while(|segment| segment.number < current);
        sealed.for_each(|segment| segment.release_used_pages());
        self.retention.as_mut().map_or(IDLE_INTERVAL, |retention| retention.delete_due(&self.mapped))
    }
}

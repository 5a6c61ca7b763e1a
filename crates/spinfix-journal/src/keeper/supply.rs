//! Keeping room ready ahead of a journal's writer: touched pages, and the next segment.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use rustix::io::Errno;

use super::link::{Shared, Space, errno_of};
use super::roster::{Bell, Chore};
use super::sizing::Sizing;
use super::{IDLE_INTERVAL, MIN_SEGMENT_LEN, Now, Options, RETRY_INTERVAL, space};
use crate::cache::SegmentCache;
use crate::folder::Folder;
use crate::segment::Segment;
use crate::spares::{Spares, is_out_of_descriptors};

/// A journal that starts small is one of many, and gets a second segment only once it has used this much.
const FIRST_USE: usize = 8 * 1024;
/// A want of descriptors is a failure only after this long, since the loop closes strangers to end it.
const SHORTAGE_PATIENCE: Duration = Duration::from_secs(2);
const SHORTAGE_RETRY_INTERVAL: Duration = Duration::from_millis(10);

pub(super) struct Supply {
    folder: Arc<Folder>,
    shared: Arc<Shared>,
    cache: Arc<SegmentCache>,
    sizing: Sizing,
    /// The writer's segment, and the one after it.
    current: Arc<Segment>,
    spare: Option<Arc<Segment>>,
    /// About how much stands in the segments that the writer has left in this run.
    passed_len: u64,
    /// Rung from here, so that a change of segment costs the loop one bell.
    sweeper: Bell,
    spares: Arc<Spares>,
    /// Since when there has been no descriptor for the next segment.
    short_since: Option<Duration>,
}

impl Chore for Supply {
    fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    fn run_once(&mut self, now: Now, wake: &dyn Fn()) -> Duration {
        let written = self.shared.written();
        let entered = self.spare.take_if(|spare| spare.number <= written.segment());
        let has_moved = entered.is_some();
        if let Some(entered) = entered {
            self.passed_len += self.current.index().last_marked().unwrap_or(0) as u64;
            self.current = entered;
        }
        let (space, mut pause) = match self.folder.copy_on_write() {
            None => (Space::Enough, IDLE_INTERVAL),
            Some(_) => space::check(&self.folder, &self.current, written.offset(), self.spare.as_deref()),
        };
        self.publish(space, wake);
        if space == Space::Enough {
            pause = pause.min(self.prepare(written.offset(), now.steady, wake));
        }
        if has_moved {
            self.sweeper.ring();
        }
        pause
    }
}

impl Supply {
    pub(super) fn new(
        (folder, options): (Arc<Folder>, &Options),
        shared: Arc<Shared>,
        cache: Arc<SegmentCache>,
        current: Arc<Segment>,
        sweeper: Bell,
        spares: Arc<Spares>,
    ) -> Self {
        let sizing = Sizing::new(options);
        Self {
            folder,
            shared,
            cache,
            sizing,
            current,
            spare: None,
            passed_len: 0,
            sweeper,
            spares,
            short_since: None,
        }
    }

    fn publish(&self, space: Space, wake: &dyn Fn()) {
        let (was_enough, is_enough) = (self.shared.space() == Space::Enough, space == Space::Enough);
        if was_enough && !is_enough {
            tracing::error!(
                "the disk of {} is nearly full, so its session logs out",
                self.folder.path().display()
            );
        }
        if !(was_enough && is_enough) {
            let errno = if is_enough { 0 } else { Errno::NOSPC.raw_os_error() };
            self.shared.space_errno.store(errno, Ordering::Release);
            self.shared.set_space(space);
        }
        if was_enough != is_enough {
            wake();
        }
    }

    fn prepare(&mut self, offset: usize, now: Duration, wake: &dyn Fn()) -> Duration {
        let (wants_pages, wants_segment) = (self.current.wants_touch(offset), self.wants_segment(offset));
        if wants_pages || wants_segment {
            self.sizing.measure(now, self.passed_len + offset as u64);
        }
        if wants_pages {
            // The writer then takes the faults itself.
            let _ = self.current.touch_ahead(offset, self.sizing.window());
        }
        if wants_segment { self.prepare_segment(now, wake) } else { IDLE_INTERVAL }
    }

    fn wants_segment(&self, offset: usize) -> bool {
        let is_unused = self.passed_len == 0
            && self.current.len() <= MIN_SEGMENT_LEN
            && offset < FIRST_USE
            && self.shared.wanted_len.load(Ordering::Relaxed) == 0;
        self.spare.is_none() && !is_unused
    }

    fn prepare_segment(&mut self, now: Duration, wake: &dyn Fn()) -> Duration {
        let outcome = self.create_next();
        let is_short = outcome.as_ref().is_err_and(is_out_of_descriptors);
        self.short_since = is_short.then(|| self.short_since.unwrap_or(now));
        if self.short_since.is_some_and(|since| now.saturating_sub(since) < SHORTAGE_PATIENCE) {
            return SHORTAGE_RETRY_INTERVAL;
        }
        let errno = outcome.as_ref().err().map_or(0, errno_of);
        let previous_errno = self.shared.space_errno.swap(errno, Ordering::AcqRel);
        match outcome {
            Ok(next) => {
                let next = self.spare.insert(Arc::new(next));
                self.cache.add(next);
                self.current.link(next);
                wake();
                IDLE_INTERVAL
            }
            Err(error) => {
                if errno != previous_errno {
                    let folder = self.folder.path().display();
                    tracing::error!("cannot prepare the next journal segment in {folder}: {error}");
                    wake();
                }
                RETRY_INTERVAL
            }
        }
    }

    fn create_next(&self) -> io::Result<Segment> {
        let age = self.current.number.saturating_sub(self.shared.sequence_start().segment());
        let wanted_len = self.shared.wanted_len.swap(0, Ordering::Relaxed);
        let create = |len: usize| {
            let (len, window) =
                (Folder::allowed_len(len).max(wanted_len), self.sizing.window().max(wanted_len));
            self.spares.lend(|| {
                self.folder.create_segment(self.current.number + 1, len.next_multiple_of(4096), window)
            })
        };
        // A disk that is nearly full may still have room for a small one.
        create(self.sizing.next_len(self.current.len(), age)).or_else(|_| create(MIN_SEGMENT_LEN))
    }
}

//! Keeping one segment ready ahead of a journal.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::link::{Shared, errno_of};
use super::roster::{Bell, Chore};
use super::{IDLE_INTERVAL, MIN_SEGMENT_LEN, Options, RETRY_INTERVAL};
use crate::folder::Folder;
use crate::segment::Segment;
use crate::spares::{Spares, is_out_of_descriptors};

/// A journal that starts small is one of many, and gets a second segment only once it has used this much.
const FIRST_USE: usize = 8 * 1024;
/// A segment that fills faster than this is followed by a larger one, and a slower one by a smaller.
const BRISK_FILL: Duration = Duration::from_secs(30);
/// A want of descriptors is a failure only after this long, since the loop closes strangers to end it.
const SHORTAGE_PATIENCE: Duration = Duration::from_secs(2);
const SHORTAGE_RETRY_INTERVAL: Duration = Duration::from_millis(10);

pub(super) struct Supply {
    pub(super) folder: Arc<Folder>,
    pub(super) shared: Arc<Shared>,
    pub(super) options: Options,
    pub(super) last: Arc<Segment>,
    pub(super) last_made: Option<Instant>,
    /// Rung from here, so that a change of segment costs the loop one bell.
    pub(super) sweeper: Bell,
    pub(super) spares: Arc<Spares>,
    /// Since when there has been no descriptor for the next segment.
    pub(super) short_since: Option<Instant>,
}

impl Chore for Supply {
    fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    fn attend(&mut self, wake: &dyn Fn()) -> Duration {
        if !self.is_due() {
            return IDLE_INTERVAL;
        }
        let outcome = self.create_next();
        let is_short = outcome.as_ref().is_err_and(is_out_of_descriptors);
        self.short_since = is_short.then(|| self.short_since.unwrap_or_else(Instant::now));
        if self.short_since.is_some_and(|since| since.elapsed() < SHORTAGE_PATIENCE) {
            return SHORTAGE_RETRY_INTERVAL;
        }
        let errno = outcome.as_ref().err().map_or(0, errno_of);
        let previous_errno = self.shared.space_errno.swap(errno, Ordering::AcqRel);
        let pause = match outcome {
            Ok(next) => {
                self.last = Arc::clone(self.last.next.get_or_init(|| Arc::new(next)));
                self.last_made = Some(Instant::now());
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
        };
        self.sweeper.ring();
        pause
    }
}

impl Supply {
    fn is_due(&self) -> bool {
        let written = self.shared.written();
        let is_unused = self.last_made.is_none()
            && self.last.len() <= MIN_SEGMENT_LEN
            && written.offset() < FIRST_USE
            && self.shared.wanted_len.load(Ordering::Relaxed) == 0;
        written.segment() >= self.last.number && !is_unused
    }

    fn create_next(&self) -> io::Result<Segment> {
        let Options { first_segment_len, max_segment_len, .. } = self.options;
        let paced_len = match self.last_made {
            None => first_segment_len,
            Some(made) if made.elapsed() < BRISK_FILL => self.last.len() * 4,
            Some(_) => self.last.len() / 2,
        };
        let wanted_len = self.shared.wanted_len.swap(0, Ordering::Relaxed);
        let create = |len: usize| {
            let len = len.max(wanted_len).next_multiple_of(4096);
            self.spares.lend(|| self.folder.create_segment(self.last.number + 1, len))
        };
        // A disk that is nearly full may still have room for a small one.
        create(paced_len.clamp(first_segment_len, max_segment_len)).or_else(|_| create(MIN_SEGMENT_LEN))
    }
}

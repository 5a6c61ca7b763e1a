//! Choosing the length of a journal's next segment, and how many bytes to prefault ahead of the writer.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::options::Options;

/// The window grows if the writer fills half of it within this time, and shrinks otherwise.
const FAST_FILL_TIME: Duration = Duration::from_secs(30);
/// Bounds on the length to which a quiet session's segments grow. Opening lists all segments and reads all of the
/// newest, so neither their number nor their length may grow fast. Between the bounds, the limit is
/// [`QUIET_LEN_PER_SEGMENT`] for each segment of the current sequence.
const QUIET_LEN: RangeInclusive<u64> = 1 << 20..=8 << 20;
const QUIET_LEN_PER_SEGMENT: u64 = 8 * 1024;

pub(super) struct Sizing {
    min_len: usize,
    max_len: usize,
    /// How many bytes are kept prefaulted ahead of the writer. It follows the load.
    window: usize,
    /// When the window was last changed, and how many bytes had been written by then.
    measured: Option<(Duration, u64)>,
}

impl Sizing {
    pub(super) fn new(options: &Options) -> Self {
        let min_len = options.first_segment_len;
        Self { min_len, max_len: options.max_segment_len, window: min_len, measured: None }
    }

    pub(super) fn window(&self) -> usize {
        self.window
    }

    /// Adjusts the window. `written` is the number of bytes written in this run.
    pub(super) fn measure(&mut self, now: Duration, written: u64) {
        let (since, before) = *self.measured.get_or_insert((now, written));
        if written.saturating_sub(before) >= self.window as u64 / 2 {
            let is_fast = now.saturating_sub(since) < FAST_FILL_TIME;
            self.window =
                if is_fast { self.window * 4 } else { self.window / 2 }.clamp(self.min_len, self.max_len);
            self.measured = Some((now, written));
        }
    }

    /// The length of the next segment. The current segment has `last_len` bytes, and the current sequence began `age`
    /// segments before it. For a session that resets regularly, this converges to a few segments for each sequence.
    pub(super) fn next_len(&self, last_len: usize, age: u64) -> usize {
        let for_sequence = match age {
            0 | 1 => last_len - last_len / 4,
            2 => last_len,
            _ => last_len + last_len / 4,
        };
        let max_quiet_len = (age * QUIET_LEN_PER_SEGMENT).clamp(*QUIET_LEN.start(), *QUIET_LEN.end());
        for_sequence.min(max_quiet_len as usize).max(self.window).min(self.max_len)
    }
}

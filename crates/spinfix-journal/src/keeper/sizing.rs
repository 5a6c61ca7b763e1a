//! How long a journal's next segment is, and how much of it is kept in memory ahead of the writer.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::Options;

/// A window that fills faster than this is followed by a larger one, and a slower one by a smaller.
const BRISK_FILL: Duration = Duration::from_secs(30);
/// The length to which a long sequence alone takes its segments. Opening lists all files and reads all of the newest,
/// so between these bounds it rises only with their number.
const QUIET_LEN: RangeInclusive<u64> = 1 << 20..=8 << 20;
const QUIET_LEN_PER_SEGMENT: u64 = 8 * 1024;

pub(super) struct Sizing {
    least: usize,
    most: usize,
    /// How many bytes are kept touched ahead of the writer. It follows the load.
    window: usize,
    /// When the window was last changed, and how many bytes had been written by then.
    measured: Option<(Duration, u64)>,
}

impl Sizing {
    pub(super) fn new(options: &Options) -> Self {
        let (least, most) = (options.first_segment_len, options.max_segment_len);
        Self { least, most, window: least, measured: None }
    }

    pub(super) fn window(&self) -> usize {
        self.window
    }

    /// Takes note that `written` bytes have been written in this run.
    pub(super) fn measure(&mut self, now: Duration, written: u64) {
        let (since, before) = *self.measured.get_or_insert((now, written));
        if written.saturating_sub(before) >= self.window as u64 / 2 {
            let is_brisk = now.saturating_sub(since) < BRISK_FILL;
            self.window =
                if is_brisk { self.window * 4 } else { self.window / 2 }.clamp(self.least, self.most);
            self.measured = Some((now, written));
        }
    }

    /// The length of the segment after one of `last_len`, if the current sequence began `age` segments before that.
    /// A session that resets settles at a few segments for each sequence.
    pub(super) fn next_len(&self, last_len: usize, age: u64) -> usize {
        let for_sequence = match age {
            0 | 1 => last_len - last_len / 4,
            2 => last_len,
            _ => last_len + last_len / 4,
        };
        let most_quiet = (age * QUIET_LEN_PER_SEGMENT).clamp(*QUIET_LEN.start(), *QUIET_LEN.end());
        for_sequence.min(most_quiet as usize).max(self.window).min(self.most)
    }
}

//! A journal's settings, and the sizes that several modules use.

use std::time::Duration;

pub(crate) const PAGE: usize = 4096;
pub(crate) const HUGE_PAGE: usize = 2 << 20;

pub(crate) const MIN_SEGMENT_LEN: usize = 64 * 1024;
const MAX_SEGMENT_LEN: usize = 1 << 30;

/// How many bytes `Journal::has_room` keeps free beyond the length that it is asked for. They are for record headers
/// and for session messages, including the Logout that is sent when the disk is full.
pub(crate) const RESERVE: usize = 24 * 1024;

/// When a journal is synced to the disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SyncMode {
    /// Only before old segments are deleted. Otherwise the kernel decides when to write.
    #[default]
    None,
    /// At this interval.
    Interval(Duration),
    /// At each [`request_sync`](crate::Journal::request_sync), which the loop calls before it sends or delivers.
    Always,
}

/// The settings of one journal.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// When the journal is synced to the disk.
    pub sync: SyncMode,
    /// The length of the first segment. Later segments are shorter only if the disk is nearly full.
    pub first_segment_len: usize,
    /// The length to which segments grow. A segment for one large message may be longer.
    pub max_segment_len: usize,
    /// How long a segment that is no longer needed is kept after its last record. `None` keeps it for ever.
    pub retention: Option<Duration>,
}

impl Options {
    /// The same options, with segment lengths that the journal supports.
    pub(crate) fn clamped(self) -> Self {
        let max_segment_len = self.max_segment_len.clamp(MIN_SEGMENT_LEN, MAX_SEGMENT_LEN);
        let first_segment_len = self.first_segment_len.clamp(MIN_SEGMENT_LEN, max_segment_len);
        Self { first_segment_len, max_segment_len, ..self }
    }
}

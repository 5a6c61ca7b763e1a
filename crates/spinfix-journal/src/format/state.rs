//! The state that results from applying a journal's records in order.

/// A session's durable state. A field that refers to a record holds the record's id, or 0 for none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct State {
    /// The MsgSeqNum expected next.
    pub next_in: u64,
    /// The MsgSeqNum to send next.
    pub next_out: u64,
    /// When the schedule period of these numbers began, in seconds since 1970; 0 without a schedule.
    pub period: u64,
    /// The latest message stored for the strategy.
    pub last_received: u64,
    /// The strategy has acknowledged every message up to and including this one.
    pub acknowledged: u64,
    /// The latest send that was queued.
    pub last_queued: u64,
    /// Every queued send up to and including this one has been sent or dropped.
    pub dequeued: u64,
    /// The latest message that was delivered again.
    pub redelivered: u64,
    /// How many times the message `redelivered` was delivered again.
    pub redeliveries: u64,
}

impl Default for State {
    fn default() -> Self {
        Self::from_words([1, 1, 0, 0, 0, 0, 0, 0, 0])
    }
}

impl State {
    pub(super) const WORDS: usize = 9;

    /// Whether all messages of the state `earlier` are now acknowledged, and all its queued sends are sent or dropped.
    pub(crate) fn has_finished_work_of(&self, earlier: &Self) -> bool {
        earlier.last_received <= self.acknowledged && earlier.last_queued <= self.dequeued
    }

    pub(super) fn to_words(self) -> [u64; Self::WORDS] {
        [
            self.next_in,
            self.next_out,
            self.period,
            self.last_received,
            self.acknowledged,
            self.last_queued,
            self.dequeued,
            self.redelivered,
            self.redeliveries,
        ]
    }

    pub(super) fn from_words(words: [u64; Self::WORDS]) -> Self {
        let [
            next_in,
            next_out,
            period,
            last_received,
            acknowledged,
            last_queued,
            dequeued,
            redelivered,
            redeliveries,
        ] = words;
        Self {
            next_in,
            next_out,
            period,
            last_received,
            acknowledged,
            last_queued,
            dequeued,
            redelivered,
            redeliveries,
        }
    }
}

//! What the records add up to.

use crate::Record;

/// A session's durable state. Fields that name a record hold its id, or 0 for none.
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
    /// The strategy has acknowledged every message through this one.
    pub acknowledged: u64,
    /// The latest send that had to wait.
    pub last_queued: u64,
    /// Every waiting send through this one has left, or was dropped.
    pub dequeued: u64,
    /// The latest message that was delivered again.
    pub redelivered: u64,
    /// How often that one was delivered again.
    pub redeliveries: u64,
}

impl Default for State {
    fn default() -> Self {
        Self::from_words([1, 1, 0, 0, 0, 0, 0, 0, 0])
    }
}

impl State {
    pub(crate) const WORDS: usize = 9;

    #[inline(always)]
    pub(crate) fn apply(&mut self, id: u64, record: &Record<'_>) {
        match *record {
            Record::Checkpoint(state) => *self = state,
            Record::Received { seq_num, .. } => (self.next_in, self.last_received) = (seq_num + 1, id),
            Record::Consumed { next_in, .. } => self.next_in = next_in,
            Record::Sent(sent) => {
                self.next_out = sent.seq_num + 1;
                self.dequeued = self.dequeued.max(sent.queued_id);
            }
            Record::Queued { .. } => self.last_queued = id,
            Record::Dropped { id } => self.dequeued = id,
            Record::Acknowledged { id } => self.acknowledged = id,
            Record::Redelivered { id } => {
                self.redeliveries =
                    if id == self.redelivered { self.redeliveries.saturating_add(1) } else { 1 };
                self.redelivered = id;
            }
            Record::Reset { next_in, next_out, period, .. } => {
                (self.next_in, self.next_out, self.period) = (next_in, next_out, period);
            }
            Record::Note { .. } | Record::Seal => {}
        }
    }

    /// Whether every message and waiting send that had been stored at `earlier` is done with.
    pub(crate) fn has_finished_work_of(&self, earlier: &Self) -> bool {
        earlier.last_received <= self.acknowledged && earlier.last_queued <= self.dequeued
    }

    pub(crate) fn to_words(self) -> [u64; Self::WORDS] {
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

    pub(crate) fn from_words(words: [u64; Self::WORDS]) -> Self {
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

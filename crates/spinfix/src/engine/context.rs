//! What all sessions share on the loop.

use std::sync::Arc;
use std::time::Duration;

use spinfix_codec::Decoder;
use spinfix_session::{ByteQueue, Moment, Now};

use super::Lane;
use crate::Latencies;
use crate::arena::{Arena, Block, Pool};
use crate::clock::{self, Clock};
use crate::config::Limits;
use crate::log::Log;
use crate::message_log::Tap;

/// How often the wall clock is read. In between, it follows the steady one.
const WALL_CLOCK_INTERVAL: Duration = Duration::from_millis(1);

const UNRECORDED_LEN: usize = 512;
/// For this long after a session has brought bytes, others do their bulk work in small steps.
const COURTESY: Duration = Duration::from_millis(100);

pub(super) struct Context {
    pub(super) now: Now,
    pub(super) turn_began: Now,
    pub(super) clock: Clock,
    next_wall_reading: Moment,
    next_id: u64,
    pub(super) lanes: Vec<Lane>,
    /// For each lane, events from other strategies' sessions that found its ring full.
    pub(super) strays: Vec<ByteQueue<Block>>,
    /// The lane of the last delivery, if its session had nothing else with the strategy.
    pub(super) lone_delivery: Option<usize>,
    pub(super) log: Log,
    pub(super) tap: Option<Tap>,
    /// For the program's resend filters, which run while the loop's decoder holds the request.
    pub(super) resend_decoder: Option<Decoder>,
    pub(super) max_queued_sends: usize,
    pub(super) latencies: Box<Latencies>,
    /// Wire-to-strategy times, which are recorded once the replies have left.
    unrecorded: Vec<u64>,
    /// The last two sessions to have brought bytes, the latest first, and when.
    readers: [(usize, Moment); 2],
    /// Where a message is masked, and where an event is made into a record.
    pub(super) masked: Box<[u8]>,
    pub(super) note: Box<[u8]>,
}

impl Context {
    pub(super) fn new(clock: Clock, lanes: Vec<Lane>, arena: &Arc<Arena>, log: Log, limits: &Limits) -> Self {
        let now = Now { moment: clock.read(), unix_nanos: clock::unix_nanos() };
        let [masked, note] = [(); 2].map(|()| vec![0; super::largest_frame(limits)].into());
        Self {
            now,
            turn_began: now,
            clock,
            next_wall_reading: now.moment,
            next_id: clock::counter_start(),
            strays: lanes.iter().map(|_| ByteQueue::new(arena.block(0, Pool::Queues))).collect(),
            lanes,
            log,
            tap: None,
            resend_decoder: None,
            max_queued_sends: limits.queued_sends,
            lone_delivery: None,
            latencies: Latencies::new(),
            unrecorded: Vec::with_capacity(UNRECORDED_LEN),
            readers: [(0, Moment(0)); 2],
            masked,
            note,
        }
    }

    #[inline]
    pub(super) fn begin_turn(&mut self) {
        self.advance_to(self.clock.read());
        if self.now.moment >= self.next_wall_reading {
            self.now.unix_nanos = clock::unix_nanos();
            self.next_wall_reading = self.now.moment + WALL_CLOCK_INTERVAL;
        }
        self.turn_began = self.now;
    }

    /// Takes over a later reading of the clock that somebody has made anyway.
    #[inline]
    pub(super) fn advance_to(&mut self, moment: Moment) {
        let passed = moment.0.saturating_sub(self.now.moment.0);
        self.now =
            Now { moment: Moment(self.now.moment.0 + passed), unix_nanos: self.now.unix_nanos + passed };
    }

    #[inline]
    pub(super) fn note_delivery(&mut self, nanos: u64) {
        if self.unrecorded.len() == UNRECORDED_LEN {
            self.record_deliveries();
        }
        self.unrecorded.push(nanos);
    }

    pub(super) fn record_deliveries(&mut self) {
        self.unrecorded.drain(..).for_each(|nanos| self.latencies.wire_to_strategy.saturating_record(nanos));
    }

    #[inline]
    pub(super) fn note_input(&mut self, link: usize) {
        if self.readers[0].0 != link {
            self.readers[1] = self.readers[0];
        }
        self.readers[0] = (link, self.now.moment);
    }

    /// The session whose next message is likeliest to come next.
    pub(super) fn latest_reader(&self) -> usize {
        self.readers[0].0
    }

    /// Whether a session other than `link` is trading.
    pub(super) fn is_contended(&self, link: usize) -> bool {
        self.readers
            .iter()
            .any(|(reader, at)| *reader != link && at.0 > 0 && self.now.moment < *at + COURTESY)
    }

    /// Makes sure that no later id is below `least`, and returns the next.
    pub(super) fn pass_id(&mut self, least: u64) -> u64 {
        self.next_id = self.next_id.max(least);
        self.next_id
    }

    #[inline]
    pub(super) fn take_id(&mut self) -> u64 {
        #[cfg(test)]
        crate::simulation::before_append();
        self.next_id += 1;
        self.next_id - 1
    }
}

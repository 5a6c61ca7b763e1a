//! What all sessions share on the loop.

use std::rc::Rc;
use std::time::Duration;

use spinfix_session::{ByteQueue, Moment, Now};

use super::Lane;
use crate::Latencies;
use crate::arena::{Arena, Block, Pool};
use crate::clock::{self, Clock};
use crate::log::Log;

/// How often the wall clock is read. In between, it follows the steady one.
const WALL_CLOCK_INTERVAL: Duration = Duration::from_millis(1);

pub(super) struct Context {
    pub(super) now: Now,
    pub(super) turn_began: Now,
    pub(super) clock: Clock,
    next_wall_reading: Moment,
    /// The id of this run's first record. Earlier ones were written by another process.
    pub(super) first_id: u64,
    next_id: u64,
    pub(super) lanes: Vec<Lane>,
    /// For each lane, events from other strategies' sessions that found its ring full.
    pub(super) strays: Vec<ByteQueue<Block>>,
    pub(super) log: Log,
    pub(super) latencies: Box<Latencies>,
    /// Where a message is masked, and where an event is made into a record.
    pub(super) masked: Box<[u8]>,
    pub(super) note: Box<[u8]>,
}

impl Context {
    pub(super) fn new(
        clock: Clock,
        last_id: u64,
        lanes: Vec<Lane>,
        arena: &Rc<Arena>,
        log: Log,
        scratch_len: usize,
    ) -> Self {
        let now = Now { moment: clock.read(), unix_nanos: clock::unix_nanos() };
        let first_id = clock::counter_start().max(last_id + 1);
        let [masked, note] = [(); 2].map(|()| vec![0; scratch_len].into());
        Self {
            now,
            turn_began: now,
            clock,
            next_wall_reading: now.moment,
            first_id,
            next_id: first_id,
            strays: lanes.iter().map(|_| ByteQueue::new(arena.block(0, Pool::Queues))).collect(),
            lanes,
            log,
            latencies: Latencies::new(),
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
    pub(super) fn take_id(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id - 1
    }
}

//! What all sessions share on the loop.

use std::sync::Arc;
use std::time::Duration;

use spinfix_codec::Decoder;
use spinfix_session::{Moment, Now};

use super::logon_checks::LogonChecks;
use super::net::{ConnectionId, Owner};
use super::scheduler::Scheduler;
use super::strategy_link::StrategyLink;
use crate::config::Limits;
use crate::sys::clock::{self, Clock};
use crate::telemetry::event_log::{EventLog, LogEvent};
use crate::telemetry::latency::{Latencies, LatencyExchange};
use crate::telemetry::message_log::MessageLogSender;
use crate::types::session_info::SessionId;
use crate::types::session_table::SessionTable;

/// How often the wall clock is read. In between, it advances with the monotonic clock.
const WALL_CLOCK_INTERVAL: Duration = Duration::from_millis(1);
const MAX_PENDING_SAMPLES: usize = 512;
/// A session counts as trading for this long after it has received bytes.
const TRADING_WINDOW: Duration = Duration::from_millis(100);

/// A decoder and a buffer for the message being handled. They are not in [`Context`], because the message borrows them.
pub(super) struct MessageBuffers {
    decoder: Decoder,
    /// A message from a queue is copied here, so that the queue can change while the message is handled.
    copy: Box<[u8]>,
}

impl MessageBuffers {
    pub(super) fn new(limits: &Limits) -> Self {
        Self { decoder: Decoder::new(limits.fields), copy: vec![0; limits.largest_frame()].into() }
    }

    #[inline]
    pub(super) fn decoder(&mut self) -> &mut Decoder {
        &mut self.decoder
    }

    #[inline]
    pub(super) fn split(&mut self) -> (&mut Decoder, &mut [u8]) {
        (&mut self.decoder, &mut self.copy)
    }
}

pub(super) struct Context {
    clock: Clock,
    now: Now,
    turn_began: Now,
    next_wall_clock_read: Moment,
    next_record_id: u64,
    limits: Limits,
    table: Arc<SessionTable>,
    /// The sessions that need a turn, by driver index.
    session_scheduler: Scheduler,
    /// The pending and lingering connections that need a turn.
    connection_scheduler: Scheduler,
    logon_checks: LogonChecks,
    strategies: Vec<StrategyLink>,
    /// The strategy that got the last message, if that message's session had no other in the ring.
    single_delivery: Option<usize>,
    /// The driver indices of the last two sessions that received bytes, the latest first, with the times.
    recent_readers: [(usize, Moment); 2],
    event_log: EventLog,
    message_log: Option<MessageLogSender>,
    latencies: Box<Latencies>,
    /// Wire-to-strategy times. They go into the histogram after the replies have been written.
    pending_samples: Vec<u64>,
    /// For the program's resend filters, which run while the loop's decoder holds the ResendRequest.
    resend_decoder: Option<Decoder>,
    /// For a frame with its credentials masked.
    mask_buffer: Box<[u8]>,
    /// For an event on its way into a journal.
    event_buffer: Box<[u8]>,
}

impl Context {
    pub(super) fn new(
        clock: Clock,
        limits: Limits,
        table: Arc<SessionTable>,
        strategies: Vec<StrategyLink>,
        logon_checks: LogonChecks,
        event_log: EventLog,
    ) -> Self {
        let now = Now { moment: clock.read(), unix_nanos: clock::unix_nanos() };
        Self {
            clock,
            now,
            turn_began: now,
            next_wall_clock_read: now.moment,
            next_record_id: clock::counter_start(),
            limits,
            session_scheduler: Scheduler::new(table.capacity()),
            connection_scheduler: Scheduler::new(limits.max_connections(table.capacity())),
            table,
            logon_checks,
            strategies,
            single_delivery: None,
            recent_readers: [(0, Moment(0)); 2],
            event_log,
            message_log: None,
            latencies: Latencies::new(),
            pending_samples: Vec::with_capacity(MAX_PENDING_SAMPLES),
            resend_decoder: None,
            mask_buffer: vec![0; limits.largest_frame()].into(),
            event_buffer: vec![0; limits.largest_frame()].into(),
        }
    }

    #[inline]
    pub(super) fn limits(&self) -> &Limits {
        &self.limits
    }

    #[inline]
    pub(super) fn table(&self) -> &SessionTable {
        &self.table
    }

    /// The time as it was last read.
    #[inline]
    pub(super) fn now(&self) -> Now {
        self.now
    }

    #[inline]
    pub(super) fn read_clock(&self) -> Moment {
        self.clock.read()
    }

    /// Reads the clock, and returns when the previous turn began.
    #[inline]
    pub(super) fn begin_turn(&mut self) -> Now {
        self.advance_to(self.clock.read());
        if self.now.moment >= self.next_wall_clock_read {
            self.now.unix_nanos = clock::unix_nanos();
            self.next_wall_clock_read = self.now.moment + WALL_CLOCK_INTERVAL;
        }
        std::mem::replace(&mut self.turn_began, self.now)
    }

    /// Updates the time from a clock reading that was made for another purpose. Time never goes back.
    #[inline]
    pub(super) fn advance_to(&mut self, moment: Moment) {
        let passed = moment.0.saturating_sub(self.now.moment.0);
        self.now =
            Now { moment: Moment(self.now.moment.0 + passed), unix_nanos: self.now.unix_nanos + passed };
    }

    /// Record ids rise across all sessions. A message's id is that of its record.
    #[inline]
    pub(super) fn take_record_id(&mut self) -> u64 {
        #[cfg(test)]
        crate::sys::test_hooks::crash_point();
        self.next_record_id += 1;
        self.next_record_id - 1
    }

    /// Makes all later record ids greater than `id`, and returns the next one.
    pub(super) fn skip_record_ids_through(&mut self, id: u64) -> u64 {
        self.next_record_id = self.next_record_id.max(id + 1);
        self.next_record_id
    }

    #[inline]
    pub(super) fn session_scheduler(&mut self) -> &mut Scheduler {
        &mut self.session_scheduler
    }

    #[inline]
    pub(super) fn connection_scheduler(&mut self) -> &mut Scheduler {
        &mut self.connection_scheduler
    }

    /// Gives a turn to whoever serves this connection.
    #[inline]
    pub(super) fn schedule_owner(&mut self, id: ConnectionId, owner: Owner) {
        match owner {
            Owner::Session(index) => self.session_scheduler.mark(index),
            Owner::Pending(_) | Owner::Lingering => self.connection_scheduler.mark(id.index()),
        }
    }

    #[inline]
    pub(super) fn logon_checks(&mut self) -> &mut LogonChecks {
        &mut self.logon_checks
    }

    #[inline]
    pub(super) fn strategies(&self) -> &[StrategyLink] {
        &self.strategies
    }

    #[inline]
    pub(super) fn strategy(&mut self, index: usize) -> &mut StrategyLink {
        &mut self.strategies[index]
    }

    #[inline]
    pub(super) fn set_single_delivery(&mut self, strategy: Option<usize>) {
        self.single_delivery = strategy;
    }

    #[inline]
    pub(super) fn take_single_delivery(&mut self) -> Option<usize> {
        self.single_delivery.take()
    }

    #[inline]
    pub(super) fn note_input(&mut self, driver_index: usize) {
        if self.recent_readers[0].0 != driver_index {
            self.recent_readers[1] = self.recent_readers[0];
        }
        self.recent_readers[0] = (driver_index, self.now.moment);
    }

    /// The session that is most likely to receive the next message.
    pub(super) fn latest_reader(&self) -> usize {
        self.recent_readers[0].0
    }

    pub(super) fn is_another_session_trading(&self, driver_index: usize) -> bool {
        let is_recent = |at: Moment| at.0 > 0 && self.now.moment < at + TRADING_WINDOW;
        self.recent_readers.iter().any(|(reader, at)| *reader != driver_index && is_recent(*at))
    }

    pub(super) fn log(&self, session: impl Into<Option<SessionId>>, event: LogEvent) {
        self.event_log.write(session, event);
    }

    pub(super) fn event_log(&self) -> &EventLog {
        &self.event_log
    }

    pub(super) fn message_log(&mut self) -> Option<&mut MessageLogSender> {
        self.message_log.as_mut()
    }

    pub(super) fn set_message_log(&mut self, sender: MessageLogSender) {
        self.message_log = Some(sender);
    }

    #[inline]
    pub(super) fn latencies(&mut self) -> &mut Latencies {
        &mut self.latencies
    }

    /// Swaps the histograms for empty ones, if a reader has asked for them.
    #[inline]
    pub(super) fn serve_latencies(&mut self, exchange: &LatencyExchange) {
        exchange.serve(&mut self.latencies);
    }

    /// Gives the reader the last samples, when the loop ends.
    pub(super) fn finish_latencies(&mut self, exchange: &LatencyExchange) {
        self.record_pending_samples();
        exchange.finish(std::mem::replace(&mut self.latencies, Latencies::new()));
    }

    #[inline]
    pub(super) fn add_wire_to_strategy(&mut self, nanos: u64) {
        if self.pending_samples.len() == MAX_PENDING_SAMPLES {
            self.record_pending_samples();
        }
        self.pending_samples.push(nanos);
    }

    pub(super) fn record_pending_samples(&mut self) {
        for nanos in self.pending_samples.drain(..) {
            self.latencies.wire_to_strategy.saturating_record(nanos);
        }
    }

    pub(super) fn allocate_resend_decoder(&mut self) {
        self.resend_decoder = Some(Decoder::new(self.limits.fields));
    }

    pub(super) fn resend_decoder(&mut self) -> Option<&mut Decoder> {
        self.resend_decoder.as_mut()
    }

    pub(super) fn mask_buffer(&mut self) -> &mut [u8] {
        &mut self.mask_buffer
    }

    /// For a caller that needs the context while it uses the buffer. It must not mask another frame meanwhile.
    pub(super) fn with_mask_buffer(&mut self, action: impl FnOnce(&mut Self, &mut [u8])) {
        // The empty box that takes its place needs no allocation.
        let mut buffer = std::mem::take(&mut self.mask_buffer);
        action(self, &mut buffer);
        self.mask_buffer = buffer;
    }

    pub(super) fn event_buffer(&mut self) -> &mut [u8] {
        &mut self.event_buffer
    }
}

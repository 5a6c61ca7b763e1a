//! One run of orders: sends each when it is due, and times its answer.

use std::fmt::Write;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Context, ensure};
use spinfix::msg_type::EXECUTION_REPORT;
use spinfix::tag::{CL_ORD_ID, ORD_STATUS, TEXT};
use spinfix::{Escaped, Histogram, Message, Outbox, SendError, SessionId};

use super::order::Order;
use super::outcome::{histogram, record};

/// The start of every benchmark ClOrdID, including those of earlier runs.
pub const ID_PREFIX: &str = "SFB";
/// Limits the sends, so that the loop still reads answers while many orders are due.
const SENDS_PER_TURN: usize = 64;
const ORD_STATUS_REJECTED: &[u8] = b"8";

#[derive(Clone, Copy)]
pub struct Load {
    /// How many orders are timed.
    pub orders: u64,
    /// How many untimed orders are sent first.
    pub warmup: u64,
    /// The most orders that may be unanswered at once.
    pub window: u64,
    /// Orders per second. Without a rate, each order is due as soon as the window has room.
    pub rate: Option<u64>,
}

impl Load {
    pub fn total(self) -> u64 {
        self.warmup + self.orders
    }

    /// When an order is due, from the start. This depends only on its number, so a stall does not shift the
    /// schedule.
    fn due_after(self, number: u64) -> Option<Duration> {
        self.rate.map(|rate| Duration::from_secs(number) / u32::try_from(rate).unwrap_or(u32::MAX))
    }
}

pub struct RoundTrips {
    /// Round trips from when each order was due.
    pub from_intended: Histogram<u64>,
    /// Round trips from when each order was handed to the gateway.
    pub from_actual: Histogram<u64>,
    /// When the first timed order was due.
    pub began: Instant,
    /// When the last answer came.
    pub ended: Instant,
}

#[derive(Clone, Copy)]
struct OpenOrder {
    number: u64,
    due: Instant,
    sent: Instant,
}

pub struct Trader {
    session: SessionId,
    load: Load,
    order: Order,
    /// The last ClOrdID. Its first `prefix_len` bytes are the same for the whole run.
    id: String,
    prefix_len: usize,
    /// The unanswered orders, indexed by the order's number modulo the window.
    open: Vec<Option<OpenOrder>>,
    start: Option<Instant>,
    sent: u64,
    answered: u64,
    round_trips: RoundTrips,
}

impl Trader {
    pub fn new(session: SessionId, load: Load, order: &Order) -> anyhow::Result<Self> {
        // Unique for twelve days, and short enough for the 20 bytes that venues often allow in a ClOrdID.
        let tick =
            (SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() / 250) as u32;
        let mut id = format!("{ID_PREFIX}{tick:08X}");
        id.reserve(20);
        let now = Instant::now();
        Ok(Self {
            session,
            load,
            order: order.clone(),
            prefix_len: id.len(),
            id,
            open: vec![None; load.window as usize],
            start: None,
            sent: 0,
            answered: 0,
            round_trips: RoundTrips {
                from_intended: histogram()?,
                from_actual: histogram()?,
                began: now,
                ended: now,
            },
        })
    }

    pub fn answered(&self) -> u64 {
        self.answered
    }

    pub fn is_done(&self) -> bool {
        self.answered == self.load.total()
    }

    pub fn finish(self) -> RoundTrips {
        self.round_trips
    }

    /// The time until the next order is due, or `None` if an answer is outstanding.
    pub fn idle_time(&self) -> Option<Duration> {
        let due = self.start? + self.load.due_after(self.sent)?;
        due.checked_duration_since(Instant::now()).filter(|_| self.answered == self.sent)
    }

    pub fn send_due(&mut self, out: &mut Outbox<'_>) -> anyhow::Result<()> {
        for _ in 0..SENDS_PER_TURN {
            let number = self.sent;
            let slot = (number % self.load.window) as usize;
            if number == self.load.total() || self.open[slot].is_some() {
                break;
            }
            let now = Instant::now();
            let start = *self.start.get_or_insert(now);
            let due = self.load.due_after(number).map_or(now, |after| start + after);
            if due > now {
                break;
            }
            self.id.truncate(self.prefix_len);
            write!(self.id, "{number}")?;
            match self.order.send(&self.id, self.session, out) {
                Err(SendError::Full) => break,
                sent => sent.context("cannot send the order")?,
            }
            if number == self.load.warmup {
                self.round_trips.began = due;
            }
            self.open[slot] = Some(OpenOrder { number, due, sent: now });
            self.sent += 1;
        }
        Ok(())
    }

    /// The first ExecutionReport for an order is its answer.
    pub fn receive(&mut self, message: &Message<'_>) -> anyhow::Result<()> {
        let now = Instant::now();
        let Some(number) = self.number_of(message) else { return Ok(()) };
        ensure!(
            message.find(ORD_STATUS) != Some(ORD_STATUS_REJECTED),
            "the acceptor rejected an order: {}",
            Escaped(message.find(TEXT).unwrap_or(b"OrdStatus(39) is 8, with no Text(58)"))
        );
        let slot = &mut self.open[(number % self.load.window) as usize];
        let Some(open) = slot.take_if(|open| open.number == number) else { return Ok(()) };
        self.answered += 1;
        self.round_trips.ended = now;
        if number >= self.load.warmup {
            record(&mut self.round_trips.from_intended, now - open.due);
            record(&mut self.round_trips.from_actual, now - open.sent);
        }
        Ok(())
    }

    fn number_of(&self, message: &Message<'_>) -> Option<u64> {
        let id = message.find(CL_ORD_ID).filter(|_| message.msg_type() == EXECUTION_REPORT)?;
        str::from_utf8(id.strip_prefix(&self.id.as_bytes()[..self.prefix_len])?).ok()?.parse().ok()
    }
}

//! The client's strategy, which sends the next order when the previous one is filled.

use std::mem;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use spinfix::msg_type::NEW_ORDER_SINGLE;
use spinfix::tag::*;
use spinfix::{Decimal, Event, Message, Outbox, Reject, SessionId, Strategy};

/// Orders that are not measured.
const WARM_UP: usize = 2000;

pub struct Trader {
    /// Written in full at the start, so that no page fault is timed.
    round_trips: Vec<Duration>,
    filled: usize,
    sent_at: Instant,
    results: Sender<Vec<Duration>>,
}

impl Trader {
    pub fn new(orders: usize, results: Sender<Vec<Duration>>) -> Self {
        Self {
            round_trips: vec![Duration::MAX; WARM_UP + orders],
            filled: 0,
            sent_at: Instant::now(),
            results,
        }
    }

    fn order(&mut self, out: &mut Outbox<'_>) {
        let id = self.filled as u64;
        let now = out.now();
        self.sent_at = Instant::now();
        out.reply(NEW_ORDER_SINGLE, |order| {
            order.set(CL_ORD_ID, id).set(SYMBOL, "EURUSD").set(SIDE, '1').set(TRANSACT_TIME, now);
            order.set(ORDER_QTY, 100).set(ORD_TYPE, '2').set(PRICE, Decimal::new(10825, 4))
        });
    }
}

impl Strategy for Trader {
    fn on_message(&mut self, fill: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        self.round_trips[self.filled] = self.sent_at.elapsed();
        assert_eq!(fill.parse(CL_ORD_ID), Ok(self.filled as u64), "{fill:?} is not the last order's fill");
        self.filled += 1;
        if self.filled < self.round_trips.len() {
            self.order(out);
        } else {
            // The receiver is gone if the benchmark has timed out.
            let _ = self.results.send(mem::take(&mut self.round_trips).split_off(WARM_UP));
        }
        Ok(())
    }

    fn on_event(&mut self, _: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        if matches!(event, Event::Ready) && self.filled == 0 {
            self.order(out);
        }
    }
}

//! A strategy that sends orders.

use std::sync::mpsc::Sender;

use spinfix::msg_type::NEW_ORDER_SINGLE;
use spinfix::tag::*;
use spinfix::{Decimal, Event, Message, Outbox, Reject, SessionId, Strategy};

/// Keeps `window` orders open until `orders` are filled, and reports the ClOrdID of each fill.
pub struct Trader {
    orders: u32,
    window: u32,
    sent: u32,
    filled: u32,
    fills: Sender<u32>,
}

impl Trader {
    pub fn new(orders: u32, window: u32, fills: Sender<u32>) -> Self {
        Self { orders, window, sent: 0, filled: 0, fills }
    }

    /// Replies wait while the session is down, so no order is refused when the connection breaks.
    fn fill_window(&mut self, out: &mut Outbox<'_>) {
        while self.sent < self.orders.min(self.filled + self.window) {
            let id = self.sent + 1;
            let now = out.now();
            let order = out.reply(NEW_ORDER_SINGLE, |order| {
                order.set(CL_ORD_ID, id).set(HANDL_INST, '1').set(SYMBOL, "ACME").set(SIDE, '1');
                order.set(TRANSACT_TIME, now).set(ORDER_QTY, 100).set(ORD_TYPE, '2');
                order.set(PRICE, Decimal::new(125, 1))
            });
            order.token().expect("the ring holds a window of orders");
            self.sent = id;
        }
    }
}

impl Strategy for Trader {
    fn on_message(&mut self, fill: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        // The receiver is gone if the test has failed.
        let _ = self.fills.send(fill.parse(CL_ORD_ID)?);
        self.filled += 1;
        self.fill_window(out);
        Ok(())
    }

    fn on_event(&mut self, _: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        if let Event::Ready = event {
            self.fill_window(out);
        }
    }
}

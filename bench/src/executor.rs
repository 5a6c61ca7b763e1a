//! The strategy that the benchmarks trade against.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use spinfix::msg_type::{EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix::tag::*;
use spinfix::{Message, Outbox, Reject, Strategy};

/// Fills every order. Clones share one count, and only one of them may run at a time.
#[derive(Clone, Default)]
pub struct CountingExecutor(Arc<Count>);

/// Aligned, so that it shares no cache line with what another core writes.
#[derive(Default)]
#[repr(align(128))]
struct Count(AtomicU64);

impl CountingExecutor {
    /// How many orders it and its clones have filled.
    pub fn handled(&self) -> u64 {
        self.0.0.load(Ordering::Relaxed)
    }
}

impl Strategy for CountingExecutor {
    fn on_message(&mut self, order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        if order.msg_type() != NEW_ORDER_SINGLE {
            return Err(Reject::unsupported_message_type());
        }
        let id = order.get(CL_ORD_ID)?;
        let symbol = order.get(SYMBOL)?;
        let side = order.get(SIDE)?;
        let quantity = order.get(ORDER_QTY)?;
        let price = order.get(PRICE)?;
        let number = self.handled() + 1;
        out.reply(EXECUTION_REPORT, |report| {
            report.set(ORDER_ID, number).set(CL_ORD_ID, id).set(EXEC_ID, number).set(EXEC_TYPE, 'F');
            report.set(ORD_STATUS, '2').set(SYMBOL, symbol).set(SIDE, side).set(LAST_QTY, quantity);
            report.set(LAST_PX, price).set(LEAVES_QTY, 0).set(CUM_QTY, quantity).set(AVG_PX, price)
        });
        // A plain store: an atomic add would stall the loop until the client, which polls the count, released the
        // cache line.
        self.0.0.store(number, Ordering::Relaxed);
        Ok(())
    }
}

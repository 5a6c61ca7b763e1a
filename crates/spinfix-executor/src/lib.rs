//! Fills every order at once.

use spinfix::msg_type::{EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix::tag::*;
use spinfix::{ApplVerId, Message, Outbox, Reject, Strategy};

/// There is no market to take a market order's price from.
const NOMINAL_PRICE: &[u8] = b"100";

/// Answers a NewOrderSingle with one filled ExecutionReport.
pub struct Executor;

impl Strategy for Executor {
    fn on_message(&mut self, order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        if order.msg_type() != NEW_ORDER_SINGLE {
            return Err(Reject::unsupported_message_type());
        }
        let (id, symbol, side, quantity) =
            (order.get(CL_ORD_ID)?, order.get(SYMBOL)?, order.get(SIDE)?, order.get(ORDER_QTY)?);
        let price = order.find(PRICE).unwrap_or(NOMINAL_PRICE);
        let version = out.session(order.session()).appl_ver_id();
        let filled = out.reply(EXECUTION_REPORT, |report| {
            // The ids come from the message's, so a redelivered order is answered with the same ones.
            report.set_optional(POSS_RESEND, (order.deliveries() > 1).then_some(true));
            report.set(CL_ORD_ID, id).set(SYMBOL, symbol).set(SIDE, side).set(ORDER_QTY, quantity);
            report.set(ORDER_ID, order.id()).set(EXEC_ID, order.id());
            match version {
                ApplVerId::Fix40 => report.set(EXEC_TRANS_TYPE, '0'),
                ApplVerId::Fix41 | ApplVerId::Fix42 => {
                    report.set(EXEC_TRANS_TYPE, '0').set(EXEC_TYPE, '2').set(LEAVES_QTY, '0')
                }
                _ => report.set(EXEC_TYPE, 'F').set(LEAVES_QTY, '0'),
            };
            report
                .set(ORD_STATUS, '2')
                .set(LAST_QTY, quantity)
                .set(LAST_PX, price)
                .set(CUM_QTY, quantity)
                .set(AVG_PX, price)
        });
        // An empty value, where validation lets one through, cannot be sent back.
        match filled.token() {
            Err(spinfix::SendError::Write(spinfix::WriteError::Empty(tag))) => {
                Err(Reject::incorrect_value(tag))
            }
            _ => Ok(()),
        }
    }
}

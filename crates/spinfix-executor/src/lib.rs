//! Fills every order at once.

use spinfix::msg_type::{EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix::tag::*;
use spinfix::{ApplVerId, Message, Outbox, Reject, Strategy};

/// The fill price of a market order, since there is no real market.
const NOMINAL_PRICE: &[u8] = b"100";

/// Answers a NewOrderSingle with one filled ExecutionReport.
pub struct Executor;

impl Strategy for Executor {
    fn on_message(&mut self, order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        if order.msg_type() != NEW_ORDER_SINGLE {
            return Err(Reject::unsupported_message_type());
        }
        let id = order.get(CL_ORD_ID)?;
        let symbol = order.get(SYMBOL)?;
        let side = order.get(SIDE)?;
        let quantity = order.get(ORDER_QTY)?;
        let price = order.find(PRICE).unwrap_or(NOMINAL_PRICE);
        let version = out.session(order.session()).appl_ver_id();
        let filled = out.reply(EXECUTION_REPORT, |report| {
            // OrderID and ExecID come from the message id, so a redelivered order gets the same ones.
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
        // If validation let an empty value through, that value cannot be sent back.
        match filled.token() {
            Err(spinfix::SendError::Write(spinfix::WriteError::Empty(tag))) => {
                Err(Reject::incorrect_value(tag))
            }
            _ => Ok(()),
        }
    }
}

//! An embedded acceptor that fills limit orders at their price, until SIGINT or SIGTERM.
//!
//! `cargo run -p spinfix --example acceptor [CONFIG]`

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use spinfix::msg_type::{EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix::tag::*;
use spinfix::{Config, Decimal, Gateway, Message, Outbox, Reject, Strategy};

struct Venue;

impl Strategy for Venue {
    fn on_message(&mut self, order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        if order.msg_type() != NEW_ORDER_SINGLE {
            return Err(Reject::unsupported_message_type());
        }
        let id = order.get(CL_ORD_ID)?;
        let symbol = order.get(SYMBOL)?;
        let side = order.get(SIDE)?;
        let quantity: Decimal = order.parse(ORDER_QTY)?;
        let price: Decimal = order.parse(PRICE)?;
        if quantity <= Decimal::ZERO {
            return Err(Reject::incorrect_value(ORDER_QTY).with_text("the quantity must be above zero"));
        }
        out.reply(EXECUTION_REPORT, |report| {
            // After a crash, an order may be delivered again. Its report then has the same IDs, and PossResend=Y.
            report.set_optional(POSS_RESEND, (order.deliveries() > 1).then_some(true));
            report.set(ORDER_ID, order.id()).set(EXEC_ID, order.id()).set(CL_ORD_ID, id);
            report.set(EXEC_TYPE, 'F').set(ORD_STATUS, '2').set(SYMBOL, symbol).set(SIDE, side);
            report
                .set(LAST_QTY, quantity)
                .set(LAST_PX, price)
                .set(LEAVES_QTY, 0)
                .set(CUM_QTY, quantity)
                .set(AVG_PX, price)
        });
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    tracing_subscriber::fmt().init();
    let path = std::env::args()
        .nth(1)
        .unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/acceptor.toml").into());
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    let mut gateway = Gateway::builder(Config::load(path)?).strategy("venue", Venue).start()?;
    signals.forever().next();
    gateway.stop()?;
    let latencies = gateway.latencies().wire_to_strategy;
    println!("{} messages, wire-to-strategy p50 {} ns", latencies.len(), latencies.value_at_quantile(0.5));
    Ok(())
}

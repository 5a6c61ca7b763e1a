//! An embedded initiator that sends one order when its session is ready, prints the fill, and logs out.
//! Start the `acceptor` example first.
//!
//! `cargo run -p spinfix --example initiator [CONFIG]`

use std::sync::mpsc;

use spinfix::msg_type::{EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix::tag::*;
use spinfix::{Config, Decimal, Event, Gateway, Message, Outbox, Reject, SessionId, Strategy};

struct Buyer {
    has_ordered: bool,
    outcome: mpsc::Sender<String>,
}

impl Strategy for Buyer {
    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        let failure = match event {
            Event::Ready if !self.has_ordered => {
                self.has_ordered = true;
                let now = out.now();
                let sent = out.send(session, NEW_ORDER_SINGLE, |order| {
                    order
                        .set(CL_ORD_ID, now.unix_seconds())
                        .set(SYMBOL, "EURUSD")
                        .set(SIDE, '1')
                        .set(TRANSACT_TIME, now);
                    order.set(ORDER_QTY, 1000).set(ORD_TYPE, '2').set(PRICE, Decimal::new(10825, 4))
                });
                sent.err().map(|error| error.to_string())
            }
            Event::SendRefused(_, refusal) => Some(refusal.to_string()),
            Event::Rejected(_, reject) => Some(format!("the peer sent {reject:?}")),
            _ => None,
        };
        if let Some(failure) = failure {
            let _ = self.outcome.send(format!("the order failed: {failure}"));
        }
    }

    fn on_message(&mut self, report: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> {
        if report.msg_type() != EXECUTION_REPORT {
            return Err(Reject::unsupported_message_type());
        }
        let quantity: Decimal = report.parse(CUM_QTY)?;
        let price: Decimal = report.parse(AVG_PX)?;
        let _ = self.outcome.send(format!("bought {quantity} at {price}"));
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    tracing_subscriber::fmt().init();
    let path = std::env::args()
        .nth(1)
        .unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/initiator.toml").into());
    let (outcome, outcomes) = mpsc::channel();
    let mut gateway = Gateway::builder(Config::load(path)?)
        .strategy("buyer", Buyer { has_ordered: false, outcome })
        .start()?;
    println!("{}", outcomes.recv()?);
    Ok(gateway.stop()?)
}

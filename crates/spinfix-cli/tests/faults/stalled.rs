//! A strategy that stalls. The command offers no such strategy, so the test runs itself again as a gateway.

use std::process::Command;
use std::sync::mpsc::{self, Receiver, Sender};
use std::{env, io};

use spinfix::tag::CL_ORD_ID;
use spinfix::{Config, Gateway, Message, Outbox, Reject, Strategy};
use spinfix_executor::Executor;

use crate::healthy::{HealthySessions, ROUNDS, venue};
use crate::peers::Flood;
use crate::setup::log_on;

const AS_GATEWAY: &str = "SPINFIX_TEST_AS_GATEWAY";

#[test]
fn others_trade_despite_a_stalled_strategy() {
    if env::var_os(AS_GATEWAY).is_some() {
        return run_gateway();
    }
    let venue = venue(&["OPERATOR", "STALLED\nStrategy=stalling", "LATE\nStrategy=stalling"], "");
    let mut gateway = Command::new(env::current_exe().unwrap());
    gateway.args(["--exact", "stalled::others_trade_despite_a_stalled_strategy", "--nocapture"]);
    gateway.current_dir(venue.path()).env(AS_GATEWAY, "");
    let mut healthy = HealthySessions::start(gateway);
    let flood = Flood::start(log_on(healthy.address, "STALLED"));
    healthy.process.wait_for("the strategy stalls");
    healthy.trade_during(ROUNDS, || ());

    let mut late = log_on(healthy.address, "LATE");
    late.send_order("late");
    let mut operator = log_on(healthy.address, "OPERATOR");
    operator.send_order("release");
    flood.expect_every_fill();
    late.expect("35=8|11=late");
}

fn run_gateway() {
    tracing_subscriber::fmt().with_writer(io::stderr).init();
    let (release, released) = mpsc::channel();
    let builder = Gateway::builder(Config::load("venue.cfg").unwrap());
    let builder =
        builder.strategy("default", Releasing(release)).strategy("stalling", Stalling(Some(released)));
    builder.start().unwrap().wait().unwrap();
}

/// Holds its first order until it is released.
struct Stalling(Option<Receiver<()>>);

impl Strategy for Stalling {
    fn on_message(&mut self, order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        if let Some(released) = self.0.take() {
            eprintln!("the strategy stalls");
            released.recv().unwrap();
        }
        Executor.on_message(order, out)
    }
}

struct Releasing(Sender<()>);

impl Strategy for Releasing {
    fn on_message(&mut self, order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        if order.get(CL_ORD_ID)? == b"release" {
            self.0.send(()).unwrap();
        }
        Executor.on_message(order, out)
    }
}

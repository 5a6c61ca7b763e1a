//! `spinfix demo`: two gateways in one process, which log on and trade over loopback.

use std::io::{self, Write};
use std::time::Duration;

use spinfix::Role;

use crate::bench::{CoreAssignment, Load, Loopback, Monitor, Order};
use crate::table::LatencyTable;

const LOGONS: u64 = 100;
/// How long the demo may go without a Logon or a fill.
const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct DemoArgs {
    /// How many orders to send. Each is sent when the previous one is filled.
    #[arg(long, default_value_t = 50_000, value_parser = clap::value_parser!(u64).range(1..))]
    orders: u64,
    /// Do not pin or spin any thread, as on a host with one core.
    #[arg(long)]
    unpinned: bool,
}

pub fn main(arguments: &DemoArgs) -> anyhow::Result<()> {
    let cores = if arguments.unpinned { CoreAssignment::default() } else { CoreAssignment::available() };
    let mut out = io::stdout();
    writeln!(out, "{}\n{cores}\n", Loopback::DESCRIPTION)?;

    let monitor = Monitor::new(TIMEOUT)?;
    let mut harness = Loopback::default().start(cores, &monitor)?;
    harness.await_ready()?;
    for _ in 1..LOGONS {
        harness.log_on_again()?;
    }
    let one_by_one = Load { orders: arguments.orders, warmup: 0, window: 1, rate: None };
    let round_trips = harness.trade(one_by_one, &Order::default())?;
    harness.stop()?;

    let (at_client, at_venue) = harness.latencies();
    let mut rows = Vec::new();
    rows.extend(at_venue.iter().flat_map(|at_venue| LatencyTable::logon_rows(at_venue, Role::Acceptor)));
    rows.extend(LatencyTable::logon_rows(&at_client, Role::Initiator));
    rows.push(("order round trip", &round_trips.from_actual));
    if let Some(at_venue) = &at_venue {
        rows.push(("wire-to-strategy, acceptor", &at_venue.wire_to_strategy));
        rows.push(("strategy-to-wire, acceptor", &at_venue.strategy_to_wire));
    }
    Ok(write!(out, "{}", LatencyTable(rows))?)
}

//! `spinfix demo`: two gateways in one process, which log on and trade over loopback.

use std::io::{self, Write};
use std::time::Duration;

use spinfix::Role;

use crate::bench::{Cores, Load, Loopback, Order, Watch};
use crate::table::Table;

const LOGONS: u64 = 100;
/// How long the demo may go without a Logon or a fill.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Arguments {
    /// How many orders to send, each when the last one is filled.
    #[arg(long, default_value_t = 50_000, value_parser = clap::value_parser!(u64).range(1..))]
    orders: u64,
    /// Pin nothing and spin nowhere, as on a single core.
    #[arg(long)]
    unpinned: bool,
}

pub fn main(arguments: &Arguments) -> anyhow::Result<()> {
    let cores = if arguments.unpinned { Cores::default() } else { Cores::available() };
    let mut out = io::stdout();
    writeln!(out, "{}\n{cores}\n", Loopback::DESCRIPTION)?;

    let watch = Watch::new(PATIENCE)?;
    let mut rig = Loopback::default().start(cores, &watch)?;
    rig.await_ready()?;
    for _ in 1..LOGONS {
        rig.log_on_again()?;
    }
    let one_by_one = Load { orders: arguments.orders, warmup: 0, window: 1, rate: None };
    let traded = rig.trade(one_by_one, &Order::default())?;
    rig.stop()?;

    let (at_client, at_venue) = rig.latencies();
    let mut rows = Vec::new();
    rows.extend(at_venue.iter().flat_map(|at_venue| Table::logon_rows(at_venue, Role::Acceptor)));
    rows.extend(Table::logon_rows(&at_client, Role::Initiator));
    rows.push(("order round trip", &traded.from_actual));
    if let Some(at_venue) = &at_venue {
        rows.push(("wire-to-strategy, acceptor", &at_venue.wire_to_strategy));
        rows.push(("strategy-to-wire, acceptor", &at_venue.strategy_to_wire));
    }
    Ok(write!(out, "{}", Table(rows))?)
}

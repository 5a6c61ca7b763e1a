//! The first order after a quiet time, with and without `WarmUp`.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::client::Client;
use crate::gateway::{BenchGateway, TRADER, session};
use crate::options::Options;
use crate::rounds::{Case, Rounds};

const BUSY_ORDERS: u32 = 1000;

pub fn run(options: &Options) -> Result<()> {
    let quiet = Duration::from_millis(options.quiet_ms.into());
    println!("cold: round trip of the first order after {quiet:?} of quiet");
    let mut busy = Rounds::default();
    let rounds = Rounds::alternate(options.rounds.unwrap_or(7), |case| {
        let section = format!("[gateway]\nwarm_up = {}\n", case == Case::Variant);
        let gateway = BenchGateway::start(options, &(section + &session(TRADER, "")))?;
        let mut trader = gateway.log_on(TRADER)?;
        trader.warm_up()?;
        busy.push(case, trader.orders(BUSY_ORDERS)?);
        (0..options.orders.unwrap_or(3)).map(|_| order_after(&mut trader, quiet)).collect()
    })?;
    rounds.print_heading("WarmUp=N", "WarmUp=Y");
    rounds.print("p50", 0.5, None);
    rounds.print("worst of a run", 1.0, None);
    busy.print("p50 when busy", 0.5, None);
    Ok(())
}

fn order_after(trader: &mut Client, quiet: Duration) -> Result<f64> {
    let start = Instant::now();
    // Spinning keeps the client's core awake, and checks that `WarmUp` sends nothing.
    while start.elapsed() < quiet {
        ensure!(trader.read()?.is_empty(), "the gateway sent something during the quiet time");
    }
    trader.order()
}

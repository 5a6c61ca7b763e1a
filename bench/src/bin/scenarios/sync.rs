//! What syncing the journal costs an order, and a burst of them.

use std::time::Instant;

use anyhow::Result;

use crate::Options;
use crate::client::{Client, ORDERS_IN_FLIGHT};
use crate::rounds::{Case, Rounds, Turn};
use crate::venue::{Venue, session};

const UNSYNCED: &str = "UNSYNCED";
const SYNCED: &str = "SYNCED";
/// Untimed at the start of a turn, while the loop takes to the other socket.
const LEAD_IN_ORDERS: u32 = 100;
/// How many more orders a turn of bursts has than one of single orders.
const BURST_FACTOR: u32 = 10;

pub fn run(options: &Options) -> Result<()> {
    let interval_ms = options.sync_interval_ms;
    println!("sync: order round trip with a sync every {interval_ms} ms");
    // A turn must span several intervals.
    compare(
        options,
        "interval",
        &format!("file_store_sync_interval = {}", f64::from(interval_ms) / 1e3),
        30_000,
    )?;
    println!("sync: order round trip with a sync before each delivery and each send");
    compare(options, "always", "file_store_sync = true", 500)
}

fn compare(options: &Options, mode: &str, keys: &str, orders: u32) -> Result<()> {
    let venue = Venue::start(options, &(session(UNSYNCED, "") + &session(SYNCED, keys)))?;
    let (mut unsynced, mut synced) = (venue.log_on(UNSYNCED)?, venue.log_on(SYNCED)?);
    [&mut unsynced, &mut synced].into_iter().for_each(|client| client.reserve(64 << 10));
    let (orders, mut bursts) = (options.orders.unwrap_or(orders), Rounds::default());
    let rounds = Rounds::alternate(options.rounds.unwrap_or(7), |case| {
        let client = if case == Case::Quiet { &mut unsynced } else { &mut synced };
        client.orders(LEAD_IN_ORDERS)?;
        let turn = client.orders(orders)?;
        bursts
            .push(case, time_bursts(client, orders.saturating_mul(BURST_FACTOR).div_ceil(ORDERS_IN_FLIGHT))?);
        Ok(turn)
    })?;
    rounds.print_head("none", mode);
    rounds.print("p50", 0.5, None);
    rounds.print("p99", 0.99, None);
    rounds.print("p99.9", 0.999, None);
    bursts.print(&format!("burst of {ORDERS_IN_FLIGHT}, p50"), 0.5, None);
    bursts.print(&format!("burst of {ORDERS_IN_FLIGHT}, p99"), 0.99, None);
    Ok(())
}

/// The microseconds from writing each burst to having checked its last report.
fn time_bursts(client: &mut Client, count: u32) -> Result<Turn> {
    let mut burst = || {
        let start = Instant::now();
        client.pipeline(ORDERS_IN_FLIGHT)?;
        Ok(start.elapsed().as_secs_f64() * 1e6)
    };
    (0..count).map(|_| burst()).collect()
}

//! The cost of syncing the journal, for single orders and for bursts.

use std::time::Instant;

use anyhow::Result;

use crate::client::{Client, ORDERS_IN_FLIGHT};
use crate::gateway::{BenchGateway, session};
use crate::options::Options;
use crate::rounds::{Case, Latencies, Rounds};

const UNSYNCED: &str = "UNSYNCED";
const SYNCED: &str = "SYNCED";
/// Untimed orders at the start of a run, while the loop makes this run's socket hot.
const LEAD_IN_ORDERS: u32 = 100;
/// A run of bursts has this many times the orders of a run of single orders.
const BURST_FACTOR: u32 = 10;

pub fn run(options: &Options) -> Result<()> {
    let interval_ms = options.sync_interval_ms;
    println!("sync: order round trip with a sync every {interval_ms} ms");
    // A run must span several intervals.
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
    let gateway = BenchGateway::start(options, &(session(UNSYNCED, "") + &session(SYNCED, keys)))?;
    let mut unsynced = gateway.log_on(UNSYNCED)?;
    let mut synced = gateway.log_on(SYNCED)?;
    unsynced.reserve(64 << 10);
    synced.reserve(64 << 10);
    let orders = options.orders.unwrap_or(orders);
    let mut bursts = Rounds::default();
    let rounds = Rounds::alternate(options.rounds.unwrap_or(7), |case| {
        let client = if case == Case::Baseline { &mut unsynced } else { &mut synced };
        client.orders(LEAD_IN_ORDERS)?;
        let latencies = client.orders(orders)?;
        bursts
            .push(case, time_bursts(client, orders.saturating_mul(BURST_FACTOR).div_ceil(ORDERS_IN_FLIGHT))?);
        Ok(latencies)
    })?;
    rounds.print_heading("none", mode);
    rounds.print("p50", 0.5, None);
    rounds.print("p99", 0.99, None);
    rounds.print("p99.9", 0.999, None);
    bursts.print(&format!("burst of {ORDERS_IN_FLIGHT}, p50"), 0.5, None);
    bursts.print(&format!("burst of {ORDERS_IN_FLIGHT}, p99"), 0.99, None);
    Ok(())
}

/// The microseconds from writing each burst to having checked its last report.
fn time_bursts(client: &mut Client, count: u32) -> Result<Latencies> {
    let mut burst = || {
        let start = Instant::now();
        client.pipeline(ORDERS_IN_FLIGHT)?;
        Ok(start.elapsed().as_secs_f64() * 1e6)
    };
    (0..count).map(|_| burst()).collect()
}

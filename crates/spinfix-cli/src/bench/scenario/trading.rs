//! The scenarios that send orders.

use super::{Bench, Sizes};
use crate::bench::loopback::Loopback;
use crate::bench::outcome::{Measured, Rows, ScenarioOutcome};
use crate::bench::trader::{Load, RoundTrips};

pub fn round_trip(bench: &Bench) -> anyhow::Result<ScenarioOutcome> {
    let Sizes { orders, warmup, window, rate, .. } = bench.sizes;
    let load = Load { orders, warmup, window, rate: Some(rate) };
    let (round_trips, achieved) = trade(bench, load)?;
    let mut rows = Rows::default();
    rows.add("from-intended-send", &round_trips.from_intended)?;
    rows.add("from-actual-send", &round_trips.from_actual)?;
    let mut summary = format!("{orders} orders at {rate} a second");
    if achieved < rate - rate / 20 {
        summary += &format!(", of which only {achieved} a second were answered");
    }
    let figures = [figures(load, achieved), vec![("rate", rate)]].concat();
    Ok(ScenarioOutcome::Measured(Measured { summary, figures, rows }))
}

pub fn throughput(bench: &Bench) -> anyhow::Result<ScenarioOutcome> {
    let Sizes { burst: orders, warmup, window, .. } = bench.sizes;
    let load = Load { orders, warmup, window, rate: None };
    let (round_trips, achieved) = trade(bench, load)?;
    let mut rows = Rows::default();
    rows.add("from-actual-send", &round_trips.from_actual)?;
    let summary =
        format!("{achieved} orders a second answered, over {orders} orders with up to {window} open");
    Ok(ScenarioOutcome::Measured(Measured { summary, figures: figures(load, achieved), rows }))
}

/// Also returns the number of orders answered per second.
fn trade(bench: &Bench, load: Load) -> anyhow::Result<(RoundTrips, u64)> {
    bench.monitor.set_length(load.total());
    let mut harness = bench.log_on(&Loopback::default())?;
    let round_trips = harness.trade(load, &bench.order)?;
    harness.stop()?;
    let seconds = round_trips.ended.saturating_duration_since(round_trips.began).as_secs_f64();
    Ok((round_trips, (load.orders as f64 / seconds).round() as u64))
}

fn figures(load: Load, achieved: u64) -> Vec<(&'static str, u64)> {
    vec![
        ("orders", load.orders),
        ("warmup", load.warmup),
        ("window", load.window),
        ("orders_per_second", achieved),
    ]
}

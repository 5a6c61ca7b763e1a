//! Orders and their answers.

use super::Bench;
use crate::bench::arguments::Sizes;
use crate::bench::loopback::Loopback;
use crate::bench::outcome::{Measured, Outcome, Rows};
use crate::bench::trader::{Load, Traded};

pub fn round_trip(bench: &Bench) -> anyhow::Result<Outcome> {
    let Sizes { orders, warmup, window, rate, .. } = bench.sizes;
    let load = Load { orders, warmup, window, rate: Some(rate) };
    let (traded, achieved) = trade(bench, load)?;
    let mut rows = Rows::default();
    rows.add("from-intended-send", &traded.from_intended)?;
    rows.add("from-actual-send", &traded.from_actual)?;
    let mut summary = format!("{orders} orders at {rate} a second");
    if achieved < rate - rate / 20 {
        summary += &format!(", of which only {achieved} a second were answered");
    }
    let figures = [figures(load, achieved), vec![("rate", rate)]].concat();
    Ok(Outcome::Measured(Measured { summary, figures, rows }))
}

pub fn throughput(bench: &Bench) -> anyhow::Result<Outcome> {
    let Sizes { burst: orders, warmup, window, .. } = bench.sizes;
    let load = Load { orders, warmup, window, rate: None };
    let (traded, achieved) = trade(bench, load)?;
    let mut rows = Rows::default();
    rows.add("from-actual-send", &traded.from_actual)?;
    let summary =
        format!("{achieved} orders a second answered, over {orders} orders with up to {window} open");
    Ok(Outcome::Measured(Measured { summary, figures: figures(load, achieved), rows }))
}

/// Also returns how many orders were answered in a second.
fn trade(bench: &Bench, load: Load) -> anyhow::Result<(Traded, u64)> {
    bench.watch.bar.set_length(load.total());
    let mut rig = bench.log_on(&Loopback::default())?;
    let traded = rig.trade(load, &bench.order)?;
    rig.stop()?;
    let seconds = traded.ended.saturating_duration_since(traded.began).as_secs_f64();
    Ok((traded, (load.orders as f64 / seconds).round() as u64))
}

fn figures(load: Load, achieved: u64) -> Vec<(&'static str, u64)> {
    vec![
        ("orders", load.orders),
        ("warmup", load.warmup),
        ("window", load.window),
        ("orders_per_second", achieved),
    ]
}

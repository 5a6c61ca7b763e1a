//! The latency that the rings add. One thread is both client and strategy, so two cores are enough.

use anyhow::{Context, Result};
use spinfix::Placement;
use spinfix_bench::executor::CountingExecutor;

use crate::client::spin_until;
use crate::gateway::{BenchGateway, session};
use crate::options::Options;
use crate::rounds::{Case, Rounds, Target};

const INLINE: &str = "INLINE";
const POLLED: &str = "POLLED";
/// Untimed orders at the start of a run, while the loop makes this run's socket hot.
const LEAD_IN_ORDERS: u32 = 100;

pub fn run(options: &Options) -> Result<()> {
    println!("rings: order round trip with the strategy through the rings");
    // One gateway has both strategies, so that runs can be short and close together.
    let sections = session(INLINE, "strategy = 'inline'") + &session(POLLED, "strategy = 'polled'");
    let inline_executor = CountingExecutor::default();
    let mut polled_executor = CountingExecutor::default();
    let mut gateway = BenchGateway::start_with(options, &sections, |builder| {
        builder.strategy_at("inline", inline_executor.clone(), Placement::inline()).polled_strategy("polled")
    })?;
    let mut rings = gateway.take_rings("polled").context("the strategy has no rings")?;
    let mut inline = gateway.log_on(INLINE)?;
    let mut polled = gateway.log_on(POLLED)?;

    // In both cases the client spins on memory until the order is handled, and only then on its socket.
    let mut order = |case| match case {
        Case::Baseline => {
            let before = inline_executor.handled();
            inline.order_with(|| spin_until("the inline strategy", || Ok(inline_executor.handled() > before)))
        }
        Case::Variant => {
            let before = polled_executor.handled();
            polled.order_with(|| {
                spin_until("the ring", || {
                    Ok(rings.poll(&mut polled_executor) > 0 && polled_executor.handled() > before)
                })
            })
        }
    };
    let rounds = Rounds::alternate(options.rounds.unwrap_or(101), |case| {
        for _ in 0..LEAD_IN_ORDERS {
            order(case)?;
        }
        (0..options.orders.unwrap_or(1000)).map(|_| order(case)).collect()
    })?;
    rounds.print_heading("inline", "rings");
    rounds.print("p50", 0.5, Some(Target::AddedNanos(400.0)));
    rounds.print("p99", 0.99, None);
    Ok(())
}

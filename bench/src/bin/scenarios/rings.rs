//! What the rings add, with one thread as both client and strategy so that two cores are enough.

use anyhow::{Context, Result};
use spinfix::Placement;
use spinfix_bench::executor::Executor;

use crate::Options;
use crate::client::spin_until;
use crate::rounds::{Case, Rounds, Target};
use crate::venue::{Venue, session};

const INLINE: &str = "INLINE";
const POLLED: &str = "POLLED";
/// Untimed at the start of a turn, while the loop takes to the other socket.
const LEAD_IN_ORDERS: u32 = 100;

pub fn run(options: &Options) -> Result<()> {
    println!("rings: order round trip with the strategy behind the rings");
    // One gateway has both, so that turns can be short and close together.
    let sections = session(INLINE, "strategy = 'inline'") + &session(POLLED, "strategy = 'polled'");
    let (inline_executor, mut polled_executor) = (Executor::default(), Executor::default());
    let mut venue = Venue::start_with(options, &sections, |builder| {
        builder.strategy_at("inline", inline_executor.clone(), Placement::inline()).polled_strategy("polled")
    })?;
    let mut rings = venue.gateway.take_rings("polled").context("the strategy has no rings")?;
    let (mut inline, mut polled) = (venue.log_on(INLINE)?, venue.log_on(POLLED)?);

    // In both cases the client spins on memory until the order is handled, and only then on its socket.
    let mut order = |case| match case {
        Case::Quiet => {
            let before = inline_executor.handled();
            inline.order_with(|| spin_until("the inline strategy", || Ok(inline_executor.handled() > before)))
        }
        Case::Disturbed => {
            let before = polled_executor.handled();
            polled.order_with(|| {
                spin_until("the ring", || {
                    Ok(rings.poll(&mut polled_executor) > 0 && polled_executor.handled() > before)
                })
            })
        }
    };
    let rounds = Rounds::alternate(options.rounds.unwrap_or(101), |case| {
        (0..LEAD_IN_ORDERS).try_for_each(|_| order(case).map(drop))?;
        (0..options.orders.unwrap_or(1000)).map(|_| order(case)).collect()
    })?;
    rounds.print_head("inline", "rings");
    rounds.print("p50", 0.5, Some(Target::AddedNanos(400.0)));
    rounds.print("p99", 0.99, None);
    Ok(())
}

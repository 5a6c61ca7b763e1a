//! An order's round trip from spinfix to spinfix over one veth pair: AF_XDP against kernel TCP.
//!
//! Run as root with `cargo run --release -p spinfix-bench --features xdp --bin xdp`.

mod testbed;
mod trader;

use anyhow::{Context, bail};
use clap::Parser;
use spinfix_bench::stats::{median, percentile};
use spinfix_test_support::netns::Network;

use crate::testbed::{Stack, Testbed};

/// The target: the largest ratio of AF_XDP's p50 to kernel TCP's.
const TARGET: f64 = 0.6;

/// Measures an order's round trip over veth, alternating between AF_XDP and kernel TCP. It needs root and two
/// cores.
#[derive(Parser)]
struct Arguments {
    /// The number of rounds, each with one run on each stack.
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// The number of timed orders in a run. Each is sent when the previous one is filled.
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(1..))]
    orders: u32,
}

fn main() -> anyhow::Result<()> {
    let Arguments { rounds, orders } = Arguments::parse();
    let [.., venue_core, client_core] = core_affinity::get_core_ids().unwrap_or_default()[..] else {
        bail!("the two loops both spin, and need a core each");
    };
    let testbed = Testbed::new(
        Network::try_direct().context("cannot make the veth pair")?,
        venue_core.id,
        client_core.id,
    );
    println!("FIX.4.4 over veth, with journals, validation and inline strategies on both sides.");
    println!("The loops spin on cores {} and {}. Times are in µs.\n", venue_core.id, client_core.id);

    println!("round  kernel p50  AF_XDP p50  ratio");
    let mut all_kernel = Vec::new();
    let mut all_xdp = Vec::new();
    let mut ratios = Vec::new();
    for round in 1..=rounds {
        let run = |stack| testbed.run(stack, orders as usize);
        // The stack that goes first alternates, so that a steady drift favours neither.
        let (kernel, xdp) = if round % 2 == 1 {
            (run(Stack::Kernel)?, run(Stack::Xdp)?)
        } else {
            let xdp = run(Stack::Xdp)?;
            (run(Stack::Kernel)?, xdp)
        };
        let kernel_p50 = percentile(&kernel, 0.5);
        let xdp_p50 = percentile(&xdp, 0.5);
        println!("{round:>5}  {kernel_p50:>10.2}  {xdp_p50:>10.2}  {:>5.2}", xdp_p50 / kernel_p50);
        ratios.push(xdp_p50 / kernel_p50);
        all_kernel.extend(kernel);
        all_xdp.extend(xdp);
    }

    println!("\n{:<10}  {:>8}  {:>8}", "all rounds", "p50", "p99");
    for (name, times) in [("kernel TCP", &all_kernel), ("AF_XDP", &all_xdp)] {
        println!("{name:<10}  {:>8.2}  {:>8.2}", percentile(times, 0.5), percentile(times, 0.99));
    }
    let median = median(&ratios);
    let low = percentile(&ratios, 0.0);
    let high = percentile(&ratios, 1.0);
    let verdict = if median <= TARGET { "met" } else { "missed" };
    println!(
        "\nThe median ratio is {median:.3} ({low:.2} to {high:.2}). The target of at most {TARGET} is {verdict}."
    );
    Ok(())
}

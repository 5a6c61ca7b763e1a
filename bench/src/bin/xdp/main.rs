//! An order's round trip from spinfix to spinfix over one veth pair: AF_XDP against kernel TCP.
//!
//! Run as root with `cargo run --release -p spinfix-bench --features xdp --bin xdp`.

mod trader;
mod turn;

use anyhow::{Context, bail};
use clap::Parser;
use spinfix_bench::stats::{median, percentile};
use spinfix_test_support::netns::Network;

use crate::turn::{Link, Stack};

/// The most that AF_XDP's p50 should be, as a share of kernel TCP's.
const TARGET: f64 = 0.6;

/// Measures an order's round trip over veth, on AF_XDP and on kernel TCP in turns. It needs root and two cores.
#[derive(Parser)]
struct Arguments {
    /// How many rounds, each with one turn on either stack.
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// How many orders are measured in a turn, each sent when the last one is filled.
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(1..))]
    orders: u32,
}

fn main() -> anyhow::Result<()> {
    let Arguments { rounds, orders } = Arguments::parse();
    let [.., venue_core, client_core] = core_affinity::get_core_ids().unwrap_or_default()[..] else {
        bail!("two loops spin, which takes two cores");
    };
    let link =
        Link::new(Network::try_direct().context("cannot make the veth pair")?, venue_core.id, client_core.id);
    println!("FIX.4.4 over veth, with journals, validation and inline strategies on both sides.");
    println!("The loops spin on cores {} and {}. Times are in µs.\n", venue_core.id, client_core.id);

    println!("round  kernel p50  AF_XDP p50  ratio");
    let (mut all_kernel, mut all_xdp, mut ratios) = (Vec::new(), Vec::new(), Vec::new());
    for round in 1..=rounds {
        let turn = |stack| link.turn(stack, orders as usize);
        // Neither always goes first, so a machine that drifts favours neither.
        let (kernel, xdp) = if round % 2 == 1 {
            (turn(Stack::Kernel)?, turn(Stack::Xdp)?)
        } else {
            let xdp = turn(Stack::Xdp)?;
            (turn(Stack::Kernel)?, xdp)
        };
        let (kernel_p50, xdp_p50) = (percentile(&kernel, 0.5), percentile(&xdp, 0.5));
        println!("{round:>5}  {kernel_p50:>10.2}  {xdp_p50:>10.2}  {:>5.2}", xdp_p50 / kernel_p50);
        ratios.push(xdp_p50 / kernel_p50);
        all_kernel.extend(kernel);
        all_xdp.extend(xdp);
    }

    println!("\n{:<10}  {:>8}  {:>8}", "all rounds", "p50", "p99");
    for (name, times) in [("kernel TCP", &all_kernel), ("AF_XDP", &all_xdp)] {
        println!("{name:<10}  {:>8.2}  {:>8.2}", percentile(times, 0.5), percentile(times, 0.99));
    }
    let (least, median, most) = (percentile(&ratios, 0.0), median(&ratios), percentile(&ratios, 1.0));
    let verdict = if median <= TARGET { "met" } else { "missed" };
    println!(
        "\nThe median ratio is {median:.3} ({least:.2} to {most:.2}). The target of at most {TARGET} is {verdict}."
    );
    Ok(())
}

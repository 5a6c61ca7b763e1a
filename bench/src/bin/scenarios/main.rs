//! Measures how load and settings affect an order's round trip.
//!
//! A machine's base latency drifts, so each round of a scenario runs both a baseline and a variant. The result is
//! the median of the per-round ratios or differences.

mod client;
mod cold;
mod gateway;
mod host;
mod idle;
mod large;
mod options;
mod raw_message;
mod resend;
mod rings;
mod rounds;
mod segments;
mod storm;
mod sync;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};

use crate::options::{Options, Scenario};

fn main() -> Result<()> {
    let options = Options::parse();
    ensure!(
        options.loop_core != options.client_core,
        "the loop and the client both spin, and need a core each"
    );
    spinfix_test_support::file_limit::raise_file_limit();
    let chosen = if options.scenarios.is_empty() { Scenario::value_variants() } else { &options.scenarios };
    for scenario in chosen {
        let run = match scenario {
            Scenario::Idle => idle::run,
            Scenario::Storm => storm::run,
            Scenario::Rings => rings::run,
            Scenario::Segments => segments::run,
            Scenario::Resend => resend::run,
            Scenario::Cold => cold::run,
            Scenario::Sync => sync::run,
            Scenario::Large => large::run,
        };
        run(&options).with_context(|| format!("the scenario {scenario:?} failed"))?;
        println!();
    }
    Ok(())
}

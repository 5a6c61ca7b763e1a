//! What a disturbance costs an order's round trip.
//!
//! A machine's base latency drifts, so each scenario takes a quiet and a disturbed case in turns, and its
//! result is the median of the rounds' ratios or differences.

mod client;
mod cold;
mod frame;
mod host;
mod idle;
mod large;
mod resend;
mod rings;
mod rounds;
mod segments;
mod storm;
mod sync;
mod venue;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum, value_parser};

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Scenario {
    /// Orders beside idle sessions, and the memory that those take
    // First, so that the memory is not that of the other scenarios.
    Idle,
    /// Orders during a storm of Argon2 logons
    Storm,
    /// A strategy behind the rings, against one inline
    Rings,
    /// Orders across changes of journal segment
    Segments,
    /// Orders during another session's resend
    Resend,
    /// The first order after a quiet time, with and without WarmUp
    Cold,
    /// Orders and bursts in each sync mode, on the disk that holds TMPDIR
    Sync,
    /// Opening a large journal under TMPDIR, and the memory that resending all of it takes
    Large,
}

/// Measures what disturbances cost an order's round trip through an embedded gateway. Needs two idle cores.
#[derive(Parser)]
struct Options {
    /// The scenarios to run [default: all]
    #[arg(value_name = "NAME")]
    scenarios: Vec<Scenario>,
    /// The core of the gateway's loop
    #[arg(long, default_value_t = 1)]
    loop_core: usize,
    /// The core of the client
    #[arg(long, default_value_t = 0)]
    client_core: usize,
    /// Rounds, each with a turn of both cases [default: by scenario]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    rounds: Option<u32>,
    /// Timed orders in a turn that no disturbance sets the length of [default: by scenario]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    orders: Option<u32>,
    /// storm: the sessions that log on at once
    #[arg(long, default_value_t = 200, value_parser = value_parser!(u32).range(1..))]
    logons: u32,
    /// idle: the sessions that are logged on and silent
    #[arg(long, default_value_t = 1000)]
    idle_sessions: u32,
    /// segments: the size of the small segments
    #[arg(long, default_value_t = 256)]
    segment_kib: u32,
    /// resend: the messages that are resent
    #[arg(long, default_value_t = 1_000_000, value_parser = value_parser!(u32).range(1..))]
    resent: u32,
    /// cold: the quiet time before each order
    #[arg(long, default_value_t = 1000)]
    quiet_ms: u32,
    /// sync: FileStoreSyncInterval
    #[arg(long, default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    sync_interval_ms: u32,
    /// large: the size of the journal
    #[arg(long, default_value_t = 1024, value_parser = value_parser!(u32).range(1..=500_000))]
    journal_mib: u32,
}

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

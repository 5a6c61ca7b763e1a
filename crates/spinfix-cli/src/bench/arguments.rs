//! The flags, and their defaults for the built-in acceptor and for an external one.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{ValueEnum, value_parser};

use super::cores::CoreFlags;
use super::order::Order;
use super::scenario::{Scenario, Sizes};

const MAX_ORDERS: u64 = 1_000_000_000;
/// The limit for counts where each item needs memory or descriptors.
const MAX_COUNT: u64 = 100_000;

#[derive(clap::Args)]
#[command(after_help = "Where two defaults are given, the second applies with --config.")]
pub struct BenchArgs {
    /// Measure the acceptor that this file's initiators connect to. This SENDS REAL ORDERS and cancels none:
    /// use a test session. The session's real journal is used, as by `spinfix run`.
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// What to measure, separated by commas [default: all]
    #[arg(short, long = "scenario", value_name = "NAME", value_enum, value_delimiter = ',')]
    scenarios: Vec<Scenario>,
    /// Write the results as JSON. `-` writes them to standard output instead of the tables.
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Write an HdrHistogram log for each scenario into this folder, for `spinfix report`.
    #[arg(long, value_name = "FOLDER")]
    pub hlog: Option<PathBuf>,
    /// Give up after this long without a Logon or an answer.
    #[arg(long, value_name = "SECONDS", default_value_t = 10, value_parser = one_to(3600))]
    timeout: u64,

    /// Fresh starts in logon-cold [default: 20 or 3]
    #[arg(long, value_name = "N", value_parser = one_to(MAX_COUNT), help_heading = "Counts")]
    starts: Option<u64>,
    /// Logons in each of logon-warm, logon-gap and logon-tls [default: 200 or 5]
    #[arg(long, value_name = "N", value_parser = one_to(MAX_COUNT), help_heading = "Counts")]
    logons: Option<u64>,
    /// Orders lost before each Logon of logon-gap.
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = one_to(MAX_COUNT), help_heading = "Counts")]
    gap: u64,
    /// Sessions in logon-many. With --config, the file's sessions are used.
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = one_to(10_000), help_heading = "Counts")]
    #[arg(conflicts_with = "config")]
    sessions: u64,
    /// Orders per second in round-trip [default: 10000 or 100]
    #[arg(long, value_name = "N", value_parser = one_to(MAX_ORDERS), help_heading = "Counts")]
    rate: Option<u64>,
    /// Orders timed in round-trip [default: 50000 or 500]
    #[arg(long, value_name = "N", value_parser = one_to(MAX_ORDERS), help_heading = "Counts")]
    orders: Option<u64>,
    /// Orders timed in throughput [default: 200000 or 1000]
    #[arg(long, value_name = "N", value_parser = one_to(MAX_ORDERS), help_heading = "Counts")]
    burst: Option<u64>,
    /// Untimed orders sent first, in round-trip and throughput [default: 5000 or 0]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(..=MAX_ORDERS), help_heading = "Counts")]
    warmup: Option<u64>,
    /// The most orders that may be unanswered at once [default: 256 or 32]
    #[arg(long, value_name = "N", value_parser = one_to(MAX_COUNT), help_heading = "Counts")]
    window: Option<u64>,

    #[command(flatten, next_help_heading = "Cores")]
    pub cores: CoreFlags,
    #[command(flatten, next_help_heading = "The order")]
    pub order: Order,
}

fn one_to(most: u64) -> RangedU64ValueParser {
    value_parser!(u64).range(1..=most)
}

impl BenchArgs {
    /// The counts, with defaults filled in. An external acceptor gets a light load by default.
    pub(super) fn sizes(&self) -> Sizes {
        let or = |given: Option<u64>, built_in, external| {
            given.unwrap_or(if self.config.is_some() { external } else { built_in })
        };
        Sizes {
            starts: or(self.starts, 20, 3),
            logons: or(self.logons, 200, 5),
            gap: self.gap,
            sessions: self.sessions,
            rate: or(self.rate, 10_000, 100),
            orders: or(self.orders, 50_000, 500),
            burst: or(self.burst, 200_000, 1000),
            warmup: or(self.warmup, 5000, 0),
            window: or(self.window, 256, 32),
        }
    }

    /// The chosen scenarios, each once and in a fixed order, so that the cold Logons come first.
    pub(super) fn scenarios(&self) -> impl Iterator<Item = Scenario> {
        let all = Scenario::value_variants().iter().copied();
        all.filter(|scenario| self.scenarios.is_empty() || self.scenarios.contains(scenario))
    }

    pub(super) fn timeout(&self) -> Duration {
        Duration::from_secs(self.timeout)
    }
}

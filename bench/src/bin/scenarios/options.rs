//! The command line.

use clap::{Parser, ValueEnum, value_parser};

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Scenario {
    /// Orders while many other sessions are idle, and the memory that those sessions use
    // First, so that the other scenarios do not inflate its memory figure.
    Idle,
    /// Orders during a storm of Argon2 logons
    Storm,
    /// A strategy through the rings, compared with one inline
    Rings,
    /// Orders across changes of journal segment
    Segments,
    /// Orders during another session's resend
    Resend,
    /// The first order after a quiet time, with and without WarmUp
    Cold,
    /// Orders and bursts in each sync mode, on the disk that holds TMPDIR
    Sync,
    /// Opening a large journal under TMPDIR, and the memory used to resend all of it
    Large,
}

/// Measures how load and settings affect an order's round trip through an embedded gateway. Needs two idle cores.
#[derive(Parser)]
pub struct Options {
    /// The scenarios to run [default: all]
    #[arg(value_name = "NAME")]
    pub scenarios: Vec<Scenario>,
    /// The core of the gateway's loop
    #[arg(long, default_value_t = 1)]
    pub loop_core: usize,
    /// The core of the client
    #[arg(long, default_value_t = 0)]
    pub client_core: usize,
    /// The number of rounds, each of which runs both cases [default: by scenario]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    pub rounds: Option<u32>,
    /// Timed orders in each run, unless it lasts as long as a storm or a resend [default: by scenario]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    pub orders: Option<u32>,
    /// storm: the sessions that log on at once
    #[arg(long, default_value_t = 200, value_parser = value_parser!(u32).range(1..))]
    pub logons: u32,
    /// idle: the sessions that are logged on and silent
    #[arg(long, default_value_t = 1000)]
    pub idle_sessions: u32,
    /// segments: the size of the small segments
    #[arg(long, default_value_t = 256)]
    pub segment_kib: u32,
    /// resend: the messages that are resent
    #[arg(long, default_value_t = 1_000_000, value_parser = value_parser!(u32).range(1..))]
    pub resent: u32,
    /// cold: the quiet time before each order
    #[arg(long, default_value_t = 1000)]
    pub quiet_ms: u32,
    /// sync: FileStoreSyncInterval
    #[arg(long, default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    pub sync_interval_ms: u32,
    /// large: the size of the journal
    #[arg(long, default_value_t = 1024, value_parser = value_parser!(u32).range(1..=500_000))]
    pub journal_mib: u32,
}

//! What must hold during any fault: a healthy session trades, a new one logs on, and memory does not grow.
//!
//! This command runs each fault for a minute, and prints the memory used:
//!
//! `SOAK_SECONDS=60 cargo test --workspace --test faults others_trade -- --nocapture`

use std::net::SocketAddr;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;

use crate::setup::env_number;
use crate::trader::Trader;
use crate::usage::{MIB, Memory, capped};

pub const ROUNDS: usize = 20;
const ORDERS_PER_ROUND: usize = 50;
const SOAK_PAUSE: Duration = Duration::from_millis(100);
const MAX_ANONYMOUS_GROWTH: u64 = MIB;
/// Total memory also includes code that runs for the first time, and up to three segments of each journal.
const MAX_TOTAL_GROWTH: u64 = 6 * MIB;

/// A venue with the healthy sessions GOOD and NEW, and those in `faulty`. The orders of GOOD fill several segments.
pub fn venue(faulty: &[&str], keys: &str) -> Venue {
    Venue::serving(&[&["GOOD", "NEW"], faulty].concat(), &format!("FileStoreSegmentSize=128KiB\n{keys}"))
}

/// A gateway under a memory cap, with its well-behaved peers.
pub struct HealthySessions {
    pub process: Process,
    pub address: SocketAddr,
    pub good: Trader,
    new: Trader,
    before: Memory,
}

impl HealthySessions {
    pub fn start(gateway: Command) -> Self {
        let mut process = Process::start(capped(gateway));
        let address = process.address();
        let mut good = Trader::new("GOOD");
        assert!(good.log_on(address));
        good.trade(ORDERS_PER_ROUND);
        Self { before: Memory::of(&process), process, address, good, new: Trader::new("NEW") }
    }

    /// Calls `fault` and then trades, for this many rounds or for `SOAK_SECONDS`, whichever is longer.
    pub fn trade_during(&mut self, rounds: usize, mut fault: impl FnMut()) {
        let end = Instant::now() + Duration::from_secs(env_number("SOAK_SECONDS").unwrap_or(0));
        let before = self.before;
        let mut peak = self.before;
        let mut round = 0;
        while round < rounds || Instant::now() < end {
            if round >= rounds {
                thread::sleep(SOAK_PAUSE);
            }
            fault();
            self.good.trade(ORDERS_PER_ROUND);
            assert!(self.new.log_on(self.address), "a new session could not log on in round {round}");
            self.new.trade(1);
            self.new.log_out();
            peak = peak.max(Memory::of(&self.process));
            round += 1;
        }
        let anonymous = peak.anonymous - before.anonymous;
        let total = peak.total - before.total;
        println!(
            "{}: {} orders and {round} Logons during the fault; RssAnon {} + {} KiB, RSS {} + {} KiB",
            thread::current().name().unwrap_or_default(),
            self.good.counts.orders,
            before.anonymous >> 10,
            anonymous >> 10,
            before.total >> 10,
            total >> 10,
        );
        assert!(anonymous <= MAX_ANONYMOUS_GROWTH && total <= MAX_TOTAL_GROWTH, "memory has grown");
    }
}

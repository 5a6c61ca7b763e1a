//! What must hold beside any fault: a good session trades, a new one logs on, and memory stays flat.
//!
//! Each fault lasts for a minute, and prints its memory, with
//!
//! `SOAK_SECONDS=60 cargo test --workspace --test faults beside -- --nocapture`

use std::net::SocketAddr;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;

use crate::setting;
use crate::trader::Trader;
use crate::usage::{MIB, Memory, capped};

pub const ROUNDS: usize = 20;
const ORDERS_PER_ROUND: usize = 50;
const SOAK_PAUSE: Duration = Duration::from_millis(100);
const MOST_ANONYMOUS_GROWTH: u64 = MIB;
/// The whole also has code that runs for the first time, and up to three segments of each journal.
const MOST_WHOLE_GROWTH: u64 = 6 * MIB;

/// Sessions for the bystanders and for `faulty`. The good one's orders fill several segments.
pub fn venue(faulty: &[&str], keys: &str) -> Venue {
    Venue::serving(&[&["GOOD", "NEW"], faulty].concat(), &format!("FileStoreSegmentSize=128KiB\n{keys}"))
}

/// A gateway under a memory cap, with its well-behaved peers.
pub struct Bystanders {
    pub process: Process,
    pub address: SocketAddr,
    pub good: Trader,
    new: Trader,
    before: Memory,
}

impl Bystanders {
    pub fn of(gateway: Command) -> Self {
        let mut process = Process::start(capped(gateway));
        let (address, mut good) = (process.address(), Trader::new("GOOD"));
        assert!(good.dial(address));
        good.trade(ORDERS_PER_ROUND);
        Self { before: Memory::of(&process), process, address, good, new: Trader::new("NEW") }
    }

    /// Takes turns with `fault`, for this many rounds or for as long as `SOAK_SECONDS` says.
    pub fn endure(&mut self, rounds: usize, mut fault: impl FnMut()) {
        let end = Instant::now() + Duration::from_secs(setting("SOAK_SECONDS").unwrap_or(0));
        let (before, mut peak, mut round) = (self.before, self.before, 0);
        while round < rounds || Instant::now() < end {
            if round >= rounds {
                thread::sleep(SOAK_PAUSE);
            }
            fault();
            self.good.trade(ORDERS_PER_ROUND);
            assert!(self.new.dial(self.address), "a new session could not log on in round {round}");
            self.new.trade(1);
            self.new.log_out();
            (peak, round) = (peak.max(Memory::of(&self.process)), round + 1);
        }
        let (anonymous, whole) = (peak.anonymous - before.anonymous, peak.whole - before.whole);
        println!(
            "{}: {} orders and {round} Logons beside it; RssAnon {} + {} KiB, RSS {} + {} KiB",
            thread::current().name().unwrap_or_default(),
            self.good.tally.orders,
            before.anonymous >> 10,
            anonymous >> 10,
            before.whole >> 10,
            whole >> 10,
        );
        assert!(anonymous <= MOST_ANONYMOUS_GROWTH && whole <= MOST_WHOLE_GROWTH, "memory has grown");
    }
}

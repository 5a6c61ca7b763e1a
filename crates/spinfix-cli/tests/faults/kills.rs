//! `kill -9` at random moments. `SEED` chooses different moments. This command runs 200 kills for each placement:
//!
//! `cargo test --workspace --test faults kills:: -- --ignored --nocapture`

use std::thread;
use std::time::Duration;

use rustix::process::Signal;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;

use crate::random::Random;
use crate::setup::{INLINE, RINGS, env_number};
use crate::trader::Trader;

const FEW_KILLS: usize = 6;
/// A run continues until a kill lands between a fill and its order's acknowledgement, for at limit this many kills.
const MAX_KILLS: usize = 400;

#[test]
fn a_few_kills_lose_no_order_and_duplicate_none_through_the_rings() {
    kill_under_load(RINGS, FEW_KILLS);
}

#[test]
fn a_few_kills_lose_no_order_and_duplicate_none_inline() {
    kill_under_load(INLINE, FEW_KILLS);
}

#[test]
#[ignore = "a long run"]
fn two_hundred_kills_lose_no_order_and_duplicate_none_through_the_rings() {
    kill_under_load(RINGS, 200);
}

#[test]
#[ignore = "a long run"]
fn two_hundred_kills_lose_no_order_and_duplicate_none_inline() {
    kill_under_load(INLINE, 200);
}

fn kill_under_load(placement: &[&str], min_kills: usize) {
    let seed = env_number("SEED").unwrap_or(1);
    println!("SEED={seed}");
    // With small segments, some kills land in a segment rollover.
    let venue = Venue::serving(&["CLIENT"], "FileStoreSegmentSize=256KiB");
    let mut random = Random::new(seed);
    let mut trader = Trader::new("CLIENT");
    let mut kills = 0;
    while kills < min_kills || trader.counts.repeats == 0 {
        assert!(
            kills < MAX_KILLS,
            "no kill landed between a fill and its acknowledgement: {:?}",
            trader.counts
        );
        // Kills during startup are not counted, since there is no load yet.
        if random.below(8) == 0 {
            kill_after(Process::start(venue.run(placement)), random.below(60_000));
        }
        trade_and_kill(Process::start(venue.run(placement)), &mut trader, &mut random);
        kills += 1;
    }

    let mut process = Process::start(venue.run(placement));
    assert!(trader.log_on(process.address()));
    trader.trade(1);
    trader.log_out();
    trader.compare_with_journal(&venue);
    println!("{}: {kills} kills under load, {:?}", placement.join(" "), trader.counts);
}

/// The kill usually lands in a burst of orders, and sometimes in the recovery from the previous kill.
fn trade_and_kill(mut process: Process, trader: &mut Trader, random: &mut Random) {
    assert!(trader.log_on(process.address()));
    if random.below(4) > 0 {
        trader.trade(1);
    }
    trader.send_orders(200 + random.below(400) as usize);
    // An answer shows that the gateway is processing orders, however busy the machine is.
    for _ in 0..=random.below(4) {
        trader.step().expect("the gateway is running");
    }
    kill_after(process, random.below(1500));
    // Messages in flight may arrive, or be lost with the connection.
    if random.below(2) == 0 {
        while trader.step().is_some() {}
    }
    trader.disconnect();
}

fn kill_after(process: Process, micros: u64) {
    thread::sleep(Duration::from_micros(micros));
    process.signal(Signal::KILL);
    let ended = process.finish();
    assert!(ended.code.is_none() && !ended.stderr.contains("panicked"), "{ended:?}");
}

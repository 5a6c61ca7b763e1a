//! `kill -9` at random moments. `SEED` chooses others, and 200 for each placement run with
//!
//! `cargo test --workspace --test faults kills:: -- --ignored --nocapture`

use std::thread;
use std::time::Duration;

use rustix::process::Signal;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;

use crate::random::Random;
use crate::trader::Trader;
use crate::{INLINE, RINGS, setting};

const HANDFUL: usize = 6;
/// A run goes on until a kill has fallen between a fill and its order's acknowledgement, up to this many.
const MOST_KILLS: usize = 400;

#[test]
fn a_few_kills_lose_no_order_and_double_none_through_the_rings() {
    kill_under_load(RINGS, HANDFUL);
}

#[test]
fn a_few_kills_lose_no_order_and_double_none_inline() {
    kill_under_load(INLINE, HANDFUL);
}

#[test]
#[ignore = "a long run"]
fn two_hundred_kills_lose_no_order_and_double_none_through_the_rings() {
    kill_under_load(RINGS, 200);
}

#[test]
#[ignore = "a long run"]
fn two_hundred_kills_lose_no_order_and_double_none_inline() {
    kill_under_load(INLINE, 200);
}

fn kill_under_load(placement: &[&str], least_kills: usize) {
    let seed = setting("SEED").unwrap_or(1);
    println!("SEED={seed}");
    // With small segments, kills also fall into the change from one to the next.
    let venue = Venue::serving(&["CLIENT"], "FileStoreSegmentSize=256KiB");
    let (mut random, mut trader, mut kills) = (Random::new(seed), Trader::new("CLIENT"), 0);
    while kills < least_kills || trader.tally.repeats == 0 {
        assert!(kills < MOST_KILLS, "no kill fell where it matters: {:?}", trader.tally);
        // Kills during the start come on top, since they find no load.
        if random.below(8) == 0 {
            kill_after(Process::start(venue.run(placement)), random.below(60_000));
        }
        live_and_die(Process::start(venue.run(placement)), &mut trader, &mut random);
        kills += 1;
    }

    let mut process = Process::start(venue.run(placement));
    assert!(trader.dial(process.address()));
    trader.trade(1);
    trader.log_out();
    trader.compare_with_journal(&venue);
    println!("{}: {kills} kills under load, {:?}", placement.join(" "), trader.tally);
}

/// Mostly the kill comes in a burst of orders, and sometimes in the recovery from the last one.
fn live_and_die(mut process: Process, trader: &mut Trader, random: &mut Random) {
    assert!(trader.dial(process.address()));
    if random.below(4) > 0 {
        trader.trade(1);
    }
    trader.send_orders(200 + random.below(400) as usize);
    // An answer shows that the gateway is at work, however loaded the machine is.
    for _ in 0..=random.below(4) {
        trader.step().expect("the gateway lives");
    }
    kill_after(process, random.below(1500));
    // What was on its way may arrive, or be lost with the connection.
    if random.below(2) == 0 {
        while trader.step().is_some() {}
    }
    trader.hang_up();
}

fn kill_after(process: Process, micros: u64) {
    thread::sleep(Duration::from_micros(micros));
    process.signal(Signal::KILL);
    let ended = process.finish();
    assert!(ended.code.is_none() && !ended.stderr.contains("panicked"), "{ended:?}");
}

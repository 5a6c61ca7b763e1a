//! The tests that run the simulator on seeds.
//!
//! ```sh
//! SEEDS=0..200000 cargo test --release -p spinfix --lib chosen_seeds -- --ignored --nocapture
//! SEEDS=42 cargo test -p spinfix --lib chosen_seeds -- --ignored --nocapture    # one seed, with its trace
//! ```

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{env, fs, iter, thread};

use tempfile::TempDir;

use super::coverage::Coverage;
use super::rng::Rng;
use super::scenario::Scenario;
use super::simulator::Simulator;
use super::trace::Trace;

const SEEDS_IN_CI: Range<u64> = 0..2000;
/// A test stops early after this many seeds have failed.
const MAX_FAILURES: usize = 20;

/// On tmpfs if the host has it, because some scenarios sync at every step.
fn temp_dir() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

fn run_seed(seed: u64, temp_dir: &Path, is_logging: bool) -> Trace {
    let mut rng = Rng::new(seed);
    run_scenario(Scenario::random(&mut rng), rng, temp_dir, is_logging)
}

fn run_scenario(scenario: Scenario, rng: Rng, temp_dir: &Path, is_logging: bool) -> Trace {
    let folder = temp_dir.join("stores");
    let mut simulator = Simulator::new(scenario, rng, &folder, is_logging);
    let result = catch_unwind(AssertUnwindSafe(|| simulator.run()));
    let mut trace = simulator.into_trace();
    if let Err(payload) = result {
        let message =
            payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref().copied());
        trace.fail_with_panic(message.unwrap_or("no message"));
    }
    fs::remove_dir_all(folder).unwrap();
    trace
}

/// Runs the seeds on all cores. If any fail, panics with a list of them.
fn run_seeds(seeds: Range<u64>) -> Coverage {
    let next_seed = AtomicU64::new(seeds.start);
    let results = Mutex::new((Coverage::new(), Vec::new()));
    let worker = || {
        let temp_dir = temp_dir();
        let claimed_seeds = iter::repeat_with(|| next_seed.fetch_add(1, Ordering::Relaxed));
        for seed in claimed_seeds.take_while(|seed| *seed < seeds.end) {
            let trace = run_seed(seed, temp_dir.path(), false);
            let (coverage, failures) = &mut *results.lock().unwrap();
            coverage.add(trace.coverage());
            if let Some(failure) = trace.failure() {
                failures.push((seed, failure.to_owned()));
            }
            if failures.len() >= MAX_FAILURES {
                return;
            }
        }
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(worker);
        }
    });
    let (coverage, mut failures) = results.into_inner().unwrap();
    failures.sort();
    if let Some((first, _)) = failures.first() {
        let list: String =
            failures.iter().map(|(seed, failure)| format!("seed {seed}: {failure}\n")).collect();
        panic!(
            "{list}To replay the first with its trace:\n\
             SEEDS={first} cargo test -p spinfix --lib chosen_seeds -- --ignored --nocapture"
        );
    }
    coverage
}

#[test]
fn the_promises_hold_under_every_kind_of_fault() {
    let coverage = run_seeds(SEEDS_IN_CI);
    assert_eq!(coverage.missed(), [], "these cases never occurred:\n{coverage}");
}

#[test]
fn the_same_seed_gives_the_same_trace_and_another_seed_does_not() {
    let temp_dirs = [temp_dir(), temp_dir()];
    let mut previous = String::new();
    for seed in 0..20 {
        let [first, second] =
            temp_dirs.each_ref().map(|dir| run_seed(seed, dir.path(), true).text().to_owned());
        assert!(first == second && first != previous, "seed {seed}");
        previous = first;
    }
}

#[test]
fn two_gateways_that_flood_each_other_never_both_stop_reading() {
    let temp_dir = temp_dir();
    for seed in 0..8 {
        let mut rng = Rng::new(seed);
        let scenario = Scenario {
            rounds: 0,
            first_burst: 60,
            max_padding: 3000,
            pipe_capacity: 4000,
            ..Scenario::random(&mut rng)
        };
        assert_eq!(run_scenario(scenario, rng, temp_dir.path(), false).failure(), None, "seed {seed}");
    }
}

#[test]
#[ignore = "long; SEEDS=0..200000 cargo test --release -p spinfix --lib chosen_seeds -- --ignored --nocapture"]
fn the_promises_hold_for_the_chosen_seeds() {
    let chosen = env::var("SEEDS").unwrap_or_else(|_| "0..200000".into());
    let number = |text: &str| text.parse().expect("SEEDS is a number, or a range such as 0..200000");
    if let Some((start, end)) = chosen.split_once("..") {
        let seeds = number(start)..number(end);
        assert!(!seeds.is_empty(), "SEEDS={chosen} is an empty range");
        println!("{}The promises held for the seeds {chosen}.", run_seeds(seeds));
    } else {
        let trace = run_seed(number(&chosen), temp_dir().path(), true);
        print!("{}", trace.text());
        assert_eq!(trace.failure(), None, "seed {chosen}");
    }
}

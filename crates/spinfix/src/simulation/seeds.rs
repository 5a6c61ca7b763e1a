//! Running seeds.
//!
//! ```sh
//! SEEDS=0..200000 cargo test --release -p spinfix --lib chosen_seeds -- --ignored --nocapture
//! SEEDS=42 cargo test -p spinfix --lib chosen_seeds -- --ignored --nocapture    # one alone, with its trace
//! ```

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{env, fs, thread};

use tempfile::TempDir;

use super::dice::Dice;
use super::plan::Plan;
use super::run::Run;
use super::tally::Tally;
use super::world::Diary;

const SEEDS_IN_CI: Range<u64> = 0..2000;
/// A run ends early once so many seeds have failed.
const MOST_FAILURES: usize = 20;

/// In memory where the host allows, since some plans sync at every step.
fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

fn play(seed: u64, scratch: &Path, is_traced: bool) -> Diary {
    let mut dice = Dice::new(seed);
    play_plan(Plan::draw(&mut dice), dice, scratch, is_traced)
}

fn play_plan(plan: Plan, dice: Dice, scratch: &Path, is_traced: bool) -> Diary {
    let folder = scratch.join("stores");
    let mut run = Run::new(plan, dice, &folder, is_traced);
    let outcome = catch_unwind(AssertUnwindSafe(|| run.play()));
    let mut diary = std::mem::replace(&mut run.world.get().diary, Diary::new(false));
    if let Err(payload) = outcome {
        let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref().copied());
        diary.failure.get_or_insert(format!("a panic: {}", text.unwrap_or("no message")));
    }
    drop(run);
    fs::remove_dir_all(folder).unwrap();
    diary
}

/// Plays the seeds on every core, and fails with those that break a promise.
fn play_all(seeds: Range<u64>) -> Tally {
    let (next, outcome) = (AtomicU64::new(seeds.start), Mutex::new((Tally::new(), Vec::new())));
    let work = || {
        let scratch = scratch();
        let untaken = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        for seed in untaken.take_while(|seed| *seed < seeds.end) {
            let diary = play(seed, scratch.path(), false);
            let (tally, failures) = &mut *outcome.lock().unwrap();
            tally.add(&diary.tally);
            failures.extend(diary.failure.map(|failure| (seed, failure)));
            if failures.len() >= MOST_FAILURES {
                return;
            }
        }
    };
    thread::scope(|scope| {
        (0..thread::available_parallelism().map_or(1, usize::from)).for_each(|_| _ = scope.spawn(work))
    });
    let (tally, mut failures) = outcome.into_inner().unwrap();
    failures.sort();
    if let Some((first, _)) = failures.first() {
        let list: String =
            failures.iter().map(|(seed, failure)| format!("seed {seed}: {failure}\n")).collect();
        panic!(
            "{list}To replay the first with its trace:\n\
             SEEDS={first} cargo test -p spinfix --lib chosen_seeds -- --ignored --nocapture"
        );
    }
    tally
}

#[test]
fn the_promises_hold_under_every_kind_of_fault() {
    let tally = play_all(SEEDS_IN_CI);
    assert_eq!(tally.never_seen(), [], "these never came about:\n{tally}");
}

#[test]
fn a_seed_plays_the_same_way_each_time_and_another_plays_differently() {
    let scratches = [scratch(), scratch()];
    let mut previous = None;
    for seed in 0..20 {
        let [first, second] = scratches.each_ref().map(|scratch| play(seed, scratch.path(), true).trace);
        assert!(first == second && first != previous, "seed {seed}");
        previous = first;
    }
}

#[test]
fn two_sides_that_flood_each_other_never_both_stop_reading() {
    let scratch = scratch();
    for seed in 0..8 {
        let mut dice = Dice::new(seed);
        let plan = Plan {
            rounds: 0,
            first_burst: 60,
            largest_padding: 3000,
            pipe_capacity: 4000,
            ..Plan::draw(&mut dice)
        };
        assert_eq!(play_plan(plan, dice, scratch.path(), false).failure, None, "seed {seed}");
    }
}

#[test]
#[ignore = "long; SEEDS=0..200000 cargo test --release -p spinfix --lib chosen_seeds -- --ignored --nocapture"]
fn the_promises_hold_for_the_chosen_seeds() {
    let chosen = env::var("SEEDS").unwrap_or_else(|_| "0..200000".into());
    let number = |text: &str| text.parse().expect("SEEDS is a number, or a range such as 0..200000");
    if let Some((start, end)) = chosen.split_once("..") {
        let seeds = number(start)..number(end);
        assert!(!seeds.is_empty(), "SEEDS={chosen} holds no seed");
        println!("{}The promises held for the seeds {chosen}.", play_all(seeds));
    } else {
        let diary = play(number(&chosen), scratch().path(), true);
        print!("{}", diary.trace.unwrap_or_default());
        assert_eq!(diary.failure, None, "seed {chosen}");
    }
}

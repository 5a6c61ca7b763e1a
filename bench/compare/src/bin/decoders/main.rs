//! Times spinfix-codec and other FIX parsers on the same messages. Each round runs every parser once.

mod check;
mod parsers;

use std::hint::black_box;
use std::num::NonZeroUsize;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, bail, ensure};
use spinfix_compare::affinity::pin;
use spinfix_compare::samples::Sample;
use spinfix_compare::stats::{median, median_ratio, run_order};

use crate::parsers::{Fefix, Hotfix, Nanofix, Parser, Spinfix};

const USAGE: &str = "usage: decoders [--rounds N] [--core N]
  --rounds N   runs of each parser and sample [301]
  --core N     the core to run on [any]";

/// The minimum length of a run: much longer than a clock read, and much shorter than a scheduler time slice.
const MIN_RUN_TIME: Duration = Duration::from_micros(500);

fn main() -> Result<()> {
    let mut arguments = pico_args::Arguments::from_env();
    if arguments.contains(["-h", "--help"]) {
        println!("{USAGE}");
        return Ok(());
    }
    let rounds = arguments.opt_value_from_str("--rounds")?.map_or(301, NonZeroUsize::get);
    if let Some(core) = arguments.opt_value_from_str("--core")? {
        pin(None, core)?;
    }
    let unknown = arguments.finish();
    ensure!(unknown.is_empty(), "unknown arguments {unknown:?}\n{USAGE}");
    if cfg!(debug_assertions) {
        eprintln!("warning: this is not a release build");
    }

    println!("Frame, checksum and field index: medians of {rounds} rounds");
    for sample in Sample::ALL {
        println!("\n{:<24}{:>10}{:>12}", sample.to_string(), "ns", "× spinfix");
        compare(&sample.frame(1000, SystemTime::now().into()), rounds)?;
    }
    println!();
    for (name, note) in [about::<Spinfix>(), about::<Nanofix>(), about::<Hotfix>(), about::<Fefix>()] {
        println!("{name}: {note}");
    }
    Ok(())
}

fn about<P: Parser>() -> (&'static str, &'static str) {
    (P::NAME, P::NOTE)
}

fn compare(frame: &[u8], rounds: usize) -> Result<()> {
    let mut candidates = [
        Candidate::new(Spinfix::new(), frame),
        Candidate::new(Nanofix::new(), frame),
        Candidate::new(Hotfix::new()?, frame),
        Candidate::new(Fefix::new(), frame),
    ];
    if let Some(fault) = &candidates[0].fault {
        bail!("{} {fault:#}", candidates[0].name);
    }
    for round in 0..rounds {
        for index in run_order(round, candidates.len()) {
            candidates[index].run_once();
        }
    }

    let ratio = |candidate: &Candidate| median_ratio(&candidate.nanos, &candidates[0].nanos);
    for candidate in &candidates {
        let fault = candidate.fault.as_ref().map(|fault| format!("   FAILS: {fault:#}")).unwrap_or_default();
        println!(
            "  {:<22}{:>10.1}{:>12.2}{fault}",
            candidate.name,
            median(&candidate.nanos),
            ratio(candidate)
        );
    }
    let correct = candidates[1..].iter().filter(|candidate| candidate.fault.is_none());
    if let Some(best) = correct.min_by(|a, b| ratio(a).total_cmp(&ratio(b))) {
        println!("  spinfix is {:.2} × as fast as the fastest other, {}", ratio(best), best.name);
    }
    Ok(())
}

/// One parser with one sample. A parser that fails the check is still timed, but is not ranked.
struct Candidate<'a> {
    name: &'static str,
    fault: Option<anyhow::Error>,
    /// Times the given number of decodes. The loop is inside the closure, so no decode pays for a virtual call.
    time: Box<dyn FnMut(u32) -> Duration + 'a>,
    batch: u32,
    /// The nanoseconds per message, for each round.
    nanos: Vec<f64>,
}

impl<'a> Candidate<'a> {
    fn new<P: Parser + 'a>(mut parser: P, frame: &'a [u8]) -> Self {
        let fault = check::check(&mut parser, frame).err();
        let mut time = move |count| {
            let start = Instant::now();
            for _ in 0..count {
                parser.decode(black_box(frame));
            }
            start.elapsed()
        };
        // Use the shortest of three timings, because one interruption would make the batch too small.
        let mut batch = 1;
        while (0..3).any(|_| time(batch) < MIN_RUN_TIME) {
            batch *= 2;
        }
        Self { name: P::NAME, fault, time: Box::new(time), batch, nanos: Vec::new() }
    }

    fn run_once(&mut self) {
        self.nanos.push((self.time)(self.batch).as_nanos() as f64 / f64::from(self.batch));
    }
}

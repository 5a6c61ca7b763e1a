//! Times spinfix-codec and other FIX parsers on the same messages, in alternating turns.

mod check;
mod parsers;

use std::hint::black_box;
use std::num::NonZeroUsize;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, bail, ensure};
use spinfix_compare::machine::pin;
use spinfix_compare::samples::Sample;
use spinfix_compare::stats::{median, median_ratio, turns};

use crate::parsers::{Fefix, Hotfix, Nanofix, Parser, Spinfix};

const USAGE: &str = "usage: decoders [--rounds N] [--core N]
  --rounds N   turns for each parser and sample [301]
  --core N     the core to run on [any]";

/// Long beside a reading of the clock, and short beside a time slice.
const TURN: Duration = Duration::from_micros(500);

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
    let mut entrants = [
        Entrant::new(Spinfix::new(), frame),
        Entrant::new(Nanofix::new(), frame),
        Entrant::new(Hotfix::new()?, frame),
        Entrant::new(Fefix::new(), frame),
    ];
    if let Some(fault) = &entrants[0].fault {
        bail!("{} {fault:#}", entrants[0].name);
    }
    for round in 0..rounds {
        for turn in turns(round, entrants.len()) {
            entrants[turn].take_turn();
        }
    }

    let ratio = |entrant: &Entrant| median_ratio(&entrant.nanos, &entrants[0].nanos);
    for entrant in &entrants {
        let fault = entrant.fault.as_ref().map(|fault| format!("   FAILS: {fault:#}")).unwrap_or_default();
        println!("  {:<22}{:>10.1}{:>12.2}{fault}", entrant.name, median(&entrant.nanos), ratio(entrant));
    }
    let sound = entrants[1..].iter().filter(|entrant| entrant.fault.is_none());
    if let Some(best) = sound.min_by(|a, b| ratio(a).total_cmp(&ratio(b))) {
        println!("  spinfix is {:.2} × as fast as the fastest other, {}", ratio(best), best.name);
    }
    Ok(())
}

/// One parser with one sample. One that fails the check is still timed, but is not ranked.
struct Entrant<'a> {
    name: &'static str,
    fault: Option<anyhow::Error>,
    /// Decodes so many times. The loop is inside, so that no message pays for a virtual call.
    time: Box<dyn FnMut(u32) -> Duration + 'a>,
    batch: u32,
    /// For one message, in each round.
    nanos: Vec<f64>,
}

impl<'a> Entrant<'a> {
    fn new<P: Parser + 'a>(mut parser: P, frame: &'a [u8]) -> Self {
        let fault = check::check(&mut parser, frame).err();
        let mut time = move |count| {
            let start = Instant::now();
            for _ in 0..count {
                parser.decode(black_box(frame));
            }
            start.elapsed()
        };
        // The least of three, since one interruption would leave the batch too small.
        let mut batch = 1;
        while (0..3).any(|_| time(batch) < TURN) {
            batch *= 2;
        }
        Self { name: P::NAME, fault, time: Box::new(time), batch, nanos: Vec::new() }
    }

    fn take_turn(&mut self) {
        self.nanos.push((self.time)(self.batch).as_nanos() as f64 / f64::from(self.batch));
    }
}

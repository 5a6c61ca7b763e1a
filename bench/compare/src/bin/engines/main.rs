//! Times spinfix, other FIX engines and a bare socket over loopback. Each round runs every server once.

mod client;
mod connection;
mod deadline;
mod engine;
mod floor;
mod measure;
mod nanofix_executor;
mod options;
mod process;
mod programs;
mod socket;
mod table;

use anyhow::{Context, Result, bail};
use spinfix_compare::affinity::pin;
use spinfix_compare::stats::run_order;

use crate::client::Client;
use crate::engine::Engine;
use crate::measure::Measurements;
use crate::options::{Options, USAGE};
use crate::process::Process;

fn main() -> Result<()> {
    let mut arguments = pico_args::Arguments::from_env();
    if arguments.contains(["-h", "--help"]) {
        println!("{USAGE}");
        return Ok(());
    }
    // The floor and nanofix servers are this same program, started with `--serve`.
    match arguments.opt_value_from_str::<_, String>("--serve")?.as_deref() {
        None => compare(&Options::parse(arguments)?),
        Some("floor") => floor::serve(),
        Some("nanofix") => nanofix_executor::serve(),
        Some(other) => bail!("there is no server called {other}"),
    }
}

struct Candidate {
    engine: Engine,
    process: Process,
    client: Client,
    rounds: Vec<Measurements>,
}

impl Candidate {
    fn run_once(&mut self, options: &Options) -> Result<()> {
        self.process.resume()?;
        self.rounds.push(measure::run(&mut self.client, options)?);
        self.process.suspend()
    }
}

fn compare(options: &Options) -> Result<()> {
    if cfg!(debug_assertions) {
        eprintln!("warning: this is not a release build");
    }
    let engines = engines(options)?;
    deadline::catch_signals()?;
    let folder = tempfile::tempdir()?;
    let mut candidates = Vec::new();
    for engine in engines {
        let started = engine.start(&folder.path().join(engine.name()), options);
        let (process, address) = started.with_context(|| format!("cannot start {}", engine.name()))?;
        let client = Client::new(&engine, address, options);
        candidates.push(Candidate { engine, process, client, rounds: Vec::new() });
    }
    // Pin only now, or the servers' background threads would inherit the client's core.
    pin(None, options.client_core)?;

    for round in 0..options.rounds {
        for index in run_order(round, candidates.len()) {
            let candidate = &mut candidates[index];
            candidate.run_once(options).with_context(|| {
                format!(
                    "in the run of {}, whose log ends:\n{}",
                    candidate.engine.name(),
                    candidate.process.log_tail()
                )
            })?;
        }
    }

    let Options { rounds, orders, burst, connects, .. } = options;
    println!(
        "Medians of {rounds} rounds, each of {orders} round trips, a burst of {burst} and {connects} Logons\n"
    );
    table::print_heading();
    for Candidate { engine, rounds, .. } in &candidates {
        table::print_row(engine.name(), engine.description(options), rounds, &candidates[0].rounds);
    }
    Ok(())
}

/// The engines to compare. The first is the floor, which is the baseline for the ratios.
fn engines(options: &Options) -> Result<Vec<Engine>> {
    // Each server runs in a folder of its own, where a relative path would mean something else.
    let spinfix = match &options.spinfix {
        Some(path) => path.canonicalize().with_context(|| format!("cannot find {}", path.display()))?,
        None => programs::spinfix()?,
    };
    let inline = Engine::SpinfixInline(spinfix.clone());
    let rings = Engine::SpinfixRings(spinfix);
    let mut engines = vec![Engine::Floor, inline, rings, Engine::Nanofix];
    match programs::quickfix()? {
        Some(quickfix) => engines.push(Engine::QuickFix(quickfix)),
        None => println!("QuickFIX is skipped: it needs g++ and libquickfix-dev"),
    }
    Ok(engines)
}

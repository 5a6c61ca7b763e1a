//! Times spinfix, other FIX engines and a bare socket over loopback, in alternating turns.

mod client;
mod deadline;
mod engine;
mod floor;
mod link;
mod nanofix_executor;
mod options;
mod process;
mod programs;
mod socket;
mod table;
mod turn;

use anyhow::{Context, Result, bail};
use spinfix_compare::machine::pin;
use spinfix_compare::stats::turns;

use crate::client::Client;
use crate::engine::Engine;
use crate::options::{Options, USAGE};
use crate::process::Process;
use crate::turn::Figures;

fn main() -> Result<()> {
    let mut arguments = pico_args::Arguments::from_env();
    if arguments.contains(["-h", "--help"]) {
        println!("{USAGE}");
        return Ok(());
    }
    // The servers that are written in Rust are this program, started again.
    match arguments.opt_value_from_str::<_, String>("--serve")?.as_deref() {
        None => compare(&Options::parse(arguments)?),
        Some("floor") => floor::serve(),
        Some("nanofix") => nanofix_executor::serve(),
        Some(other) => bail!("there is no server called {other}"),
    }
}

struct Entrant {
    engine: Engine,
    process: Process,
    client: Client,
    rounds: Vec<Figures>,
}

impl Entrant {
    fn take_turn(&mut self, options: &Options) -> Result<()> {
        self.process.resume()?;
        self.rounds.push(turn::take(&mut self.client, options)?);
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
    let mut entrants = Vec::new();
    for engine in engines {
        let started = engine.start(&folder.path().join(engine.name()), options);
        let (process, address) = started.with_context(|| format!("cannot start {}", engine.name()))?;
        let client = Client::new(&engine, address, options);
        entrants.push(Entrant { engine, process, client, rounds: Vec::new() });
    }
    // Only now, or the servers' background threads would inherit the client's core.
    pin(None, options.client_core)?;

    for round in 0..options.rounds {
        for turn in turns(round, entrants.len()) {
            let entrant = &mut entrants[turn];
            entrant.take_turn(options).with_context(|| {
                format!(
                    "in the turn of {}, whose log ends:\n{}",
                    entrant.engine.name(),
                    entrant.process.last_words()
                )
            })?;
        }
    }

    let Options { rounds, orders, burst, connects, .. } = options;
    println!(
        "Medians of {rounds} rounds, each of {orders} round trips, a burst of {burst} and {connects} Logons\n"
    );
    table::print_heading();
    for Entrant { engine, rounds, .. } in &entrants {
        table::print_row(engine.name(), engine.does(options), rounds, &entrants[0].rounds);
    }
    Ok(())
}

/// The floor comes first.
fn engines(options: &Options) -> Result<Vec<Engine>> {
    // Each server runs in a folder of its own, where a relative path would mean something else.
    let spinfix = match &options.spinfix {
        Some(path) => path.canonicalize().with_context(|| format!("cannot find {}", path.display()))?,
        None => programs::spinfix()?,
    };
    let (inline, rings) = (Engine::SpinfixInline(spinfix.clone()), Engine::SpinfixRings(spinfix));
    let mut engines = vec![Engine::Floor, inline, rings, Engine::Nanofix];
    match programs::quickfix()? {
        Some(quickfix) => engines.push(Engine::QuickFix(quickfix)),
        None => println!("QuickFIX is skipped: it needs g++ and libquickfix-dev"),
    }
    Ok(engines)
}

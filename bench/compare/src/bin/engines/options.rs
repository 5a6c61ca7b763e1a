//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use pico_args::Arguments;

pub const USAGE: &str = "usage: engines [OPTIONS]
  --spinfix PATH      a spinfix binary to use, in place of building one
  --server-core N     the core of each server's loop [1]
  --client-core N     the client's core [0]
  --strategy-core N   the core of the strategy thread, with rings [the client's: both then yield when idle]
  --rounds N          runs of each server [15]
  --orders N          timed round trips in a run [5000]
  --burst N           orders in a run's burst [10000]
  --connects N        timed Logons in a run [15]
The stores go to a temporary folder, which TMPDIR can move.";

pub struct Options {
    pub spinfix: Option<PathBuf>,
    pub server_core: usize,
    pub client_core: usize,
    pub strategy_core: usize,
    pub rounds: usize,
    pub orders: usize,
    pub burst: usize,
    pub connects: usize,
}

impl Options {
    pub fn parse(mut arguments: Arguments) -> Result<Self> {
        let client_core = arguments.opt_value_from_str("--client-core")?.unwrap_or(0);
        let options = Self {
            spinfix: arguments.opt_value_from_str("--spinfix")?,
            server_core: arguments.opt_value_from_str("--server-core")?.unwrap_or(1),
            client_core,
            strategy_core: arguments.opt_value_from_str("--strategy-core")?.unwrap_or(client_core),
            rounds: count(&mut arguments, "--rounds", 15)?,
            orders: count(&mut arguments, "--orders", 5000)?,
            burst: count(&mut arguments, "--burst", 10_000)?,
            connects: count(&mut arguments, "--connects", 15)?,
        };
        let unknown = arguments.finish();
        ensure!(unknown.is_empty(), "unknown arguments {unknown:?}\n{USAGE}");
        let is_shared = [options.client_core, options.strategy_core].contains(&options.server_core);
        ensure!(!is_shared, "the servers need core {} to themselves", options.server_core);
        Ok(options)
    }
}

fn count(arguments: &mut Arguments, flag: &'static str, default: usize) -> Result<usize> {
    Ok(arguments.opt_value_from_str(flag)?.map_or(default, NonZeroUsize::get))
}

//! `spinfix bench`: a spinfix initiator measures an acceptor, which is its own or any other.

mod arguments;
mod client;
mod cores;
mod foreign;
mod loopback;
mod order;
mod outcome;
mod output;
mod rig;
mod scenario;
mod sink;
mod trader;
mod watch;

use std::time::SystemTime;

use anyhow::Context;

pub use self::arguments::Arguments;
pub use self::cores::Cores;
use self::foreign::Foreign;
pub use self::loopback::Loopback;
pub use self::order::Order;
use self::outcome::{Outcome, Record};
use self::output::Output;
use self::scenario::Bench;
pub use self::trader::Load;
pub use self::watch::Watch;

pub fn main(arguments: &Arguments) -> anyhow::Result<()> {
    let foreign = arguments.config.as_deref().map(Foreign::load).transpose()?;
    let bench = Bench {
        cores: arguments.cores.choose(foreign.as_ref())?,
        foreign,
        sizes: arguments.sizes(),
        order: arguments.order.clone(),
        file_limit: crate::file_limit::raise_file_limit(),
        watch: Watch::new(arguments.timeout())?,
    };
    let mut output = Output::open(arguments, &bench)?;
    for scenario in arguments.scenarios() {
        let began = SystemTime::now();
        let result = bench.run(scenario);
        bench.watch.hide();
        let (outcome, verdict) = match result {
            Ok(outcome) => (outcome, Ok(())),
            Err(error) => (Outcome::Failed(format!("{error:#}")), Err(error)),
        };
        let took = began.elapsed().unwrap_or_default();
        let written = output.add(&Record { scenario, began, took, outcome });
        // Whatever stopped this scenario would stop the next, and might leave more orders open.
        verdict.with_context(|| scenario.name())?;
        written?;
    }
    Ok(())
}

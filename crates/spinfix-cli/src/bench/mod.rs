//! `spinfix bench`: a spinfix initiator measures a built-in or an external acceptor.

mod arguments;
mod client;
mod cores;
mod external;
mod harness;
mod loopback;
mod monitor;
mod order;
mod outcome;
mod output;
mod scenario;
mod sink;
mod trader;

use std::time::SystemTime;

use anyhow::Context;

pub use self::arguments::BenchArgs;
pub use self::cores::CoreAssignment;
use self::external::ExternalAcceptor;
pub use self::loopback::Loopback;
pub use self::monitor::Monitor;
pub use self::order::Order;
use self::outcome::ScenarioOutcome;
use self::output::{ResultWriter, ScenarioReport};
use self::scenario::Bench;
pub use self::trader::Load;

pub fn main(arguments: &BenchArgs) -> anyhow::Result<()> {
    let external = arguments.config.as_deref().map(ExternalAcceptor::load).transpose()?;
    let bench = Bench {
        cores: arguments.cores.choose(external.as_ref())?,
        external,
        sizes: arguments.sizes(),
        order: arguments.order.clone(),
        file_limit: crate::file_limit::raise_file_limit(),
        monitor: Monitor::new(arguments.timeout())?,
    };
    let mut output = ResultWriter::open(arguments, &bench)?;
    for scenario in arguments.scenarios() {
        let began = SystemTime::now();
        let result = bench.run(scenario);
        bench.monitor.hide();
        let (outcome, verdict) = match result {
            Ok(outcome) => (outcome, Ok(())),
            Err(error) => (ScenarioOutcome::Failed(format!("{error:#}")), Err(error)),
        };
        let took = began.elapsed().unwrap_or_default();
        let written = output.add(&ScenarioReport { scenario, began, took, outcome });
        // The same cause would stop the next scenario, which might leave more orders open.
        verdict.with_context(|| scenario.name())?;
        written?;
    }
    Ok(())
}

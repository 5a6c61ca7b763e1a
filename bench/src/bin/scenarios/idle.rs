//! Orders while many other sessions are logged on and idle.

use anyhow::Result;

use crate::client::Client;
use crate::gateway::{BenchGateway, TRADER, session};
use crate::host::ResidentMemory;
use crate::options::Options;
use crate::rounds::{Case, Rounds, Target};

const TARGET_MIB: f64 = 256.0;

pub fn run(options: &Options) -> Result<()> {
    println!("idle: order round trip beside {} idle sessions", options.idle_sessions);
    let idle_names: Vec<_> = (0..options.idle_sessions).map(|number| format!("IDLE{number}")).collect();
    let mut peak = ResidentMemory::default();
    // A new gateway for each run, because a session might cost something even when it is only configured.
    let rounds = Rounds::alternate(options.rounds.unwrap_or(5), |case| {
        let names = if case == Case::Variant { &idle_names[..] } else { &[] };
        let sections = session(TRADER, "") + &names.iter().map(|name| session(name, "")).collect::<String>();
        let gateway = BenchGateway::start(options, &sections)?;
        let mut idle_clients = names.iter().map(|name| gateway.log_on(name)).collect::<Result<Vec<_>>>()?;
        let mut trader = gateway.log_on(TRADER)?;
        trader.warm_up()?;
        let latencies = trader.orders(options.orders.unwrap_or(5000))?;
        let resident = ResidentMemory::now()?;
        if case == Case::Variant && resident.total_mib > peak.total_mib {
            peak = resident;
        }
        idle_clients.iter_mut().try_for_each(Client::ping)?;
        Ok(latencies)
    })?;
    rounds.print_heading("alone", "beside idle");
    rounds.print("p50", 0.5, Some(Target::Ratio(1.1)));
    rounds.print("p99", 0.99, None);
    println!(
        "  resident at most {:.1} MiB with the clients, {:.1} MiB of it anonymous   target {TARGET_MIB} MiB: {}",
        peak.total_mib,
        peak.anonymous_mib,
        if peak.total_mib <= TARGET_MIB { "met" } else { "MISSED" }
    );
    Ok(())
}

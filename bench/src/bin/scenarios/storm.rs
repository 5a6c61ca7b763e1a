//! Orders while many other sessions log on with hashed passwords.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use spinfix_bench::stats::median;

use crate::client::Client;
use crate::gateway::{BenchGateway, TRADER, session};
use crate::options::Options;
use crate::rounds::{Case, Latencies, Rounds, Target};

const PASSWORD: &str = "a password for every session";
const STORM_TIMEOUT: Duration = Duration::from_secs(120);
const ORDERS_BETWEEN_POLLS: u32 = 32;

pub fn run(options: &Options) -> Result<()> {
    println!("storm: order round trip during {} Argon2 logons", options.logons);
    // One hash is enough for all sessions, because each Logon is verified separately.
    let hash = spinfix::hash_password(PASSWORD.as_bytes())?;
    let keys = format!("password_hash = '{hash}'\nlogon_timeout = {}", STORM_TIMEOUT.as_secs());
    let names: Vec<_> = (0..options.logons).map(|number| format!("STORM{number}")).collect();
    let sections = session(TRADER, "require_account = false")
        + &names.iter().map(|name| session(name, &keys)).collect::<String>();
    let half_run = options.orders.unwrap_or(10_000).div_ceil(2);

    let mut rounds = Rounds::default();
    let mut storms_s = Vec::new();
    for _ in 0..options.rounds.unwrap_or(2) {
        // A new gateway, so that no password is cached from the previous round.
        let gateway = BenchGateway::start(options, &sections)?;
        let mut trader = gateway.log_on(TRADER)?;
        trader.warm_up()?;
        // A storm takes seconds, so half of the baseline runs before it and half after it.
        let mut baseline = trader.orders(half_run)?;
        let mut clients = names.iter().map(|name| gateway.connect(name)).collect::<Result<Vec<_>>>()?;
        let start = Instant::now();
        rounds.push(Case::Variant, trade_through_storm(&mut trader, &mut clients)?);
        storms_s.push(start.elapsed().as_secs_f64());
        baseline.extend(trader.orders(half_run)?);
        rounds.push(Case::Baseline, baseline);
    }
    rounds.print_heading("quiet", "storm");
    rounds.print("p50", 0.5, Some(Target::Ratio(1.1)));
    rounds.print("p99", 0.99, None);
    println!("  a storm took {:.2} s, and every Logon was accepted", median(&storms_s));
    Ok(())
}

fn trade_through_storm(trader: &mut Client, clients: &mut [Client]) -> Result<Latencies> {
    let deadline = Instant::now() + STORM_TIMEOUT;
    clients.iter_mut().try_for_each(|client| client.send_logon(Some(PASSWORD)))?;
    let mut waiting = VecDeque::from_iter(clients);
    let mut latencies = Latencies::new();
    loop {
        let batch = trader.orders(ORDERS_BETWEEN_POLLS)?;
        // One client that is still waiting shows that the storm continues, so the others need not be polled.
        while let Some(oldest) = waiting.front_mut()
            && oldest.poll_logon()?
        {
            waiting.pop_front();
        }
        if waiting.is_empty() {
            // This batch may have outlasted the storm, and is left out.
            ensure!(!latencies.is_empty(), "the storm was too short to measure: raise --logons");
            return Ok(latencies);
        }
        ensure!(Instant::now() < deadline, "{} Logons waited for {STORM_TIMEOUT:?}", waiting.len());
        latencies.extend(batch);
    }
}

//! Orders while many other sessions log on with hashed passwords.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use spinfix_bench::stats::median;

use crate::Options;
use crate::client::Client;
use crate::rounds::{Case, Rounds, Target, Turn};
use crate::venue::{TRADER, Venue, session};

const PASSWORD: &str = "a password for every session";
const STORM_PATIENCE: Duration = Duration::from_secs(120);
const ORDERS_BETWEEN_LOOKS: u32 = 32;

pub fn run(options: &Options) -> Result<()> {
    println!("storm: order round trip during {} Argon2 logons", options.logons);
    // One hash serves all, since each Logon is checked on its own.
    let hash = spinfix::hash_password(PASSWORD.as_bytes())?;
    let keys = format!("password_hash = '{hash}'\nlogon_timeout = {}", STORM_PATIENCE.as_secs());
    let names: Vec<_> = (0..options.logons).map(|number| format!("STORM{number}")).collect();
    let sections = session(TRADER, "require_account = false")
        + &names.iter().map(|name| session(name, &keys)).collect::<String>();
    let half_turn = options.orders.unwrap_or(10_000).div_ceil(2);

    let (mut rounds, mut storms_s) = (Rounds::default(), Vec::new());
    for _ in 0..options.rounds.unwrap_or(2) {
        // A new gateway, which can remember no password from the last round.
        let venue = Venue::start(options, &sections)?;
        let mut trader = venue.log_on(TRADER)?;
        trader.warm_up()?;
        // A storm takes seconds, so the quiet turn has a half on either side of it.
        let mut quiet = trader.orders(half_turn)?;
        let mut crowd = names.iter().map(|name| venue.connect(name)).collect::<Result<Vec<_>>>()?;
        let start = Instant::now();
        rounds.push(Case::Disturbed, trade_through_storm(&mut trader, &mut crowd)?);
        storms_s.push(start.elapsed().as_secs_f64());
        quiet.extend(trader.orders(half_turn)?);
        rounds.push(Case::Quiet, quiet);
    }
    rounds.print_head("quiet", "storm");
    rounds.print("p50", 0.5, Some(Target::Ratio(1.1)));
    rounds.print("p99", 0.99, None);
    println!("  a storm took {:.2} s, and every Logon was accepted", median(&storms_s));
    Ok(())
}

fn trade_through_storm(trader: &mut Client, crowd: &mut [Client]) -> Result<Turn> {
    let deadline = Instant::now() + STORM_PATIENCE;
    crowd.iter_mut().try_for_each(|client| client.send_logon(Some(PASSWORD)))?;
    let (mut waiting, mut turn) = (VecDeque::from_iter(crowd), Turn::new());
    loop {
        let batch = trader.orders(ORDERS_BETWEEN_LOOKS)?;
        // One that still waits proves that the storm lasts, so the rest need no system call.
        while let Some(oldest) = waiting.front_mut()
            && oldest.poll_logon()?
        {
            waiting.pop_front();
        }
        if waiting.is_empty() {
            // This batch may have outlasted the storm, and is left out.
            ensure!(!turn.is_empty(), "the storm was too short to measure: raise --logons");
            return Ok(turn);
        }
        ensure!(Instant::now() < deadline, "{} Logons waited for {STORM_PATIENCE:?}", waiting.len());
        turn.extend(batch);
    }
}

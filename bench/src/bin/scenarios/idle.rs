//! Orders beside many sessions that are logged on and silent.

use anyhow::Result;

use crate::Options;
use crate::client::Client;
use crate::host::Resident;
use crate::rounds::{Case, Rounds, Target};
use crate::venue::{TRADER, Venue, session};

const TARGET_MIB: f64 = 256.0;

pub fn run(options: &Options) -> Result<()> {
    println!("idle: order round trip beside {} idle sessions", options.idle_sessions);
    let crowd: Vec<_> = (0..options.idle_sessions).map(|number| format!("IDLE{number}")).collect();
    let mut most = Resident::default();
    // A gateway for each turn, since a session that is only configured could cost something too.
    let rounds = Rounds::alternate(options.rounds.unwrap_or(5), |case| {
        let names = if case == Case::Disturbed { &crowd[..] } else { &[] };
        let sections = session(TRADER, "") + &names.iter().map(|name| session(name, "")).collect::<String>();
        let venue = Venue::start(options, &sections)?;
        let mut idlers = names.iter().map(|name| venue.log_on(name)).collect::<Result<Vec<_>>>()?;
        let mut trader = venue.log_on(TRADER)?;
        trader.warm_up()?;
        let turn = trader.orders(options.orders.unwrap_or(5000))?;
        let resident = Resident::now()?;
        if case == Case::Disturbed && resident.total_mib > most.total_mib {
            most = resident;
        }
        idlers.iter_mut().try_for_each(Client::ping)?;
        Ok(turn)
    })?;
    rounds.print_head("alone", "beside idle");
    rounds.print("p50", 0.5, Some(Target::Ratio(1.1)));
    rounds.print("p99", 0.99, None);
    println!(
        "  resident at most {:.1} MiB with the clients, {:.1} MiB of it anonymous   target {TARGET_MIB} MiB: {}",
        most.total_mib,
        most.anonymous_mib,
        if most.total_mib <= TARGET_MIB { "met" } else { "MISSED" }
    );
    Ok(())
}

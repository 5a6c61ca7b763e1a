//! What is measured in one server's turn.

use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use spinfix_compare::stats::{median, percentile};

use crate::client::Client;
use crate::options::Options;

/// The server has been suspended, and the others have had its caches.
const WARM_UP_ORDERS: usize = 500;
/// Lets the server finish with one connection before the next is timed.
const SETTLE: Duration = Duration::from_millis(2);

pub struct Figures {
    pub p50_us: f64,
    pub p99_us: f64,
    pub burst_per_s: f64,
    pub connect_us: f64,
}

pub fn take(client: &mut Client, options: &Options) -> Result<Figures> {
    let (mut link, _) = client.log_on()?;
    let mut round_trips = Vec::with_capacity(WARM_UP_ORDERS + options.orders);
    for _ in 0..WARM_UP_ORDERS + options.orders {
        round_trips.push(micros(client.trade(&mut link, 1)?));
    }
    let burst = client.trade(&mut link, options.burst)?;
    client.log_out(link)?;

    let mut connects = Vec::with_capacity(options.connects);
    for _ in 0..options.connects {
        sleep(SETTLE);
        let (link, elapsed) = client.log_on()?;
        connects.push(micros(elapsed));
        client.log_out(link)?;
    }
    sleep(SETTLE);

    let round_trips = &round_trips[WARM_UP_ORDERS..];
    Ok(Figures {
        p50_us: percentile(round_trips, 0.5),
        p99_us: percentile(round_trips, 0.99),
        burst_per_s: options.burst as f64 / burst.as_secs_f64(),
        connect_us: median(&connects),
    })
}

fn micros(time: Duration) -> f64 {
    time.as_secs_f64() * 1e6
}

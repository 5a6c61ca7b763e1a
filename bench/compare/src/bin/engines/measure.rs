//! The measurements of one run of one server.

use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use spinfix_compare::stats::{median, percentile};

use crate::client::Client;
use crate::options::Options;

/// Untimed orders. The server was suspended, so its caches are cold.
const WARM_UP_ORDERS: usize = 500;
/// Lets the server finish with one connection before the next is timed.
const DISCONNECT_WAIT: Duration = Duration::from_millis(2);

pub struct Measurements {
    pub p50_us: f64,
    pub p99_us: f64,
    pub burst_per_s: f64,
    pub connect_us: f64,
}

pub fn run(client: &mut Client, options: &Options) -> Result<Measurements> {
    let (mut connection, _) = client.log_on()?;
    let mut round_trips = Vec::with_capacity(WARM_UP_ORDERS + options.orders);
    for _ in 0..WARM_UP_ORDERS + options.orders {
        round_trips.push(micros(client.trade(&mut connection, 1)?));
    }
    let burst = client.trade(&mut connection, options.burst)?;
    client.log_out(connection)?;

    let mut connects = Vec::with_capacity(options.connects);
    for _ in 0..options.connects {
        sleep(DISCONNECT_WAIT);
        let (connection, elapsed) = client.log_on()?;
        connects.push(micros(elapsed));
        client.log_out(connection)?;
    }
    sleep(DISCONNECT_WAIT);

    let round_trips = &round_trips[WARM_UP_ORDERS..];
    Ok(Measurements {
        p50_us: percentile(round_trips, 0.5),
        p99_us: percentile(round_trips, 0.99),
        burst_per_s: options.burst as f64 / burst.as_secs_f64(),
        connect_us: median(&connects),
    })
}

fn micros(time: Duration) -> f64 {
    time.as_secs_f64() * 1e6
}

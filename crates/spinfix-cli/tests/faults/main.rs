//! The `spinfix` binary under the faults of a trading day.
//!
//! The long runs, and those that need root, are ignored. Each module gives its command.

mod bystanders;
mod descriptors;
mod disk;
mod host;
mod kills;
mod limits;
mod peers;
mod probes;
mod random;
mod scaling;
mod stalled;
mod store;
mod text;
mod trader;
mod usage;

use std::net::{SocketAddr, TcpStream};

use spinfix_test_support::cli::client::Client;

const FIX44: &str = "FIX.4.4";
const RINGS: &[&str] = &["--app", "executor"];
const INLINE: &[&str] = &["--app", "executor", "--inline"];

/// A client that has not logged on.
fn connect(address: SocketAddr, comp_id: &str) -> Client {
    Client::over(TcpStream::connect(address).unwrap(), FIX44, comp_id)
}

fn log_on(address: SocketAddr, comp_id: &str) -> Client {
    let mut client = connect(address, comp_id);
    client.log_on();
    client
}

/// A number that the environment may set.
fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

//! Options and connections that the fault tests share.

use std::net::{SocketAddr, TcpStream};

use spinfix_test_support::cli::client::Client;

pub const FIX44: &str = "FIX.4.4";
pub const RINGS: &[&str] = &["--app", "executor"];
pub const INLINE: &[&str] = &["--app", "executor", "--inline"];

/// A client that has not logged on.
pub fn connect(address: SocketAddr, comp_id: &str) -> Client {
    Client::over(TcpStream::connect(address).unwrap(), FIX44, comp_id)
}

pub fn log_on(address: SocketAddr, comp_id: &str) -> Client {
    let mut client = connect(address, comp_id);
    client.log_on();
    client
}

/// The number in an environment variable, if it is set.
pub fn env_number(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

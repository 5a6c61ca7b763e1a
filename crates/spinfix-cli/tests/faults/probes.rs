//! A load balancer's health checks, which connect and then close.

use std::net::TcpStream;
use std::time::Duration;

use rustix::net::sockopt::set_socket_linger;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;

use crate::setup::connect;

#[test]
fn a_health_check_is_a_debug_line_and_a_refusal_is_still_a_warning() {
    let venue = Venue::serving(&["A"], "");
    let mut process = Process::start(venue.run(&["--log", "debug"]));
    let address = process.address();
    for linger in [None, Some(Duration::ZERO)] {
        let probe = TcpStream::connect(address).unwrap();
        set_socket_linger(&probe, linger).unwrap();
        drop(probe);
        process.wait_for("ended without a message");
    }
    connect(address, "A").write(b"8=FIX.4.4\x01").unwrap();
    process.wait_for("closed before a Logon");
    let stderr = process.stop().stderr;
    assert_eq!(stderr.matches("WARN").count(), 1, "{stderr}");
}

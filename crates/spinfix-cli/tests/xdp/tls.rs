//! TLS between two gateways on AF_XDP. The kernel has no IP address on either side.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use spinfix_test_support::TIMEOUT;
use spinfix_test_support::certificates::Authority;
use spinfix_test_support::cli::frame::Frame;
use spinfix_test_support::netns::{LEFT, Network, RIGHT};

use crate::gateways::{BEGIN_STRING, Load, start_venue, stop_venue, trade};

#[test]
#[ignore = "needs root and AF_XDP"]
fn two_gateways_trade_over_tls_with_certificates_both_ways_and_plain_text_is_refused() {
    let Network { left, right, .. } = &Network::direct();
    let folder = tempfile::tempdir().unwrap();
    let authority = Authority::new();
    let tls =
        |name| format!("{}\n{}\ntls_handshake_timeout = 60\n", authority.issue(name), authority.trusted());
    let (venue, address) = start_venue(right, folder.path(), RIGHT, &tls("venue.example"));
    let client = tls("CLIENT") + "server_name = 'venue.example'";
    trade(left, folder.path(), LEFT, address, Load { orders: 2000, window: 100 }, &client);

    left.add_address(Ipv4Addr::new(192, 0, 2, 3));
    let mut plain = left.enter(|| TcpStream::connect(address)).unwrap();
    plain.set_read_timeout(Some(TIMEOUT)).unwrap();
    plain.write_all(Frame::seal(BEGIN_STRING, "35=A|34=1|49=CLIENT|56=VENUE|").bytes()).unwrap();
    // The connection may end with a reset.
    let _ = plain.read_to_end(&mut Vec::new());
    let log = stop_venue(venue).stderr;
    assert!(log.contains("the peer does not speak TLS"), "{log}");
}

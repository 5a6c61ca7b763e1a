//! Bad input from one peer, while another session keeps trading.

use std::io::Write;
use std::net::TcpStream;

use spinfix::Gateway;
use spinfix_test_support::gateway::*;

/// Starts a gateway with the sessions `A` and `GOOD`, and logs `GOOD` on.
fn start_with_good_session(store: &TestStore, gateway_keys: &str, more: &str) -> (Gateway, Peer, Events) {
    let (strategy, events) = reporting(fill);
    let config =
        store.config(&format!("[gateway]\n{gateway_keys}\n{}{}", acceptor("A", more), acceptor("GOOD", "")));
    let gateway = Gateway::builder(config).strategy("s", strategy).start().unwrap();
    let good = Peer::log_on(&gateway, "GOOD", 1);
    (gateway, good, events)
}

#[test]
fn a_first_message_that_is_not_a_valid_logon_gets_a_silent_close_and_changes_nothing() {
    let store = TestStore::new();
    let (gateway, mut good, _) = start_with_good_session(&store, "", "password = 'right'");
    let frame = |name: &str, fields: &str| Peer::over(std::io::empty(), name).frame(fields);
    let mut wrong_checksum = frame("A", "35=A|98=0|108=30|554=right");
    wrong_checksum[30] ^= 1;
    for first in [
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        b"8=FIX.4.4\x019=2000000000\x01".to_vec(),
        b"8=FIX.4.4\x019=5\x0135=A\x0134=1\x0110=000\x01".to_vec(),
        wrong_checksum,
        frame("A", "35=0"),
        frame("NOBODY", "35=A|98=0|108=30"),
        frame("A", "35=A|98=0|108=30|141=Y|554=wrong"),
        frame("GOOD", "35=A|98=0|108=30|141=Y"),
    ] {
        Peer::connect(&gateway, "A").send_bytes(&first).expect_close();
        good.trade("beside");
    }
    Peer::connect(&gateway, "A").send("35=A|98=0|108=30|554=right").expect("35=A|34=1");
}

#[test]
fn an_address_that_is_not_allowed_cannot_log_on() {
    let store = TestStore::new();
    let (gateway, _good, _) = start_with_good_session(&store, "", "allowed_remote_addresses = ['192.0.2.1']");
    Peer::connect(&gateway, "A").send("35=A|98=0|108=30").expect_close();
}

#[test]
fn garbled_messages_are_skipped_and_requested_again() {
    let store = TestStore::new();
    let (gateway, mut good, _) = start_with_good_session(&store, "", "");
    let mut peer = Peer::log_on(&gateway, "A", 1);
    let order = peer.frame("35=D|11=damaged");
    let noise: Vec<u8> = (0..300_000u32).map(|at| (at.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    let damaged = String::from_utf8(order.clone()).unwrap().replace("damaged", "dam");
    peer.send_bytes(&noise)
        .send_bytes(damaged.as_bytes())
        .send("35=0")
        .send("35=D|11=after")
        .expect("35=2|7=2|16=0");
    good.trade("beside");
    peer.send_bytes(&order).expect("35=8|11=damaged");
    peer.next_out = 3;
    peer.send("35=4|43=Y|123=Y|36=4").expect("35=8|11=after");
}

#[test]
fn a_message_may_arrive_a_byte_at_a_time() {
    let store = TestStore::new();
    let (gateway, mut good, _) = start_with_good_session(&store, "", "");
    let mut peer = Peer::connect(&gateway, "A");
    for byte in [peer.frame("35=A|98=0|108=30"), peer.frame("35=D|11=slow")].concat() {
        peer.send_bytes(&[byte]);
        good.ping();
    }
    peer.expect("35=A");
    peer.expect("35=8|11=slow");
}

#[test]
fn a_message_over_a_limit_gets_a_logout_that_names_it() {
    let store = TestStore::new();
    let (gateway, mut good, events) = start_with_good_session(&store, "field_limit = 100", "");
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.send_bytes(b"8=FIX.4.4\x019=2000000000\x01");
    peer.expect("35=5|58=a limit was passed: a message has 2000000030 bytes, and the most is 1048576 (MessageSizeLimit)");
    events.wait_for("A LoggedOut LimitExceeded");
    let mut peer = Peer::log_on(&gateway, "A", 2);
    peer.send(&format!("35=D{}", "|448=x".repeat(100)))
        .expect("35=5|58=a limit was passed: the message has more than 100 fields (FieldLimit)");
    good.trade("beside");
}

#[test]
fn silent_connections_are_evicted_for_one_that_logs_on() {
    let store = TestStore::new();
    let (gateway, mut good, _) = start_with_good_session(&store, "pending_connection_limit = 4", "");
    let mut silent: Vec<_> = (0..50).map(|_| TcpStream::connect(address(&gateway, "A")).unwrap()).collect();
    silent[49].write_all(b"8=FIX.4.4\x019=").unwrap();
    Peer::log_on(&gateway, "A", 1).trade("1");
    good.trade("beside");
    Peer::on(silent.remove(0), "oldest").expect_close();
}

#[test]
fn a_connection_without_a_logon_is_closed_at_the_deadline() {
    let store = TestStore::new();
    let gateway = Gateway::builder(store.config(&acceptor("A", "logon_timeout = 0.05")))
        .strategy("s", reporting(fill).0)
        .start()
        .unwrap();
    Peer::connect(&gateway, "A").expect_close();
}

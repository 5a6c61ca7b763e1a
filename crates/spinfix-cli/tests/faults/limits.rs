//! When a limit is exceeded, the error names its configuration key. The gateway has its default limits, and a memory cap.

use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use spinfix_test_support::TIMEOUT;
use spinfix_test_support::cli::client::Client;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;

use crate::peers::TWO_GIGABYTES;
use crate::setup::{RINGS, connect, log_on};
use crate::usage::capped;

fn start(keys: &str) -> (Venue, Process, SocketAddr) {
    let venue = Venue::serving(&["A"], keys);
    let mut process = Process::start(capped(venue.run(RINGS)));
    let address = process.address();
    (venue, process, address)
}

#[track_caller]
fn expect_refusal(peer: &mut Client, process: &mut Process, key: &str) {
    let logout = peer.expect("35=5");
    assert!(logout.get(58).is_some_and(|text| text.contains(key)), "{logout:?} does not name {key}");
    process.wait_for(key);
}

#[test]
fn a_message_of_the_largest_size_is_accepted_and_one_byte_more_is_refused_by_its_body_length() {
    for (keys, key, limit) in
        [("", "MessageSizeLimit", 1 << 20), ("MaxMessageSize=5000", "MaxMessageSize", 5000)]
    {
        let (_venue, mut process, address) = start(keys);
        let mut peer = log_on(address, "A");
        let order = |len: usize| format!("{}58={}|", peer.order("large"), "t".repeat(len));
        let fitting = limit - 500 + limit - peer.frame(2, "D", &order(limit - 500)).bytes().len();
        let largest = peer.frame(2, "D", &order(fitting));
        let larger = peer.frame(3, "D", &order(fitting + 1));
        assert_eq!(largest.bytes().len(), limit);
        peer.write(largest.bytes()).unwrap();
        peer.expect("35=8|11=large");
        peer.write(&larger.bytes()[..30]).unwrap();
        expect_refusal(&mut peer, &mut process, key);
    }
}

#[test]
fn a_logon_that_is_too_large_is_refused_by_its_body_length() {
    let (_venue, mut process, address) = start("LogonTimeout=3600");
    let mut pending = connect(address, "A");
    pending.write(TWO_GIGABYTES).unwrap();
    assert_eq!(pending.receive(), None);
    process.wait_for("a Logon has 2000000030 bytes, and the most is 16384");
}

#[test]
fn a_message_with_too_many_fields_is_refused() {
    let (_venue, mut process, address) = start("");
    let mut peer = log_on(address, "A");
    peer.send("D", &"448=x|".repeat(1 << 17));
    expect_refusal(&mut peer, &mut process, "FieldLimit");
}

#[test]
fn a_logon_with_too_many_fields_is_refused() {
    let (_venue, mut process, address) = start("FieldLimit=64");
    let mut pending = connect(address, "A");
    pending.send("A", &"372=D|".repeat(64));
    assert_eq!(pending.receive(), None);
    process.wait_for("FieldLimit");
}

#[test]
fn the_oldest_of_too_many_pending_connections_is_closed() {
    let (_venue, mut process, address) = start("LogonTimeout=3600");
    let mut oldest = connect(address, "A");
    let _others: Vec<_> = (0..200).map(|_| TcpStream::connect(address).unwrap()).collect();
    oldest.expect_close();
    process.wait_for("PendingConnectionLimit");
}

#[test]
fn messages_after_a_gap_are_dropped_once_the_gap_queue_is_full() {
    let (_venue, mut process, address) = start("");
    let mut peer = log_on(address, "A");
    peer.next_seq_num += 1;
    let order = format!("{}58={}|", peer.order("early"), "t".repeat(100_000));
    (0..45).for_each(|_| peer.send("D", &order));
    process.wait_for("GapQueueLimit");
}

#[test]
fn a_trickle_does_not_extend_the_deadline_of_a_logon() {
    let (_venue, mut process, address) = start("LogonTimeout=0.2");
    trickle(&connect(address, "A"), 16_000);
    process.wait_for("LogonTimeout");
}

#[test]
fn a_trickle_does_not_extend_the_deadline_of_a_large_message() {
    let (_venue, mut process, address) = start("StalledPeerTimeout=0.2");
    trickle(&log_on(address, "A"), 1_000_000);
    process.wait_for("StalledPeerTimeout");
}

/// Sends a message of this length a byte at a time, until the gateway closes the connection.
fn trickle(peer: &Client, len: usize) {
    let deadline = Instant::now() + TIMEOUT;
    let mut outcome = peer.write(format!("8=FIX.4.4\x019={len}\x01").as_bytes());
    while outcome.is_ok() {
        assert!(Instant::now() < deadline, "the connection is still open");
        thread::sleep(Duration::from_millis(20));
        outcome = peer.write(b"x");
    }
}

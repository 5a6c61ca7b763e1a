//! A peer disconnects while the strategy is stalled, and the gateway is therefore not reading the connection.

use std::io::Write;
use std::sync::mpsc;
use std::time::Duration;

use spinfix::*;
use spinfix_test_support::gateway::*;

/// A gateway whose strategy blocks until the sender is dropped. It then reports the ClOrdID of each order.
fn start_stalled(config: Config) -> (Gateway, mpsc::Sender<()>, mpsc::Receiver<u64>) {
    let (release, released) = mpsc::channel();
    let (report, delivered) = mpsc::channel();
    let (strategy, _) = reporting(move |order, _| {
        let _ = released.recv();
        let _ = report.send(order.parse(tag::CL_ORD_ID)?);
        Ok(())
    });
    (Gateway::builder(config).strategy("default", strategy).start().unwrap(), release, delivered)
}

/// Sends orders until the gateway stops reading. Returns the MsgSeqNum of the last order that has fully arrived.
fn send_until_blocked(peer: &mut Peer) -> u64 {
    peer.stream.set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    let mut written = 0;
    let mut ends = Vec::new();
    loop {
        let number = peer.next_out;
        let frame = peer.frame(&format!("35=D|11={number}|58={}", "x".repeat(4000)));
        let len = peer.stream.write(&frame).unwrap_or(0);
        written += len;
        if len < frame.len() {
            break;
        }
        ends.push((written, number));
    }
    let mut unsent: libc::c_int = 0;
    // SAFETY: the descriptor is open, and the call writes one integer.
    let status = unsafe {
        libc::ioctl(std::os::fd::AsRawFd::as_raw_fd(&peer.stream), libc::TIOCOUTQ, &raw mut unsent)
    };
    assert_eq!(status, 0);
    ends.into_iter().rfind(|(end, _)| *end <= written - unsent as usize).unwrap().1
}

fn close_with_tcp_reset(peer: Peer) {
    socket2::SockRef::from(&peer.stream).set_linger(Some(Duration::ZERO)).unwrap();
}

fn expect_orders_through(last: u64, delivered: &mpsc::Receiver<u64>) {
    for number in 2..=last {
        assert_eq!(delivered.recv_timeout(TIMEOUT), Ok(number));
    }
}

#[test]
fn after_a_tcp_reset_the_next_logon_is_accepted_and_nothing_that_had_arrived_is_lost() {
    let store = TestStore::new();
    let (gateway, release, delivered) = start_stalled(store.config(&acceptor("A", "")));
    let mut peer = Peer::log_on(&gateway, "A", 1);
    let arrived = send_until_blocked(&mut peer);
    let next = peer.next_out;
    Peer::connect(&gateway, "A").send("35=A|98=0|108=30").expect_close();
    close_with_tcp_reset(peer);

    let mut peer = Peer::log_on(&gateway, "A", next);
    let first_missing: u64 = value(&peer.expect("35=2"), 7).unwrap().parse().unwrap();
    assert!(first_missing > arrived, "{first_missing} is requested, but {arrived} had arrived");
    drop(release);
    expect_orders_through(first_missing - 1, &delivered);
}

#[test]
fn after_a_tcp_reset_an_initiator_reconnects() {
    let store = TestStore::new();
    let (section, listener) = initiator("V", "heart_bt_int = 0");
    let (_gateway, release, delivered) = start_stalled(store.config(&section));
    let mut venue = Peer::accept(&listener, "V");
    venue.send("35=A|98=0|108=0").expect("35=A");
    let arrived = send_until_blocked(&mut venue);
    close_with_tcp_reset(venue);

    Peer::accept(&listener, "V").expect("35=A|34=2");
    drop(release);
    expect_orders_through(arrived, &delivered);
}

//! A peer that leaves while its strategy is stalled, and so while its connection is not being read.

use std::io::Write;
use std::sync::mpsc;
use std::time::Duration;

use spinfix::*;
use spinfix_test_support::gateway::*;

/// A gateway whose strategy takes no message until the sender is dropped, and then names each.
fn stalled(config: Config) -> (Gateway, mpsc::Sender<()>, mpsc::Receiver<u64>) {
    let ((release, released), (take, taken)) = (mpsc::channel(), mpsc::channel());
    let (strategy, _) = reporting(move |order, _| {
        let _ = released.recv();
        let _ = take.send(order.parse(tag::CL_ORD_ID)?);
        Ok(())
    });
    (Gateway::builder(config).strategy("default", strategy).start().unwrap(), release, taken)
}

/// Sends orders until the gateway stops reading. Returns the number of the last that has wholly reached its host.
fn fill_up(peer: &mut Peer) -> u64 {
    peer.stream.set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    let (mut written, mut ends) = (0, Vec::new());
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

fn reset(peer: Peer) {
    socket2::SockRef::from(&peer.stream).set_linger(Some(Duration::ZERO)).unwrap();
}

fn expect_orders_through(last: u64, taken: &mpsc::Receiver<u64>) {
    (2..=last).for_each(|number| assert_eq!(taken.recv_timeout(TIMEOUT), Ok(number)));
}

#[test]
fn a_connection_that_was_reset_gives_way_to_the_next_logon_and_loses_nothing_that_had_arrived() {
    let store = TestStore::new();
    let (gateway, release, taken) = stalled(store.config(&acceptor("A", "")));
    let mut peer = Peer::log_on(&gateway, "A", 1);
    let arrived = fill_up(&mut peer);
    let next = peer.next_out;
    Peer::connect(&gateway, "A").send("35=A|98=0|108=30").expect_close();
    reset(peer);

    let mut peer = Peer::log_on(&gateway, "A", next);
    let first_missing: u64 = value(&peer.expect("35=2"), 7).unwrap().parse().unwrap();
    assert!(first_missing > arrived, "{first_missing} is asked for, and {arrived} had arrived");
    drop(release);
    expect_orders_through(first_missing - 1, &taken);
}

#[test]
fn an_initiator_whose_connection_was_reset_dials_again() {
    let (store, (dialing, listener)) = (TestStore::new(), initiator("V", "heart_bt_int = 0"));
    let (_gateway, release, taken) = stalled(store.config(&dialing));
    let mut venue = Peer::accept(&listener, "V");
    venue.send("35=A|98=0|108=0").expect("35=A");
    let arrived = fill_up(&mut venue);
    reset(venue);

    Peer::accept(&listener, "V").expect("35=A|34=2");
    drop(release);
    expect_orders_through(arrived, &taken);
}

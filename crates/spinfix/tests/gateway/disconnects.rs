//! A peer sends its last messages and disconnects. The test steps the loop itself, so the loop sees both at once.

use std::net::TcpStream;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use spinfix::tag::*;
use spinfix::*;
use spinfix_test_support::gateway::*;

const FILLS: usize = 300;

fn step_until(gateway: &mut SteppedGateway, mut is_done: impl FnMut() -> bool) {
    let deadline = Instant::now() + TIMEOUT;
    while !is_done() {
        assert!(Instant::now() < deadline, "gave up waiting");
        if !gateway.step().unwrap() {
            std::thread::park_timeout(Duration::from_millis(1));
        }
    }
}

/// The peer sends `first`, the fills and a Logout. Returns how many fills the strategy gets, and its `LoggedOut` event.
fn send_and_disconnect(role: Role, placement: Placement, keys: &str, first: &str) -> (usize, String) {
    let store = TestStore::new();
    let (seen, fills) = mpsc::channel();
    let (section, listener) = initiator("A", &format!("{keys}\nreconnect_interval = 60"));
    let config = store.config(&if role == Role::Acceptor { acceptor("A", keys) } else { section });
    let (strategy, events) = reporting(move |fill, _| {
        seen.send(fill.parse::<usize>(EXEC_ID)?).unwrap();
        Ok(())
    });
    let mut gateway = Gateway::builder(config).strategy_at("s", strategy, placement).start_stepped().unwrap();
    let mut stream =
        gateway.local_addr(gateway.session("A").unwrap()).and_then(|to| TcpStream::connect(to).ok());
    listener.set_nonblocking(true).unwrap();
    step_until(&mut gateway, || {
        stream = stream.take().or_else(|| Some(listener.accept().ok()?.0));
        stream.is_some()
    });
    let mut peer = Peer::on(stream.unwrap(), "A");
    peer.send("35=A|98=0|108=30");
    step_until(&mut gateway, || events.next_now().is_some_and(|event| event == "A Ready"));

    let mut last = peer.frame(first);
    for fill in 0..FILLS {
        last.extend(peer.frame(&format!("35=8|17={fill}")));
        if fill % 50 == 0 {
            last.extend(peer.frame("35=1|112=P"));
        }
    }
    last.extend(peer.frame("35=5|58=closing for the night"));
    // The peer has not read the gateway's Logon, so closing causes a TCP reset.
    peer.send_bytes(&last);
    drop(peer);
    let mut logged_out = None;
    step_until(&mut gateway, || {
        logged_out = events.next_now().filter(|event| event.starts_with("A LoggedOut"));
        logged_out.is_some()
    });
    let fills: Vec<_> = fills.try_iter().collect();
    assert!(fills.is_sorted());
    (fills.len(), logged_out.unwrap())
}

fn assert_all_fills_arrive(keys: &str, first: &str, expected: &str) {
    for (role, placement) in
        [Role::Acceptor, Role::Initiator].into_iter().flat_map(|role| placements().map(|at| (role, at)))
    {
        let (count, logged_out) = send_and_disconnect(role, placement, keys, first);
        assert_eq!(count, FILLS, "{role:?}, {placement:?}, {keys}: {logged_out}");
        assert!(
            logged_out.contains(expected) && logged_out.ends_with("closing for the night"),
            "{logged_out}"
        );
    }
}

#[test]
fn a_failed_write_loses_neither_the_fills_nor_the_text_of_the_logout() {
    for keys in ["", "file_store_sync = true", "receive_rate = '10/min'", "persist_messages = false"] {
        assert_all_fills_arrive(keys, "35=1|112=P", "PeerLogout");
    }
}

#[test]
fn the_fills_after_a_gap_that_cannot_be_filled_are_still_delivered() {
    // A SequenceReset in Reset mode does not use up its own MsgSeqNum, which leaves a gap.
    assert_all_fills_arrive("reset_on_logon = true", "35=4|36=2|123=N", "PeerLogout");
    assert_all_fills_arrive(
        "reset_on_logon = true\nsend_resend_requests = false",
        "35=4|36=2|123=N",
        "GapNotFilled",
    );
}

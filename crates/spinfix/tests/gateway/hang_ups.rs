//! A peer sends its last messages and hangs up. The loop is turned by hand, so that it sees both at once.

use std::net::TcpStream;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use spinfix::tag::*;
use spinfix::*;
use spinfix_test_support::gateway::*;

const FILLS: usize = 300;

fn turn_until(gateway: &mut SteppedGateway, mut is_done: impl FnMut() -> bool) {
    let deadline = Instant::now() + TIMEOUT;
    while !is_done() {
        assert!(Instant::now() < deadline, "gave up waiting");
        if !gateway.step().unwrap() {
            std::thread::park_timeout(Duration::from_millis(1));
        }
    }
}

/// `first` comes before the fills. Returns how many of those arrive, and the strategy's last event.
fn hang_up(role: Role, placement: Placement, keys: &str, first: &str) -> (usize, String) {
    let (store, (seen, fills)) = (TestStore::new(), mpsc::channel());
    let (dialling, listener) = initiator("A", &format!("{keys}\nreconnect_interval = 60"));
    let config = store.config(&if role == Role::Acceptor { acceptor("A", keys) } else { dialling });
    let (strategy, events) = reporting(move |fill, _| {
        seen.send(fill.parse::<usize>(EXEC_ID)?).unwrap();
        Ok(())
    });
    let mut gateway = Gateway::builder(config).strategy_at("s", strategy, placement).start_stepped().unwrap();
    let mut stream =
        gateway.local_addr(gateway.session("A").unwrap()).and_then(|to| TcpStream::connect(to).ok());
    listener.set_nonblocking(true).unwrap();
    turn_until(&mut gateway, || {
        stream = stream.take().or_else(|| Some(listener.accept().ok()?.0));
        stream.is_some()
    });
    let mut peer = Peer::on(stream.unwrap(), "A");
    peer.send("35=A|98=0|108=30");
    turn_until(&mut gateway, || events.next_now().is_some_and(|event| event == "A Ready"));

    let mut last = peer.frame(first);
    for fill in 0..FILLS {
        last.extend(peer.frame(&format!("35=8|17={fill}")));
        last.extend(if fill % 50 == 0 { peer.frame("35=1|112=P") } else { Vec::new() });
    }
    last.extend(peer.frame("35=5|58=closing for the night"));
    // Our Logon is unread, so closing resets the connection.
    peer.send_bytes(&last);
    drop(peer);
    let mut ending = None;
    turn_until(&mut gateway, || {
        ending = events.next_now().filter(|event| event.starts_with("A LoggedOut"));
        ending.is_some()
    });
    let fills: Vec<_> = fills.try_iter().collect();
    assert!(fills.is_sorted());
    (fills.len(), ending.unwrap())
}

fn in_every_setup(keys: &str, first: &str, expected: &str) {
    for (role, placement) in
        [Role::Acceptor, Role::Initiator].into_iter().flat_map(|role| placements().map(|at| (role, at)))
    {
        let (count, ending) = hang_up(role, placement, keys, first);
        assert_eq!(count, FILLS, "{role:?}, {placement:?}, {keys}: {ending}");
        assert!(ending.contains(expected) && ending.ends_with("closing for the night"), "{ending}");
    }
}

#[test]
fn a_failed_write_loses_neither_the_fills_nor_the_text_of_the_logout() {
    for keys in ["", "file_store_sync = true", "receive_rate = '10/min'", "persist_messages = false"] {
        in_every_setup(keys, "35=1|112=P", "PeerLogout");
    }
}

#[test]
fn a_gap_that_nothing_will_fill_does_not_take_the_fills_behind_it_along() {
    // A SequenceReset in Reset mode does not count its own number, which leaves a gap.
    in_every_setup("reset_on_logon = true", "35=4|36=2|123=N", "PeerLogout");
    in_every_setup("reset_on_logon = true\nsend_resend_requests = false", "35=4|36=2|123=N", "GapNotFilled");
}

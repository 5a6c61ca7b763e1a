//! What the journal keeps across a restart.

use std::sync::mpsc;

use spinfix::msg_type::NEWS;
use spinfix::tag::*;
use spinfix::*;
use spinfix_test_support::gateway::*;

#[test]
fn numbers_and_messages_survive_a_restart_in_every_sync_mode() {
    for sync in ["", "file_store_sync = true", "file_store_sync_interval = 0.01"] {
        for placement in placements() {
            let store = TestStore::new();
            let start = || {
                Gateway::builder(store.config(&acceptor("A", sync)))
                    .strategy_at("s", reporting(fill).0, placement)
                    .start()
                    .unwrap()
            };
            let gateway = start();
            let mut peer = Peer::log_on(&gateway, "A", 1);
            let first = peer.trade("1").send("35=D|11=2|58=café").expect("35=8|34=3");
            let next_out = peer.log_out();
            drop(gateway);

            let gateway = start();
            let mut peer = Peer::log_on(&gateway, "A", next_out);
            peer.send("35=2|7=3|16=0")
                .expect(&format!("35=8|34=3|43=Y|122={}|11=2|58=café", value(&first, 52).unwrap()));
            peer.expect("35=4|34=4|36=6");
            peer.trade("3");
        }
    }
}

#[test]
fn unacknowledged_messages_are_redelivered_and_only_a_poison_message_more_than_once() {
    for placement in placements() {
        let store = TestStore::new();
        let (seen, deliveries) = mpsc::channel();
        let start = |placement, panicking_deliveries: u32, released: mpsc::Receiver<()>| {
            let seen = seen.clone();
            let (strategy, _) = reporting(move |order, out| {
                let id: String = order.parse::<&str>(CL_ORD_ID)?.into();
                seen.send((id.clone(), order.id(), order.deliveries())).unwrap();
                if id == "poison" && order.deliveries() <= panicking_deliveries {
                    let _ = released.recv();
                    panic!("poisoned");
                }
                fill(order, out)
            });
            Gateway::builder(store.config(&acceptor("A", "")))
                .strategy_at("s", strategy, placement)
                .start()
                .unwrap()
        };
        let no_wait = || mpsc::channel().1;
        let (release, released) = mpsc::channel();
        let mut gateway = start(Placement::thread(), 2, released);
        let mut peer = Peer::log_on(&gateway, "A", 1);
        peer.trade("done").send("35=D|11=poison").send("35=D|11=after").ping();
        drop((peer, release));
        assert!(gateway.wait().is_err());
        assert!(start(placement, 2, no_wait()).wait().is_err());

        let gateway = start(placement, 2, no_wait());
        let seen: Vec<_> = deliveries.iter().take(5).collect();
        let counts: Vec<_> = seen.iter().map(|(id, _, count)| format!("{id} {count}")).collect();
        assert_eq!(counts, ["done 1", "poison 1", "poison 2", "poison 3", "after 2"]);
        assert!(seen[0].1 < seen[1].1 && seen[1].1 == seen[3].1 && seen[3].1 < seen[4].1);
        let mut peer = Peer::log_on(&gateway, "A", 6);
        peer.expect("35=8|11=poison");
        peer.expect("35=8|11=after");
    }
}

#[test]
fn a_waiting_send_survives_a_restart_and_a_reset_and_keeps_its_token() {
    let store = TestStore::new();
    let mut gateway =
        Gateway::builder(store.config(&acceptor("A", ""))).polled_strategy("s").start().unwrap();
    let mut rings = gateway.take_rings("s").unwrap();
    let session = gateway.session("A").unwrap();
    let too_large = rings.outbox().send(session, NEWS, |news| news.set(TEXT, "x".repeat(300))).unwrap();
    rings.outbox().send(session, NEWS, |news| news.set(TEXT, "waited")).unwrap();
    gateway.control().stop();
    drop(rings);
    gateway.wait().unwrap();

    let (strategy, events) = reporting(fill);
    let gateway = Gateway::builder(store.config(&acceptor("A", ""))).strategy("s", strategy).start().unwrap();
    let mut peer = Peer::connect(&gateway, "A");
    peer.send("35=A|98=0|108=30|141=Y|383=200").expect("35=A|34=1");
    peer.expect("35=B|34=2|58=waited");
    events.wait_for(&format!("A SendRefused {} TooLargeForPeer", too_large.get()));
}

#[test]
fn a_session_that_stores_numbers_only_gap_fills_every_resend() {
    let store = TestStore::new();
    let start = || {
        Gateway::builder(store.config(&acceptor("A", "persist_messages = false")))
            .strategy("s", reporting(fill).0)
            .start()
            .unwrap()
    };
    let gateway = start();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.trade("unstored").send("35=2|7=1|16=0").expect("35=4|34=1|36=3");
    let next_out = peer.log_out();
    drop(gateway);
    assert!(!store.holds("unstored"));
    let gateway = start();
    Peer::log_on(&gateway, "A", next_out).send("35=D|11=2").expect("35=8|34=5");
}

#[test]
fn a_store_serves_one_gateway_at_a_time() {
    let store = TestStore::new();
    let start = || Gateway::builder(store.config(&acceptor("A", ""))).polled_strategy("s").start();
    let _first = start().unwrap();
    assert!(start().err().unwrap().to_string().contains("FIX.4.4-US-A is in use by another gateway"));
}

#[test]
fn a_reject_that_waited_across_a_reset_refers_to_no_message_of_the_new_sequence() {
    let store = TestStore::new();
    let config = store.config(&acceptor("A", "ready_after_test_request = true"));
    let (strategy, events) = reporting(fill);
    let gateway = Gateway::builder(config).strategy_at("s", strategy, Placement::inline()).start().unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.expect("35=1");
    peer.send("35=F|11=old").ping();
    drop(peer);
    events.wait_for("A LoggedOut");
    let mut peer = Peer::connect(&gateway, "A");
    peer.send("35=A|98=0|108=30|141=Y").expect("35=A");
    let id = value(&peer.expect("35=1"), 112).unwrap().to_owned();
    peer.send(&format!("35=0|112={id}")).expect("35=j|45=0|379=old");
}

#[test]
fn sequence_numbers_pass_31_and_32_bits_with_resends_and_a_restart() {
    for limit in [1 << 31, 1 << 32] {
        let store = TestStore::new();
        let (mut gateway, _events) = filling(store.config(&acceptor("A", "")));
        let session = gateway.session("A").unwrap();
        let first = limit - 2;
        let number = Some(spinfix::SeqNum(first));
        gateway.control().set_sequence_numbers(session, number, number).unwrap();
        let mut peer = Peer::log_on(&gateway, "A", first);
        peer.trade("1").trade("2").trade("3");
        let next = peer.log_out();
        gateway.stop().unwrap();

        let (gateway, _events) = filling(store.config(&acceptor("A", "")));
        let mut peer = Peer::log_on(&gateway, "A", next);
        peer.send(&format!("35=2|7={}|16={}", first + 1, first + 3));
        for id in 1..=3 {
            peer.expect(&format!("35=8|34={}|43=Y|11={id}", first + id));
        }
    }
}

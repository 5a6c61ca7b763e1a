//! Resets that only one side has made, also across a restart.

use spinfix::*;
use spinfix_test_support::gateway::*;

/// A schedule that resets at midnight, without telling the peer.
const SCHEDULE: &str = "start_time = '00:00:00'\nend_time = '00:00:00'";

/// Trades as an initiator, logs the session out, calls `operate`, and stops the gateway.
fn trade_then_operate(
    store: &TestStore,
    section: &(String, std::net::TcpListener),
    operate: impl FnOnce(&Control, SessionId),
) {
    let (gateway, events) = filling(store.config(&section.0));
    let mut peer = Peer::accept(&section.1, "A");
    peer.expect("35=A|34=1");
    peer.send("35=A|98=0|108=30").trade("OLD");
    let control = gateway.control();
    let session = gateway.session("A").unwrap();
    control.disable(session);
    peer.expect("35=5");
    peer.send("35=5").expect_close();
    events.wait_for("A LoggedOut");
    operate(&control, session);
    assert_eq!(report_on(&gateway, "A").next_out, SeqNum::FIRST);
}

#[test]
fn an_operators_reset_is_announced_after_a_restart_even_if_a_schedule_resets_silently() {
    for keys in ["", SCHEDULE, "persist_messages = false"] {
        let store = TestStore::new();
        let section = initiator("A", keys);
        trade_then_operate(&store, &section, |control, session| {
            control.reset(session);
            control.status().unwrap();
        });
        let (_gateway, events) = filling(store.config(&section.0));
        let mut peer = Peer::accept(&section.1, "A");
        peer.expect("35=A|34=1|141=Y");
        peer.next_out = 4;
        peer.send("35=A|98=0|108=30").expect("35=5");
        assert!(events.wait_for("A LogonFailed PeerNotReset").contains("received 4, and 4 was next"));
    }
}

#[test]
fn setting_the_numbers_cancels_an_unannounced_reset_across_a_restart() {
    for keys in ["", "reset_on_logout = true"] {
        let store = TestStore::new();
        let section = initiator("A", keys);
        trade_then_operate(&store, &section, |control, session| {
            control.reset(session);
            control.set_sequence_numbers(session, Some(SeqNum::FIRST), Some(SeqNum::FIRST)).unwrap();
        });
        let _gateway = filling(store.config(&section.0));
        assert_eq!(value(&Peer::accept(&section.1, "A").expect("35=A|34=1"), 141), None, "{keys}");
    }
}

#[test]
fn an_acceptor_that_resets_by_a_setting_announces_it_after_a_restart() {
    for keys in ["reset_on_logon = true", "reset_on_logout = true", "reset_on_disconnect = true"] {
        let store = TestStore::new();
        let start = || filling(store.config(&acceptor("A", keys))).0;
        let gateway = start();
        let mut peer = Peer::log_on(&gateway, "A", 1);
        peer.trade("OLD");
        let next_out = peer.log_out();
        drop(gateway);

        let gateway = start();
        let mut peer = Peer::connect(&gateway, "A");
        peer.next_out = next_out;
        peer.send("35=A|98=0|108=30").expect("35=A|34=1|141=Y");
        peer.next_out = 1;
        peer.send("35=A|98=0|108=30|141=Y").trade("NEW");
    }
}

#[test]
fn a_venue_that_has_reset_alone_is_not_sent_the_old_messages_again() {
    let store = TestStore::new();
    let (section, listener) = initiator("A", "");
    let (_gateway, events) = filling(store.config(&section));
    let answer = |next_out| {
        let mut peer = Peer::accept(&listener, "A");
        peer.next_out = next_out;
        peer.send("35=A|98=0|108=30").expect("35=A");
        peer
    };
    answer(1).trade("OLD");
    answer(1).expect("35=5");
    answer(3).send("35=2|7=1|16=0").expect("35=4|34=1|36=6");
    events.wait_for("A NotResent");
}

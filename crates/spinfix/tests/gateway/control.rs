//! What an operator can see and do through `Control`.

use std::sync::{Mutex, mpsc};

use spinfix::*;
use spinfix_test_support::gateway::*;

#[test]
fn the_status_shows_the_state_the_numbers_and_why_the_last_connection_ended() {
    let store = TestStore::new();
    let many: String = (0..70).map(|number| acceptor(&format!("P{number}"), "")).collect();
    let (mut gateway, events) = filling(store.config(&(many + &acceptor("A", ""))));
    assert_eq!(gateway.control().status().unwrap().len(), 71);
    assert_eq!(report_on(&gateway, "A").state, SessionState::Disconnected);
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.trade("1").send_bytes(b"noise").ping();
    let report = report_on(&gateway, "A");
    assert_eq!((report.state, report.next_in, report.next_out), (SessionState::Ready, SeqNum(4), SeqNum(4)));
    assert_eq!(report.peer, peer.stream.local_addr().ok());
    assert_eq!(
        (report.counts.received, report.counts.sent, report.counts.garbled, report.counts.logons),
        (3, 3, 1, 1)
    );
    peer.log_out();
    events.wait_for("A LoggedOut");
    assert_eq!(report_on(&gateway, "A").last_disconnect.unwrap().reason(), DisconnectReason::PeerLogout);
    gateway.stop().unwrap();
    assert!(matches!(gateway.control().status(), Err(Error::Stopped)));
}

#[test]
fn a_disabled_session_logs_out_and_stays_down_until_it_is_enabled_in_either_role() {
    let store = TestStore::new();
    let (section, listener) = initiator("I", "enabled = false");
    let (gateway, events) = filling(store.config(&(acceptor("A", "") + &section)));
    let control = gateway.control();
    let [a, i] = ["A", "I"].map(|name| gateway.session(name).unwrap());
    let mut peer = Peer::log_on(&gateway, "A", 1);
    control.disable(a);
    assert!(peer.expect("35=5").contains("disabled"));
    peer.send("35=5").expect_close();
    events.wait_for("A LoggedOut Disabled");
    Peer::connect(&gateway, "A").send("35=A|98=0|108=30").expect_close();
    assert_eq!(["A", "I"].map(|name| report_on(&gateway, name).state.to_string()), ["disabled"; 2]);

    for session in [a, i] {
        control.enable(session);
    }
    assert_eq!(report_on(&gateway, "A").state, SessionState::Disconnected);
    Peer::log_on(&gateway, "A", 3).trade("1");
    Peer::accept(&listener, "I").expect("35=A|34=1");
}

#[test]
fn numbers_are_set_only_while_a_session_is_down_and_survive_a_restart() {
    let store = TestStore::new();
    let (mut gateway, events) = filling(store.config(&acceptor("A", "")));
    let control = gateway.control();
    let session = gateway.session("A").unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.trade("1");
    let refusal = control.set_sequence_numbers(session, None, Some(SeqNum(9))).unwrap_err();
    assert_eq!(refusal.to_string(), "A is connected; disable it first");
    peer.log_out();
    events.wait_for("A LoggedOut");
    assert!(control.set_sequence_numbers(session, Some(SeqNum(0)), None).is_err());
    control.set_sequence_numbers(session, Some(SeqNum(50)), Some(SeqNum(100))).unwrap();
    gateway.stop().unwrap();

    let (gateway, events) = filling(store.config(&acceptor("A", "")));
    let mut peer = Peer::log_on(&gateway, "A", 50);
    peer.send("35=2|7=2|16=0").expect("35=8|34=2|11=1");
    peer.expect("35=4|34=3|36=101");
    let next = peer.log_out();
    events.wait_for("A LoggedOut");

    // Lowering the outbound number starts a new sequence, so the old message 2 is never resent.
    gateway.control().set_sequence_numbers(session, None, Some(SeqNum(3))).unwrap();
    Peer::log_on(&gateway, "A", next).send("35=2|7=1|16=0").expect("35=4|34=1|36=4");
}

#[test]
fn neither_a_logout_nor_a_stop_overtakes_what_was_sent_before_it() {
    let endings: [fn(&Control, SessionId); 2] =
        [|control, session| control.log_out(session), |control, _| control.stop()];
    for end in endings {
        let store = TestStore::new();
        let (section, listener) = initiator("I", "");
        let mut gateway =
            Gateway::builder(store.config(&section)).polled_strategy("default").start().unwrap();
        let mut rings = gateway.take_rings("default").unwrap();
        let session = gateway.session("I").unwrap();
        let mut peer = Peer::accept(&listener, "I");
        peer.expect("35=A");
        peer.send("35=A|98=0|108=30").ping();
        for id in 0..5000 {
            rings
                .outbox()
                .send(session, msg_type::ORDER_CANCEL_REQUEST, |cancel| cancel.set(tag::CL_ORD_ID, id))
                .unwrap();
        }
        end(&gateway.control(), session);
        for id in 0..5000 {
            peer.expect(&format!("35=F|11={id}"));
        }
        peer.expect("35=5");
        drop(peer);
        gateway.control().stop();
    }
}

#[test]
fn a_session_that_is_disabled_while_its_logon_is_checked_stays_down() {
    struct BlockingAuthenticator(mpsc::Sender<()>, Mutex<mpsc::Receiver<()>>);
    impl Authenticator for BlockingAuthenticator {
        fn authenticate(&self, _: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
            self.0.send(()).unwrap();
            let _ = self.1.lock().unwrap().recv();
            Ok(SessionStatus::ACTIVE)
        }
    }
    let store = TestStore::new();
    let (enter, entered) = mpsc::channel();
    let (release, released) = mpsc::channel();
    let builder = Gateway::builder(store.config(&acceptor("A", ""))).strategy("default", reporting(fill).0);
    let gateway =
        builder.authenticator("default", BlockingAuthenticator(enter, released.into())).start().unwrap();
    let mut peer = Peer::connect(&gateway, "A");
    peer.send("35=A|98=0|108=30");
    entered.recv().unwrap();
    gateway.control().disable(gateway.session("A").unwrap());
    assert_eq!(report_on(&gateway, "A").state.to_string(), "disabled");
    drop(release);
    peer.expect_close();
}

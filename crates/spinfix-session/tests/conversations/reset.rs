//! Resetting the sequence numbers.

use spinfix_dictionary::FixVersion;
use spinfix_session::DisconnectReason::*;
use spinfix_session::Role::*;
use spinfix_session::{Reset, ResetKind, SeqNum, Session};

use crate::harness::*;

#[test]
fn nothing_from_before_a_reset_is_resent_but_waiting_sends_survive_it() {
    let mut conv = logged_on(|_| ());
    conv.send_order("OLD").expect("35=D|34=2|11=OLD").peer_disconnects().send_order("NEW");
    conv.peer_sends("35=A|34=1|98=0|108=30|141=Y")
        .expect("35=A|34=1|98=0|108=30|141=Y")
        .expect("35=D|34=2|11=NEW");
    conv.peer_sends("35=2|34=2|7=2|16=0").expect("35=D|34=2|43=Y|11=NEW").expect_nothing();
}

#[test]
fn an_acceptors_own_reset_adds_no_flag() {
    let mut conv = logged_on(|s| s.reset_on_logon = true);
    conv.peer_disconnects().peer_sends("35=A|34=1|98=0|108=30").expect("35=A|34=1|98=0|108=30");
}

#[test]
fn an_initiators_reset_may_be_confirmed_with_or_without_the_flag() {
    let mut conv = Conversation::new(Initiator, |s| s.reset_on_logon = true);
    for reply in ["35=A|34=1|98=0|108=30|141=Y", "35=A|34=1|98=0|108=30"] {
        conv.connect().expect("35=A|34=1|98=0|108=30|141=Y").peer_sends(reply).expect_nothing();
        conv.peer_sends("35=1|34=2|112=X").expect("35=0|34=2|112=X").peer_disconnects();
    }
}

#[test]
fn an_initiator_follows_a_reset_in_the_reply() {
    let mut conv = Conversation::new(Initiator, |_| ());
    conv.connect()
        .expect("35=A|34=1|98=0|108=30")
        .peer_disconnects()
        .connect()
        .expect("35=A|34=2|98=0|108=30");
    conv.peer_sends("35=A|34=1|98=0|108=30|141=Y")
        .expect("35=A|34=1|98=0|108=30|141=Y")
        .send_order("A")
        .expect("35=D|34=2|11=A");
}

#[test]
fn a_lost_connection_resets_with_reset_on_disconnect_but_not_with_reset_on_logout() {
    let mut conv = logged_on(|s| s.reset_on_logout = true);
    conv.peer_disconnects().peer_sends("35=A|34=2|98=0|108=30").expect("35=A|34=2|98=0|108=30");
    conv.peer_sends("35=5|34=3").expect("35=5|34=3").expect_closed(PeerLogout);
    assert_eq!((conv.session.next_in().0, conv.session.next_out().0), (1, 1));
    assert_eq!(logged_on(|s| s.reset_on_disconnect = true).peer_disconnects().session.next_out().0, 1);
}

#[test]
fn a_live_reset_waits_for_replies_and_pauses_input() {
    let mut conv = logged_on(|_| ());
    conv.host.is_busy = true;
    conv.peer_sends("35=D|34=2|11=X")
        .peer_sends("35=A|34=1|98=0|108=30|141=Y")
        .peer_sends("35=1|34=2|112=P")
        .send_order("A");
    conv.expect("35=D|34=2|11=A").expect_nothing().host.is_busy = false;
    conv.run().expect("35=A|34=1|98=0|108=30|141=Y").expect("35=0|34=2|112=P");
    assert_eq!(conv.ready_count(), 1);
}

#[test]
fn messages_that_cross_our_live_reset_are_delivered() {
    let mut conv = logged_on(|_| ());
    assert!(conv.session.reset(&mut conv.host));
    conv.run()
        .expect("35=1|34=2|112=RESET")
        .peer_sends("35=0|34=2|112=RESET")
        .expect("35=A|34=1|98=0|108=30|141=Y");
    conv.send_order("A").peer_sends("35=D|34=3|11=X").expect_nothing();
    conv.peer_sends("35=A|34=1|98=0|108=30|141=Y")
        .expect("35=D|34=2|11=A")
        .peer_sends("35=D|34=2|11=Y")
        .expect_nothing();
    assert_eq!(conv.host.delivered.join(""), "XY");
}

#[test]
fn a_failed_live_reset_ends_with_reset_failed() {
    for answer in
        [None, Some("35=A|34=3|98=0|108=30|141=Y"), Some("35=A|34=3|98=0|108=30"), Some("35=5|34=3")]
    {
        let mut conv = logged_on(|_| ());
        conv.session.reset(&mut conv.host);
        conv.run()
            .expect("35=1|34=2|112=RESET")
            .peer_sends("35=0|34=2|112=RESET")
            .expect("35=A|34=1|98=0|108=30|141=Y");
        match answer {
            Some(answer) => conv.peer_sends(answer).expect("35=5|34=2"),
            None => conv.wait(10.0),
        };
        conv.expect_closed(ResetFailed);
    }
}

#[test]
fn a_reset_while_down_is_announced_until_a_logon_is_answered() {
    let mut conv = Conversation::new(Initiator, |_| ());
    conv.connect().expect("35=A|34=1|98=0|108=30").peer_sends("35=A|34=1|98=0|108=30").peer_disconnects();
    assert!(conv.session.reset(&mut conv.host));
    conv.connect().expect("35=A|34=1|98=0|108=30|141=Y").peer_disconnects();
    conv.connect()
        .expect("35=A|34=1|98=0|108=30|141=Y")
        .peer_sends("35=A|34=1|98=0|108=30|141=Y")
        .peer_disconnects();
    conv.connect().expect("35=A|34=2|98=0|108=30");
}

#[test]
fn reset_on_disconnect_applies_after_a_crash_and_an_unanswered_logon() {
    let restarted = |role| {
        let mut conv = Conversation::new(role, |s| s.reset_on_disconnect = true);
        conv.session =
            Session::new(conv.session.settings().clone(), SeqNum(4), SeqNum(4), vec![0; 1024], Vec::new());
        conv.host.next_in = SeqNum(4);
        conv
    };
    restarted(Acceptor).peer_sends("35=A|34=1|98=0|108=30").expect("35=A|34=1|98=0|108=30");
    restarted(Initiator)
        .connect()
        .expect("35=A|34=1|98=0|108=30|141=Y")
        .peer_disconnects()
        .connect()
        .expect("35=A|34=1|98=0|108=30|141=Y");
}

#[test]
fn a_reset_that_the_peer_never_confirmed_is_announced_after_a_restart() {
    let mut conv = Conversation::new(Initiator, |_| ());
    conv.session =
        Session::new(conv.session.settings().clone(), SeqNum(7), SeqNum(2), vec![0; 1024], Vec::new());
    conv.host.next_in = SeqNum(7);
    conv.session.restore_reset(Reset { kind: ResetKind::Live, old_next_in: SeqNum(7) });
    conv.connect()
        .expect("35=A|34=1|98=0|108=30|141=Y")
        .peer_sends("35=A|34=1|98=0|108=30|141=Y")
        .peer_disconnects();
    conv.connect().expect("35=A|34=2|98=0|108=30");
}

#[test]
fn on_fix_40_a_reset_while_down_is_made_only_once() {
    let mut conv = Conversation::with(settings(Initiator, FixVersion::Fix40));
    assert!(conv.session.reset(&mut conv.host));
    conv.connect()
        .expect("35=A|34=1|98=0|108=30")
        .peer_disconnects()
        .connect()
        .expect("35=A|34=2|98=0|108=30");
}

#[test]
fn an_acceptor_announces_a_one_sided_reset_and_requests_no_old_order() {
    let mut conv = Conversation::new(Acceptor, |s| s.next_expected = true);
    conv.peer_sends("35=A|34=1|98=0|108=20|789=1").expect("35=A|34=1|98=0|108=20|789=2");
    conv.peer_sends("35=D|34=2|11=X").peer_disconnects();
    assert!(conv.session.reset(&mut conv.host));
    conv.peer_sends("35=A|34=3|98=0|108=20|789=2")
        .expect("35=A|34=1|98=0|108=20|141=Y|789=1")
        .peer_disconnects();
    conv.peer_sends("35=A|34=4|98=0|108=20|789=2").expect("35=A|34=1|98=0|108=20|141=Y|789=1");
    conv.send_order("A").peer_sends("35=D|34=5|11=OLD").expect_nothing();
    conv.peer_sends("35=A|34=1|98=0|108=20|141=Y|789=2")
        .expect("35=D|34=2|11=A")
        .peer_sends("35=D|34=2|11=Y")
        .expect_nothing();
    assert_eq!(conv.host.delivered, ["X", "Y"]);
}

#[test]
fn an_acceptor_does_not_announce_a_reset_that_the_peer_has_made_too() {
    let mut conv = logged_on(|_| ());
    conv.peer_disconnects();
    assert!(conv.session.reset(&mut conv.host));
    conv.peer_sends("35=A|34=1|98=0|108=30").expect("35=A|34=1|98=0|108=30").peer_disconnects();
    conv.peer_sends("35=A|34=3|98=0|108=30").expect("35=A|34=2|98=0|108=30").expect("35=2|34=3|7=2|16=0");
}

#[test]
fn a_live_reset_waits_until_the_peer_has_all_that_it_asked_for() {
    let mut conv = logged_on(|_| ());
    conv.session.reset(&mut conv.host);
    conv.run().expect("35=1|34=2|112=RESET").peer_sends("35=2|34=2|7=1|16=1");
    conv.expect("35=4|34=1|43=Y|36=2|123=Y").expect("35=1|34=3|112=RESET2");
    conv.peer_sends("35=0|34=3|112=RESET").expect_nothing();
    conv.peer_sends("35=0|34=4|112=RESET2").expect("35=A|34=1|98=0|108=30|141=Y");
}

#[test]
fn a_message_that_crosses_our_reset_logon_gets_no_answer_that_the_peer_would_lose_or_misread() {
    let mut conv = logged_on(|_| ());
    conv.session.reset(&mut conv.host);
    conv.run().expect_type("1").peer_sends("35=0|34=2|112=RESET").expect("35=A|34=1|98=0|108=30|141=Y");
    conv.peer_sends("35=D|34=3|11=").expect("35=3|34=2|45=0|371=11|372=D|373=4");
    conv.send_order("A").peer_sends("35=5|34=4").expect("35=5|34=3").expect_closed(ResetFailed);
    assert_eq!(conv.host.waiting, ["A"]);
}

#[test]
fn a_logout_waits_for_the_answer_to_our_reset_logon() {
    let mut conv = logged_on(|_| ());
    conv.session.reset(&mut conv.host);
    conv.run().expect_type("1").peer_sends("35=0|34=2|112=RESET").expect("35=A|34=1|98=0|108=30|141=Y");
    conv.session.log_out(&mut conv.host, Shutdown.into());
    conv.run()
        .expect_nothing()
        .peer_sends("35=A|34=1|98=0|108=30|141=Y")
        .expect("35=5|34=2")
        .peer_sends("35=D|34=2|11=A");
    conv.peer_sends("35=5|34=3").expect_closed(Shutdown);
    assert_eq!(conv.host.delivered, ["A"]);
}

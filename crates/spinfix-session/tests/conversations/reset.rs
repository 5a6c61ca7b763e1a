use spinfix_dictionary::FixVersion;
use spinfix_session::DisconnectReason::*;
use spinfix_session::Role::*;
use spinfix_session::{Reset, ResetKind, SeqNum, Session};

use crate::talk::*;

#[test]
fn nothing_from_before_a_reset_is_resent_but_waiting_sends_survive_it() {
    let mut talk = logged_on(|_| ());
    talk.orders("OLD").hears("35=D|34=2|11=OLD").hangs_up().orders("NEW");
    talk.says("35=A|34=1|98=0|108=30|141=Y").hears("35=A|34=1|98=0|108=30|141=Y").hears("35=D|34=2|11=NEW");
    talk.says("35=2|34=2|7=2|16=0").hears("35=D|34=2|43=Y|11=NEW").hears_nothing();
}

#[test]
fn an_acceptors_own_reset_adds_no_flag() {
    let mut talk = logged_on(|s| s.reset_on_logon = true);
    talk.hangs_up().says("35=A|34=1|98=0|108=30").hears("35=A|34=1|98=0|108=30");
}

#[test]
fn an_initiators_reset_may_be_confirmed_with_or_without_the_flag() {
    let mut talk = Talk::new(Initiator, |s| s.reset_on_logon = true);
    for reply in ["35=A|34=1|98=0|108=30|141=Y", "35=A|34=1|98=0|108=30"] {
        talk.dials().hears("35=A|34=1|98=0|108=30|141=Y").says(reply).hears_nothing();
        talk.says("35=1|34=2|112=X").hears("35=0|34=2|112=X").hangs_up();
    }
}

#[test]
fn an_initiator_obeys_a_reset_in_the_reply() {
    let mut talk = Talk::new(Initiator, |_| ());
    talk.dials().hears("35=A|34=1|98=0|108=30").hangs_up().dials().hears("35=A|34=2|98=0|108=30");
    talk.says("35=A|34=1|98=0|108=30|141=Y")
        .hears("35=A|34=1|98=0|108=30|141=Y")
        .orders("A")
        .hears("35=D|34=2|11=A");
}

#[test]
fn reset_on_logout_spares_a_lost_connection_and_reset_on_disconnect_does_not() {
    let mut talk = logged_on(|s| s.reset_on_logout = true);
    talk.hangs_up().says("35=A|34=2|98=0|108=30").hears("35=A|34=2|98=0|108=30");
    talk.says("35=5|34=3").hears("35=5|34=3").is_closed(PeerLogout);
    assert_eq!((talk.session.next_in().0, talk.session.next_out().0), (1, 1));
    assert_eq!(logged_on(|s| s.reset_on_disconnect = true).hangs_up().session.next_out().0, 1);
}

#[test]
fn a_live_reset_waits_for_replies_and_input_waits_for_it() {
    let mut talk = logged_on(|_| ());
    talk.desk.is_busy = true;
    talk.says("35=D|34=2|11=X").says("35=A|34=1|98=0|108=30|141=Y").says("35=1|34=2|112=P").orders("A");
    talk.hears("35=D|34=2|11=A").hears_nothing().desk.is_busy = false;
    talk.run().hears("35=A|34=1|98=0|108=30|141=Y").hears("35=0|34=2|112=P");
    assert_eq!(talk.ready_count(), 1);
}

#[test]
fn our_live_reset_takes_the_peers_messages_that_cross_it() {
    let mut talk = logged_on(|_| ());
    assert!(talk.session.reset(&mut talk.desk));
    talk.run().hears("35=1|34=2|112=RESET").says("35=0|34=2|112=RESET").hears("35=A|34=1|98=0|108=30|141=Y");
    talk.orders("A").says("35=D|34=3|11=X").hears_nothing();
    talk.says("35=A|34=1|98=0|108=30|141=Y").hears("35=D|34=2|11=A").says("35=D|34=2|11=Y").hears_nothing();
    assert_eq!(talk.desk.delivered.join(""), "XY");
}

#[test]
fn a_live_reset_that_goes_wrong_says_so() {
    for answer in
        [None, Some("35=A|34=3|98=0|108=30|141=Y"), Some("35=A|34=3|98=0|108=30"), Some("35=5|34=3")]
    {
        let mut talk = logged_on(|_| ());
        talk.session.reset(&mut talk.desk);
        talk.run()
            .hears("35=1|34=2|112=RESET")
            .says("35=0|34=2|112=RESET")
            .hears("35=A|34=1|98=0|108=30|141=Y");
        match answer {
            Some(answer) => talk.says(answer).hears("35=5|34=2"),
            None => talk.waits(10.0),
        };
        talk.is_closed(ResetFailed);
    }
}

#[test]
fn a_reset_while_down_is_announced_until_a_logon_is_answered() {
    let mut talk = Talk::new(Initiator, |_| ());
    talk.dials().hears("35=A|34=1|98=0|108=30").says("35=A|34=1|98=0|108=30").hangs_up();
    assert!(talk.session.reset(&mut talk.desk));
    talk.dials().hears("35=A|34=1|98=0|108=30|141=Y").hangs_up();
    talk.dials().hears("35=A|34=1|98=0|108=30|141=Y").says("35=A|34=1|98=0|108=30|141=Y").hangs_up();
    talk.dials().hears("35=A|34=2|98=0|108=30");
}

#[test]
fn reset_on_disconnect_holds_across_a_crash_and_an_unanswered_logon() {
    let restarted = |role| {
        let mut talk = Talk::new(role, |s| s.reset_on_disconnect = true);
        talk.session =
            Session::new(talk.session.settings().clone(), SeqNum(4), SeqNum(4), vec![0; 1024], Vec::new());
        talk.desk.next_in = SeqNum(4);
        talk
    };
    restarted(Acceptor).says("35=A|34=1|98=0|108=30").hears("35=A|34=1|98=0|108=30");
    restarted(Initiator)
        .dials()
        .hears("35=A|34=1|98=0|108=30|141=Y")
        .hangs_up()
        .dials()
        .hears("35=A|34=1|98=0|108=30|141=Y");
}

#[test]
fn a_reset_that_the_peer_never_confirmed_is_announced_after_a_restart() {
    let mut talk = Talk::new(Initiator, |_| ());
    talk.session =
        Session::new(talk.session.settings().clone(), SeqNum(7), SeqNum(2), vec![0; 1024], Vec::new());
    talk.desk.next_in = SeqNum(7);
    talk.session.restore_reset(Reset { kind: ResetKind::Live, old_next_in: SeqNum(7) });
    talk.dials().hears("35=A|34=1|98=0|108=30|141=Y").says("35=A|34=1|98=0|108=30|141=Y").hangs_up();
    talk.dials().hears("35=A|34=2|98=0|108=30");
}

#[test]
fn on_fix_40_a_reset_while_down_is_made_only_once() {
    let mut talk = Talk::with(settings(Initiator, FixVersion::Fix40));
    assert!(talk.session.reset(&mut talk.desk));
    talk.dials().hears("35=A|34=1|98=0|108=30").hangs_up().dials().hears("35=A|34=2|98=0|108=30");
}

#[test]
fn an_acceptor_that_was_reset_alone_says_so_and_asks_for_no_old_order() {
    let mut talk = Talk::new(Acceptor, |s| s.next_expected = true);
    talk.says("35=A|34=1|98=0|108=20|789=1").hears("35=A|34=1|98=0|108=20|789=2");
    talk.says("35=D|34=2|11=X").hangs_up();
    assert!(talk.session.reset(&mut talk.desk));
    talk.says("35=A|34=3|98=0|108=20|789=2").hears("35=A|34=1|98=0|108=20|141=Y|789=1").hangs_up();
    talk.says("35=A|34=4|98=0|108=20|789=2").hears("35=A|34=1|98=0|108=20|141=Y|789=1");
    talk.orders("A").says("35=D|34=5|11=OLD").hears_nothing();
    talk.says("35=A|34=1|98=0|108=20|141=Y|789=2")
        .hears("35=D|34=2|11=A")
        .says("35=D|34=2|11=Y")
        .hears_nothing();
    assert_eq!(talk.desk.delivered, ["X", "Y"]);
}

#[test]
fn an_acceptor_says_nothing_of_a_reset_that_the_peer_has_made_too() {
    let mut talk = logged_on(|_| ());
    talk.hangs_up();
    assert!(talk.session.reset(&mut talk.desk));
    talk.says("35=A|34=1|98=0|108=30").hears("35=A|34=1|98=0|108=30").hangs_up();
    talk.says("35=A|34=3|98=0|108=30").hears("35=A|34=2|98=0|108=30").hears("35=2|34=3|7=2|16=0");
}

#[test]
fn a_live_reset_waits_until_the_peer_has_all_that_it_asked_for() {
    let mut talk = logged_on(|_| ());
    talk.session.reset(&mut talk.desk);
    talk.run().hears("35=1|34=2|112=RESET").says("35=2|34=2|7=1|16=1");
    talk.hears("35=4|34=1|43=Y|36=2|123=Y").hears("35=1|34=3|112=RESET2");
    talk.says("35=0|34=3|112=RESET").hears_nothing();
    talk.says("35=0|34=4|112=RESET2").hears("35=A|34=1|98=0|108=30|141=Y");
}

#[test]
fn what_crosses_our_reset_logon_gets_no_answer_that_the_peer_would_lose_or_mistake() {
    let mut talk = logged_on(|_| ());
    talk.session.reset(&mut talk.desk);
    talk.run().hears_type("1").says("35=0|34=2|112=RESET").hears("35=A|34=1|98=0|108=30|141=Y");
    talk.says("35=D|34=3|11=").hears("35=3|34=2|45=0|371=11|372=D|373=4");
    talk.orders("A").says("35=5|34=4").hears("35=5|34=3").is_closed(ResetFailed);
    assert_eq!(talk.desk.waiting, ["A"]);
}

#[test]
fn a_logout_waits_for_the_answer_to_our_reset_logon() {
    let mut talk = logged_on(|_| ());
    talk.session.reset(&mut talk.desk);
    talk.run().hears_type("1").says("35=0|34=2|112=RESET").hears("35=A|34=1|98=0|108=30|141=Y");
    talk.session.log_out(&mut talk.desk, Shutdown.into());
    talk.run().hears_nothing().says("35=A|34=1|98=0|108=30|141=Y").hears("35=5|34=2").says("35=D|34=2|11=A");
    talk.says("35=5|34=3").is_closed(Shutdown);
    assert_eq!(talk.desk.delivered, ["A"]);
}

//! The input that remains when the connection or the sequence ends.

use spinfix_session::DisconnectReason::*;
use spinfix_session::*;

use crate::harness::*;

#[test]
fn after_the_output_has_stopped_all_input_is_read_and_sends_wait() {
    let mut conv = logged_on(|_| ());
    conv.session.stop_output();
    conv.host.is_busy = true;
    conv.send_order("LATE")
        .peer_sends_unread("35=1|34=2|112=P")
        .peer_sends_unread("35=8|34=3|11=A")
        .peer_sends_unread("35=5|34=4|58=good night");
    conv.peer_sends_unread("35=8|34=5|11=B").peer_disconnects();
    assert_eq!((conv.host.delivered.join(""), conv.host.waiting.len()), ("AB".into(), 1));
    assert_eq!(conv.last_cause(), "the peer logged out: good night");
}

#[test]
fn messages_after_an_error_that_closes_at_once_are_delivered_and_the_logout_text_is_kept() {
    for fault in ["35=0|34=1", "35=0"] {
        let mut conv = logged_on(|_| ());
        conv.peer_sends_unread(fault)
            .peer_sends_unread("35=8|34=2|11=A")
            .peer_sends_unread("35=4|34=3|123=Y|36=9")
            .peer_sends_unread("35=8|34=9|11=B");
        conv.peer_sends("35=5|34=10|58=why").expect_type("5");
        assert_eq!(conv.host.delivered, ["A", "B"]);
        assert!(conv.last_cause().ends_with("the peer says: why") && conv.has_logged("Logout says: why"));
    }
}

#[test]
fn nothing_is_read_after_another_logon_or_an_abort() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends_unread("35=5|34=2")
        .peer_sends_unread("35=A|34=1|98=0|108=30|141=Y")
        .peer_sends_unread("35=0|34=2")
        .peer_sends("35=D|34=3|11=A");
    assert!(conv.host.delivered.is_empty());
    let mut conv = logged_on(|_| ());
    conv.session.abort(&mut conv.host, RateExceeded.into());
    conv.peer_sends("35=D|34=2|11=A").expect_type("5").expect_closed(RateExceeded);
    assert!(conv.host.delivered.is_empty());
}

#[test]
fn the_text_that_answers_our_logout_is_kept() {
    let mut conv = logged_on(|_| ());
    conv.session.log_out(&mut conv.host, Shutdown.into());
    conv.run().expect_type("5").peer_sends("35=5|34=2|58=3 orders are cancelled").expect_closed(Shutdown);
    assert_eq!(conv.last_cause(), "the gateway is stopping: the peer says: 3 orders are cancelled");
}

#[test]
fn queued_messages_are_delivered_when_a_reset_gives_up_the_gap() {
    let endings: [fn(&mut Conversation); 2] =
        [|conv| _ = conv.peer_disconnects(), |conv| _ = conv.peer_sends("35=A|34=1|98=0|108=30|141=Y")];
    for end in endings {
        let mut conv = logged_on(|s| s.reset_on_logon = true);
        end(conv.peer_sends("35=8|34=4|11=A").peer_sends("35=0|34=5").peer_sends("35=8|34=7|11=B"));
        assert_eq!(conv.host.delivered, ["A", "B"]);
        let given_up = conv.host.notices.iter().filter_map(|notice| match notice {
            Notice::GapGivenUp(first, last) => Some((first.0, last.0)),
            _ => None,
        });
        assert_eq!(given_up.collect::<Vec<_>>(), [(2, 3), (6, 6)]);
    }
}

#[test]
fn without_a_reset_queued_messages_are_left_for_the_next_logon() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=8|34=4|11=A").peer_sends("35=5|34=5");
    assert!(conv.host.delivered.is_empty() && conv.has_logged("messages 2 to 4 are missing at the Logout"));
    conv.session.reset(&mut conv.host);
    assert!(conv.has_logged("gave up the missing messages 2 to 4"));
}

#[test]
fn a_venue_that_resends_nothing_loses_only_the_gap() {
    let mut conv = logged_on(|s| {
        s.recovery = Recovery::None;
        s.reset_on_logon = true;
    });
    conv.peer_sends_unread("35=8|34=3|11=A")
        .peer_sends("35=8|34=4|11=B")
        .expect_type("5")
        .expect_closed(GapNotFilled);
    assert!(conv.host.delivered == ["A", "B"] && conv.has_logged("gave up the missing messages 2 to 2"));
}

#[test]
fn a_gap_at_logout_is_requested_first_if_a_reset_will_follow() {
    let changes: [fn(&mut Settings); 2] = [|s| s.reset_on_logout = true, |s| s.reset_on_disconnect = true];
    for change in changes {
        let mut conv = logged_on(change);
        conv.peer_sends("35=5|34=5")
            .expect("35=2|34=2|7=2|16=0")
            .wait(1.5)
            .peer_sends("35=8|34=2|43=Y|122=NOW|11=A");
        conv.wait(1.5).expect_nothing().wait(0.5).expect("35=5|34=3").expect_closed(PeerLogout);
        assert!(conv.host.delivered == ["A"] && conv.has_logged("gave up the missing messages 3 to 4"));
    }
}

#[test]
fn with_reset_on_logon_a_gap_at_logout_is_given_up_and_logged() {
    let mut conv = logged_on(|s| s.reset_on_logon = true);
    conv.peer_sends("35=5|34=5").expect("35=5|34=2").expect_closed(PeerLogout);
    assert!(conv.has_logged("gave up the missing messages 2 to 4"));
}

#[test]
fn a_gap_at_logout_is_requested_first_if_a_scheduled_reset_is_due() {
    let mut conv = logged_on(|_| ());
    conv.session.set_reset_due(true);
    conv.peer_sends("35=5|34=3").expect("35=2|34=2|7=2|16=0").peer_sends("35=8|34=4|11=A").peer_disconnects();
    assert!(conv.host.delivered == ["A"] && conv.has_logged("gave up the missing messages 2 to 2"));
}

//! The exchange of Logouts, and closing a connection.

use spinfix_codec::{Frame, Framer};
use spinfix_session::DisconnectReason::*;
use spinfix_session::Notice;

use crate::harness::*;

#[test]
fn a_logout_is_confirmed_after_the_strategys_replies() {
    let mut conv = logged_on(|_| ());
    conv.host.is_busy = true;
    conv.peer_sends("35=D|34=2|11=X")
        .peer_sends("35=5|34=3")
        .expect_nothing()
        .send_order("A")
        .expect("35=D|34=2|11=A")
        .expect_nothing();
    conv.host.is_busy = false;
    conv.run().expect("35=5|34=3").expect_closed(PeerLogout);
}

#[test]
fn a_stalled_strategy_delays_a_logout_only_until_the_timeout() {
    let mut conv = logged_on(|_| ());
    conv.host.is_busy = true;
    conv.peer_sends("35=5|34=2")
        .wait(1.9)
        .expect_nothing()
        .wait(0.1)
        .expect("35=5|34=2")
        .expect_closed(PeerLogout);
}

#[test]
fn after_our_logout_we_still_resend_and_receive_but_send_nothing_new() {
    let mut conv = logged_on(|_| ());
    conv.send_order("A").expect("35=D|34=2|11=A");
    conv.session.log_out(&mut conv.host, Shutdown.into());
    conv.run().expect("35=5|34=3|58=the gateway is stopping").send_order("B").peer_sends("35=D|34=2|11=X");
    conv.peer_sends("35=2|34=3|7=2|16=2")
        .expect("35=D|34=2|43=Y|11=A")
        .peer_sends("35=5|34=4")
        .expect_closed(Shutdown);
    assert_eq!((conv.host.delivered.len(), conv.host.waiting.len()), (1, 1));
}

#[test]
fn a_logout_with_a_wrong_number_is_confirmed_and_not_consumed() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=5|34=4").expect("35=5|34=2").expect_closed(PeerLogout);
    conv.peer_sends("35=A|34=5|98=0|108=30").expect("35=A|34=3|98=0|108=30").expect("35=2|34=4|7=2|16=0");
}

#[test]
fn a_gap_may_be_recovered_before_the_logout_is_confirmed() {
    let mut conv = logged_on(|s| s.recover_before_logout = true);
    conv.peer_sends("35=5|34=3").expect("35=2|34=2|7=2|16=0").expect_nothing();
    conv.peer_sends("35=D|34=2|43=Y|122=NOW|11=X").expect("35=5|34=3").expect_closed(PeerLogout);
    assert_eq!((conv.host.delivered.join(""), conv.session.next_in().0), ("X".into(), 4));
}

#[test]
fn a_message_that_cannot_be_stored_is_neither_sent_nor_consumed() {
    let mut conv = logged_on(|_| ());
    conv.host.is_full = true;
    conv.send_order("A").peer_sends("35=1|34=2|112=X").expect_closed(JournalFailed);
    conv.host.is_full = false;
    conv.peer_sends("35=A|34=2|98=0|108=30").expect("35=A|34=2|98=0|108=30").expect("35=D|34=3|11=A");
}

#[test]
fn the_remaining_output_is_dropped_only_when_the_peer_stops_reading() {
    let mut conv = logged_on(|_| ());
    conv.is_stalled = true;
    conv.send_order("A").send_order("B").peer_sends("35=5|34=2").wait(3.0);
    let first = Framer::default().next(conv.session.output().bytes(), 1000);
    let Frame::Complete(len) = first else { panic!("{first:?}") };
    conv.session.output().consume(len);
    conv.wait(2.9).expect_nothing().wait(0.1).expect_closed(PeerLogout);
    assert!(matches!(conv.host.notices.last(), Some(Notice::OutputDropped(1..))));
}

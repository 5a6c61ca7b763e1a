use spinfix_codec::{Frame, Framer};
use spinfix_session::DisconnectReason::*;
use spinfix_session::Notice;

use crate::talk::*;

#[test]
fn a_logout_is_confirmed_after_the_strategys_replies() {
    let mut talk = logged_on(|_| ());
    talk.desk.is_busy = true;
    talk.says("35=D|34=2|11=X")
        .says("35=5|34=3")
        .hears_nothing()
        .orders("A")
        .hears("35=D|34=2|11=A")
        .hears_nothing();
    talk.desk.is_busy = false;
    talk.run().hears("35=5|34=3").is_closed(PeerLogout);
}

#[test]
fn a_stalled_strategy_holds_a_logout_only_until_the_timeout() {
    let mut talk = logged_on(|_| ());
    talk.desk.is_busy = true;
    talk.says("35=5|34=2").waits(1.9).hears_nothing().waits(0.1).hears("35=5|34=2").is_closed(PeerLogout);
}

#[test]
fn after_our_logout_we_still_resend_and_receive_but_send_nothing_new() {
    let mut talk = logged_on(|_| ());
    talk.orders("A").hears("35=D|34=2|11=A");
    talk.session.log_out(&mut talk.desk, Shutdown.into());
    talk.run().hears("35=5|34=3|58=the gateway is stopping").orders("B").says("35=D|34=2|11=X");
    talk.says("35=2|34=3|7=2|16=2").hears("35=D|34=2|43=Y|11=A").says("35=5|34=4").is_closed(Shutdown);
    assert_eq!((talk.desk.delivered.len(), talk.desk.waiting.len()), (1, 1));
}

#[test]
fn a_logout_with_a_wrong_number_is_confirmed_and_not_counted() {
    let mut talk = logged_on(|_| ());
    talk.says("35=5|34=4").hears("35=5|34=2").is_closed(PeerLogout);
    talk.says("35=A|34=5|98=0|108=30").hears("35=A|34=3|98=0|108=30").hears("35=2|34=4|7=2|16=0");
}

#[test]
fn a_gap_may_be_recovered_before_the_logout_is_confirmed() {
    let mut talk = logged_on(|s| s.recover_before_logout = true);
    talk.says("35=5|34=3").hears("35=2|34=2|7=2|16=0").hears_nothing();
    talk.says("35=D|34=2|43=Y|122=NOW|11=X").hears("35=5|34=3").is_closed(PeerLogout);
    assert_eq!((talk.desk.delivered.join(""), talk.session.next_in().0), ("X".into(), 4));
}

#[test]
fn nothing_that_the_store_refused_is_sent_or_counted() {
    let mut talk = logged_on(|_| ());
    talk.desk.is_full = true;
    talk.orders("A").says("35=1|34=2|112=X").is_closed(JournalFailed);
    talk.desk.is_full = false;
    talk.says("35=A|34=2|98=0|108=30").hears("35=A|34=2|98=0|108=30").hears("35=D|34=3|11=A");
}

#[test]
fn our_last_words_are_given_up_only_when_the_peer_stops_taking_them() {
    let mut talk = logged_on(|_| ());
    talk.is_stalled = true;
    talk.orders("A").orders("B").says("35=5|34=2").waits(3.0);
    let first_len = Framer::default().next(talk.session.output().bytes(), 1000);
    talk.session.output().consume(if let Frame::Complete(len) = first_len {
        len
    } else {
        panic!("{first_len:?}")
    });
    talk.waits(2.9).hears_nothing().waits(0.1).is_closed(PeerLogout);
    assert!(matches!(talk.desk.notices.last(), Some(Notice::GaveUpOutput(1..))));
}

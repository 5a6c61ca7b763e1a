//! Gaps and resends, in both directions.

use std::time::Duration;

use spinfix_dictionary::FixVersion;
use spinfix_session::DisconnectReason::*;
use spinfix_session::{Recovery, Role};

use crate::harness::*;

#[test]
fn messages_after_a_gap_are_queued_in_order_and_cause_one_resend_request() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=D|34=5|11=D").expect("35=2|34=2|7=2|16=0");
    conv.peer_sends("35=D|34=3|11=B")
        .peer_sends("35=D|34=5|11=again")
        .peer_sends("35=D|34=4|11=C")
        .expect_nothing();
    conv.peer_sends("35=D|34=2|43=Y|122=NOW|11=A").expect_nothing();
    assert_eq!(conv.host.delivered.join(""), "ABCD");
}

#[test]
fn to_the_end_is_999999_on_old_versions() {
    let mut conv = Conversation::with(settings(Role::Acceptor, FixVersion::Fix40));
    conv.peer_sends("35=A|34=2|98=0|108=30")
        .expect("35=A|34=1|98=0|108=30")
        .expect("35=2|34=2|7=1|16=999999");
}

#[test]
fn a_gap_fill_discards_the_queued_messages_that_it_covers() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=D|34=3|11=A")
        .peer_sends("35=D|34=4|11=B")
        .expect("35=2|34=2|7=2|16=0")
        .peer_sends("35=4|34=2|43=Y|36=4|123=Y");
    assert_eq!(conv.host.delivered, ["B"]);
}

#[test]
fn messages_dropped_by_a_full_gap_queue_are_requested_again() {
    let mut conv = logged_on(|s| s.gap_queue_bytes = 120);
    conv.peer_sends("35=D|34=3|11=B")
        .peer_sends("35=D|34=4|11=C")
        .expect("35=2|34=2|7=2|16=0")
        .peer_sends("35=D|34=2|11=A")
        .expect_nothing();
    conv.peer_sends("35=0|34=5").expect("35=2|34=3|7=4|16=0").peer_sends("35=D|34=4|43=Y|122=NOW|11=C");
    assert_eq!((conv.host.delivered.join(""), conv.session.next_in().0), ("ABC".into(), 6));
}

#[test]
fn a_gap_without_progress_is_requested_twice_and_then_ends_the_session() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=0|34=3").expect("35=2|34=2|7=2|16=0");
    for (seq_num, expected) in
        (4..).zip(["0|34=3", "0|34=4", "2|34=5|7=2|16=0", "0|34=6", "0|34=7", "5|34=8"])
    {
        conv.wait(30.0).expect(&format!("35={expected}")).peer_sends(&format!("35=0|34={seq_num}"));
    }
    conv.wait(2.0).expect_closed(GapNotFilled);
}

#[test]
fn each_chunk_is_requested_from_the_next_expected_number() {
    let mut conv = logged_on(|s| s.recovery = Recovery::Chunks(5));
    conv.peer_sends("35=D|34=14|11=Z").expect("35=2|34=2|7=2|16=6");
    conv.peer_sends("35=4|34=2|43=Y|36=6|123=Y").expect_nothing();
    conv.peer_sends("35=4|34=6|43=Y|36=11|123=Y").expect("35=2|34=3|7=11|16=13");
    conv.peer_sends("35=4|34=11|43=Y|36=14|123=Y").expect_nothing();
    assert_eq!(conv.host.delivered, ["Z"]);
}

#[test]
fn without_recovery_a_gap_ends_the_connection() {
    logged_on(|s| s.recovery = Recovery::None)
        .peer_sends("35=0|34=3")
        .expect("35=5|34=2")
        .expect_closed(GapNotFilled);
}

#[test]
fn a_resend_keeps_the_bytes_and_gap_fills_session_messages() {
    let mut conv = logged_on(|_| ());
    conv.send_order("A")
        .expect("35=D|34=2|11=A")
        .peer_sends("35=1|34=2|112=X")
        .expect("35=0|34=3|112=X")
        .wait(1.5);
    conv.peer_sends("35=2|34=3|7=1|16=0").expect("35=4|34=1|43=Y|36=2|123=Y");
    conv.expect("35=D|34=2|52=20240102-03:04:06.500|43=Y|122=20240102-03:04:05.000|11=A");
    conv.expect("35=4|34=3|43=Y|36=4|123=Y").peer_sends("35=2|34=4|7=9|16=0").expect_nothing();
}

#[test]
fn a_resend_after_the_clock_was_set_back_has_no_time_from_the_future() {
    let mut conv = logged_on(|_| ());
    conv.send_order("A").expect("35=D|34=2|11=A").host.set_clock_back(Duration::from_secs(3600));
    conv.peer_sends("35=2|34=2|7=2|16=0");
    conv.expect("35=D|34=2|52=20240102-02:04:05.000|43=Y|122=20240102-02:04:05.000|11=A");
}

#[test]
fn rejects_are_resent_by_setting() {
    let mut conv = logged_on(|s| s.resend_rejects = true);
    conv.peer_sends("35=1|34=2").expect("35=3|34=2|45=2|371=112|372=1|373=1");
    conv.peer_sends("35=2|34=3|7=2|16=0").expect("35=3|34=2|43=Y|45=2|371=112|372=1|373=1");
}

#[test]
fn a_resend_request_with_a_high_number_is_served_at_once_and_only_once() {
    let mut conv = logged_on(|_| ());
    conv.send_order("A").expect("35=D|34=2|11=A");
    conv.peer_sends("35=2|34=3|7=2|16=0").expect("35=D|34=2|43=Y|11=A").expect("35=2|34=3|7=2|16=0");
    conv.peer_sends("35=2|34=3|7=2|16=0")
        .peer_sends("35=0|34=2")
        .peer_sends("35=2|34=3|43=Y|122=NOW|7=2|16=0")
        .expect_nothing();
    assert_eq!(conv.session.next_in().0, 4);
}

#[test]
fn a_long_resend_is_streamed_and_new_messages_follow_it() {
    let mut conv = logged_on(|_| ());
    for seq_num in 2..1002 {
        conv.send_order("A").expect(&format!("35=D|34={seq_num}|11=A"));
    }
    conv.is_stalled = true;
    conv.peer_sends("35=2|34=2|7=2|16=0")
        .send_order("B")
        .peer_sends("35=1|34=3|112=X")
        .peer_sends("35=2|34=4|7=1001|16=0");
    assert!(conv.session.output().len() <= 1024);
    conv.wait(5.0).is_stalled = false;
    conv.run();
    for seq_num in (2..1002).chain([1001]) {
        conv.expect(&format!("35=D|34={seq_num}|43=Y|11=A"));
    }
    conv.expect("35=0|34=1002|52=20240102-03:04:10.000|112=X").expect("35=D|34=1003|11=B").expect_nothing();
}

#[test]
fn a_sequence_reset_moves_only_forward() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=4|34=0|36=25")
        .peer_sends("35=4|34=0|36=25")
        .peer_sends("35=0|34=25")
        .expect_nothing();
    conv.peer_sends("35=4|34=26|36=3").expect("35=3|34=2|45=26|371=36|372=4|373=5");
    assert_eq!(conv.session.next_in().0, 26);
}

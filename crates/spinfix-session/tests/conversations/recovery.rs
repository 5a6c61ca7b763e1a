use std::time::Duration;

use spinfix_dictionary::FixVersion;
use spinfix_session::DisconnectReason::*;
use spinfix_session::{Recovery, Role};

use crate::talk::*;

#[test]
fn early_messages_wait_in_order_behind_one_request() {
    let mut talk = logged_on(|_| ());
    talk.says("35=D|34=5|11=D").hears("35=2|34=2|7=2|16=0");
    talk.says("35=D|34=3|11=B").says("35=D|34=5|11=again").says("35=D|34=4|11=C").hears_nothing();
    talk.says("35=D|34=2|43=Y|122=NOW|11=A").hears_nothing();
    assert_eq!(talk.desk.delivered.join(""), "ABCD");
}

#[test]
fn to_the_end_is_999999_on_old_versions() {
    let mut talk = Talk::with(settings(Role::Acceptor, FixVersion::Fix40));
    talk.says("35=A|34=2|98=0|108=30").hears("35=A|34=1|98=0|108=30").hears("35=2|34=2|7=1|16=999999");
}

#[test]
fn a_gap_fill_discards_the_held_messages_that_it_covers() {
    let mut talk = logged_on(|_| ());
    talk.says("35=D|34=3|11=A")
        .says("35=D|34=4|11=B")
        .hears("35=2|34=2|7=2|16=0")
        .says("35=4|34=2|43=Y|36=4|123=Y");
    assert_eq!(talk.desk.delivered, ["B"]);
}

#[test]
fn what_a_full_queue_dropped_is_asked_for_again() {
    let mut talk = logged_on(|s| s.gap_queue_bytes = 120);
    talk.says("35=D|34=3|11=B")
        .says("35=D|34=4|11=C")
        .hears("35=2|34=2|7=2|16=0")
        .says("35=D|34=2|11=A")
        .hears_nothing();
    talk.says("35=0|34=5").hears("35=2|34=3|7=4|16=0").says("35=D|34=4|43=Y|122=NOW|11=C");
    assert_eq!((talk.desk.delivered.join(""), talk.session.next_in().0), ("ABC".into(), 6));
}

#[test]
fn a_gap_without_progress_is_asked_for_twice_and_then_ends_the_session() {
    let mut talk = logged_on(|_| ());
    talk.says("35=0|34=3").hears("35=2|34=2|7=2|16=0");
    for (seq_num, heard) in (4..).zip(["0|34=3", "0|34=4", "2|34=5|7=2|16=0", "0|34=6", "0|34=7", "5|34=8"]) {
        talk.waits(30.0).hears(&format!("35={heard}")).says(&format!("35=0|34={seq_num}"));
    }
    talk.waits(2.0).is_closed(GapNotFilled);
}

#[test]
fn chunks_follow_each_other_from_the_number_now_expected() {
    let mut talk = logged_on(|s| s.recovery = Recovery::Chunks(5));
    talk.says("35=D|34=14|11=Z").hears("35=2|34=2|7=2|16=6");
    talk.says("35=4|34=2|43=Y|36=6|123=Y").hears_nothing();
    talk.says("35=4|34=6|43=Y|36=11|123=Y").hears("35=2|34=3|7=11|16=13");
    talk.says("35=4|34=11|43=Y|36=14|123=Y").hears_nothing();
    assert_eq!(talk.desk.delivered, ["Z"]);
}

#[test]
fn without_recovery_a_gap_ends_the_connection() {
    logged_on(|s| s.recovery = Recovery::None).says("35=0|34=3").hears("35=5|34=2").is_closed(GapNotFilled);
}

#[test]
fn a_resend_keeps_the_bytes_and_fills_over_session_messages() {
    let mut talk = logged_on(|_| ());
    talk.orders("A").hears("35=D|34=2|11=A").says("35=1|34=2|112=X").hears("35=0|34=3|112=X").waits(1.5);
    talk.says("35=2|34=3|7=1|16=0").hears("35=4|34=1|43=Y|36=2|123=Y");
    talk.hears("35=D|34=2|52=20240102-03:04:06.500|43=Y|122=20240102-03:04:05.000|11=A");
    talk.hears("35=4|34=3|43=Y|36=4|123=Y").says("35=2|34=4|7=9|16=0").hears_nothing();
}

#[test]
fn a_resend_after_the_clock_was_set_back_has_no_time_from_the_future() {
    let mut talk = logged_on(|_| ());
    talk.orders("A").hears("35=D|34=2|11=A").desk.set_clock_back(Duration::from_secs(3600));
    talk.says("35=2|34=2|7=2|16=0");
    talk.hears("35=D|34=2|52=20240102-02:04:05.000|43=Y|122=20240102-02:04:05.000|11=A");
}

#[test]
fn rejects_are_resent_by_setting() {
    let mut talk = logged_on(|s| s.resend_rejects = true);
    talk.says("35=1|34=2").hears("35=3|34=2|45=2|371=112|372=1|373=1");
    talk.says("35=2|34=3|7=2|16=0").hears("35=3|34=2|43=Y|45=2|371=112|372=1|373=1");
}

#[test]
fn an_early_resend_request_is_served_at_once_and_only_once() {
    let mut talk = logged_on(|_| ());
    talk.orders("A").hears("35=D|34=2|11=A");
    talk.says("35=2|34=3|7=2|16=0").hears("35=D|34=2|43=Y|11=A").hears("35=2|34=3|7=2|16=0");
    talk.says("35=2|34=3|7=2|16=0").says("35=0|34=2").says("35=2|34=3|43=Y|122=NOW|7=2|16=0").hears_nothing();
    assert_eq!(talk.session.next_in().0, 4);
}

#[test]
fn a_long_resend_is_streamed_with_new_messages_behind_it() {
    let mut talk = logged_on(|_| ());
    for seq_num in 2..1002 {
        talk.orders("A").hears(&format!("35=D|34={seq_num}|11=A"));
    }
    talk.is_stalled = true;
    talk.says("35=2|34=2|7=2|16=0").orders("B").says("35=1|34=3|112=X").says("35=2|34=4|7=1001|16=0");
    assert!(talk.session.output().len() <= 1024);
    talk.waits(5.0).is_stalled = false;
    talk.run();
    for seq_num in (2..1002).chain([1001]) {
        talk.hears(&format!("35=D|34={seq_num}|43=Y|11=A"));
    }
    talk.hears("35=0|34=1002|52=20240102-03:04:10.000|112=X").hears("35=D|34=1003|11=B").hears_nothing();
}

#[test]
fn a_sequence_reset_moves_only_forward() {
    let mut talk = logged_on(|_| ());
    talk.says("35=4|34=0|36=25").says("35=4|34=0|36=25").says("35=0|34=25").hears_nothing();
    talk.says("35=4|34=26|36=3").hears("35=3|34=2|45=26|371=36|372=4|373=5");
    assert_eq!(talk.session.next_in().0, 26);
}

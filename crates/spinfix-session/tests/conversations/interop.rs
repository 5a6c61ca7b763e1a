//! Deviations that other engines tolerate, and logging the Text that a venue sends.

use spinfix_session::DisconnectReason::*;
use spinfix_session::Role::*;
use spinfix_session::*;

use crate::harness::*;

fn awaiting_reply(change: impl FnOnce(&mut Settings)) -> Conversation {
    let mut conv = Conversation::new(Initiator, change);
    conv.connect().expect_type("A");
    conv
}

#[test]
fn only_a_reply_may_leave_out_encrypt_method_and_heart_bt_int() {
    for fields in ["", "|98=0", "|108=7"] {
        let mut conv = awaiting_reply(|s| s.heart_bt_int = 7);
        conv.peer_sends(&format!("35=A|34=1{fields}"))
            .wait(6.9)
            .expect_nothing()
            .wait(0.1)
            .expect("35=0|34=2");
    }
    Conversation::new(Acceptor, |_| ())
        .peer_sends("35=A|34=1|98=0")
        .expect_type("5")
        .expect_closed(TermsRefused);
}

#[test]
fn only_the_comp_ids_of_a_reply_are_checked_and_a_setting_turns_that_off() {
    let mut conv = awaiting_reply(|s| s.identity.sender_sub_id = Some("desk".into()));
    assert_eq!(conv.peer_sends("35=A|34=1|57=DESK|98=0|108=30").ready_count(), 1);
    awaiting_reply(|_| ()).peer_sends("35=A|34=1|49=them|98=0|108=30").expect_closed(WrongParty);
    assert_eq!(
        awaiting_reply(|s| s.check_comp_id = false).peer_sends("35=A|34=1|49=them|98=0|108=30").ready_count(),
        1
    );
}

#[test]
fn a_reset_mode_sequence_reset_applies_whatever_its_number_and_poss_dup_flag() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=4|34=1|43=Y|36=40")
        .peer_sends("35=4|34=1|43=Y|36=20|123=N")
        .peer_sends("35=D|34=40|11=A")
        .expect_nothing();
    assert_eq!(conv.host.delivered, ["A"]);
}

#[test]
fn session_messages_that_are_replayed_from_an_earlier_connection_do_nothing() {
    let mut conv = awaiting_reply(|_| ());
    conv.peer_sends("35=A|34=6|98=0|108=30")
        .expect("35=2|34=2|7=1|16=0")
        .peer_sends("35=5|34=5|43=Y|122=NOW");
    conv.peer_sends("35=A|34=1|43=Y|122=NOW|98=0|108=30|141=Y").peer_sends("35=2|34=2|43=Y|122=NOW|7=1|16=0");
    conv.peer_sends("35=5|34=3|58=yesterday").peer_sends("35=8|34=4|43=Y|122=NOW|11=A").expect_nothing();
    assert_eq!((conv.host.delivered.join(""), conv.ready_count()), ("A".into(), 1));
    conv.peer_sends("35=5|34=7").expect("35=5|34=3").expect_closed(PeerLogout);
}

#[test]
fn header_tags_among_the_logon_fields_come_before_the_body() {
    let fields = "57=DESK|90=3|91=abc|553=us|".replace('|', "\x01");
    let mut conv = Conversation::new(Initiator, |s| s.logon_fields = LogonFields(fields.into()));
    conv.connect().expect("35=A|34=1|57=DESK|90=3|91=abc|98=0|108=30|553=us");
}

#[test]
fn each_kind_of_refusal_of_our_logon_reports_its_text() {
    for (fields, text) in [
        ("35=j|34=1|45=1|372=A|380=0|58=dormant", "dormant"),
        ("35=3|34=9|354=7|355=dormant", "dormant"),
        ("35=3|34=1|45=1|373=5", "SessionRejectReason(373) is 5"),
        ("35=5|34=1|1409=8|58=expired", "expired (SessionStatus 8)"),
    ] {
        let mut conv = awaiting_reply(|_| ());
        assert_eq!(conv.peer_sends(fields).last_cause(), format!("the peer refused our Logon: {text}"));
    }
    assert!(
        awaiting_reply(|_| ())
            .peer_sends("35=5|34=1|56=UNKNOWN|58=who?")
            .expect_closed(WrongParty)
            .has_logged("who?")
    );
}

#[test]
fn a_reject_that_cannot_be_delivered_yet_is_logged_at_once() {
    for fields in ["35=3|34=901", "35=j|34=901", "35=3|34=901|52=20240102-04:00:00"] {
        let mut conv = awaiting_reply(|_| ());
        conv.peer_sends("35=A|34=900|98=0|108=30")
            .expect_type("2")
            .peer_sends(&format!("{fields}|45=2|58=too old"));
        assert!(conv.has_logged("the peer rejected message 2: too old"), "{fields}");
    }
}

#[test]
fn a_status_that_needs_attention_is_logged_with_its_text() {
    for (status, is_logged) in [(0, false), (2, true), (8, true)] {
        let mut conv = awaiting_reply(|_| ());
        conv.peer_sends(&format!("35=A|34=1|98=0|108=30|1409={status}|58=two days"));
        assert_eq!(conv.has_logged("two days"), is_logged);
    }
}

#[test]
fn a_field_that_cannot_be_parsed_hides_neither_a_reply_nor_a_refusal() {
    assert_eq!(awaiting_reply(|_| ()).peer_sends("35=A|34=1|98=|108=|58=two|lines").ready_count(), 1);
    assert_eq!(
        awaiting_reply(|_| ()).peer_sends("35=5|34=1|354=2|355=dormant").last_cause(),
        "the peer refused our Logon: dormant"
    );
}

#[test]
fn the_text_of_a_logout_after_a_refusal_is_logged_too() {
    let mut conv = awaiting_reply(|_| ());
    conv.peer_sends_unread("35=3|34=1|45=1")
        .peer_sends_unread("35=8|34=2|11=A")
        .peer_sends("35=5|34=3|58=dormant")
        .expect_closed(LogonRefused);
    assert!(conv.has_logged("dormant") && conv.host.delivered.is_empty());
}

#[test]
fn a_replayed_logout_may_keep_its_old_time() {
    let mut conv = awaiting_reply(|_| ());
    conv.peer_sends("35=A|34=2|98=0|108=30")
        .expect_type("2")
        .peer_sends("35=5|34=1|52=20240101-00:00:00")
        .expect_nothing();
    assert_eq!(conv.ready_count(), 1);
}

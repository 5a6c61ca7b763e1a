//! The exchange of Logons, and becoming ready.

use std::time::Duration;

use spinfix_codec::{Escaped, Tag, msg_type};
use spinfix_dictionary::{ApplVerId, FixVersion};
use spinfix_session::DisconnectReason::*;
use spinfix_session::Role::*;
use spinfix_session::{Backoff, Direction, Host, Readiness, SeqNum, SessionStatus, Unsendable};

use crate::harness::*;

#[test]
fn an_acceptor_echoes_the_heartbeat_interval_and_is_ready() {
    let mut conv = Conversation::new(Acceptor, |_| ());
    conv.peer_sends("35=A|34=1|98=0|108=7|553=me|554=secret")
        .expect("35=A|34=1|52=20240102-03:04:05.000|98=0|108=7");
    assert_eq!(conv.ready_count(), 1);
}

#[test]
fn old_versions_get_whole_seconds() {
    let mut conv = Conversation::with(settings(Acceptor, FixVersion::Fix41));
    conv.peer_sends("35=A|34=1|98=0|108=30").expect("35=A|34=1|52=20240102-03:04:05|98=0|108=30");
}

#[test]
fn a_stale_or_incomplete_logon_is_closed_without_a_logout() {
    let mut conv = Conversation::with(settings(Acceptor, FixVersion::Fixt11));
    conv.peer_sends("35=A|34=1|98=0|108=30").expect_closed(InvalidLogon);
    conv.peer_sends("35=A|98=0|108=30|1137=9").expect_closed(InvalidLogon);
    conv.peer_sends("35=A|34=1|52=20240102-03:02:04|98=0|108=30|1137=9").expect_closed(SendingTime);
    conv.peer_sends("35=A|34=1|98=0|108=30|1137=9").expect("35=A|34=1|98=0|108=30|1137=9");
}

#[test]
fn unacceptable_terms_get_a_logout_that_names_them() {
    for (logon, text) in [
        ("34=1|98=0|108=-1", "HeartBtInt(108) is -1, and must be from 5 to 60"),
        ("34=1|98=0|108=61", "HeartBtInt(108) is 61, and must be from 5 to 60"),
        ("34=1|98=0", "HeartBtInt(108) is missing"),
        ("34=1|98=2|108=30", "EncryptMethod(98) is 2, and only 0 is supported"),
        ("34=1|98=0|108=30|464=Y", "TestMessageIndicator(464) is Y, and this is a production session"),
        ("34=4|98=0|108=30|141=Y", "ResetSeqNumFlag(141) needs MsgSeqNum(34) 1, not 4"),
        ("34=1|98=0|108=30|383=big", "MaxMessageSize(383) has the wrong format"),
        ("34=1|98=0|108=30|384=2|372=D", "NoMsgTypes(384) does not match the number of entries"),
    ] {
        let mut conv = Conversation::new(Acceptor, |s| {
            s.allowed_heart_bt_int = 5..=60;
            s.test_message_indicator = Some(false);
        });
        conv.peer_sends(&format!("35=A|{logon}"));
        conv.expect(&format!("35=5|34=1|58=the Logon's terms are not acceptable: {text}"))
            .expect_closed(TermsRefused);
    }
}

#[test]
fn a_low_logon_gets_session_status_nine() {
    let mut conv = Conversation::with(settings(Acceptor, FixVersion::Fixt11));
    conv.peer_sends("35=A|34=1|98=0|108=30|1137=9").expect("35=A|34=1|98=0|108=30|1137=9").peer_disconnects();
    conv.peer_sends("35=A|34=1|98=0|108=30|1137=9");
    conv.expect("35=5|34=2|1409=9|58=MsgSeqNum too low: expecting 2 but received 1")
        .expect_closed(SeqNumTooLow);
}

#[test]
fn sends_wait_until_the_logons_gap_has_closed() {
    let mut conv = Conversation::new(Acceptor, |_| ());
    conv.send_order("A")
        .peer_sends("35=A|34=3|98=0|108=30")
        .expect("35=A|34=1|98=0|108=30")
        .expect("35=2|34=2|7=1|16=0");
    conv.peer_sends("35=4|34=1|43=Y|36=2|123=Y").expect_nothing();
    conv.peer_sends("35=D|34=2|43=Y|122=NOW|11=X").expect("35=D|34=3|11=A");
    conv.peer_sends("35=0|34=9").expect("35=2|34=4|7=4|16=0").send_order("B").expect("35=D|34=5|11=B");
    assert_eq!(conv.ready_count(), 1);
}

#[test]
fn an_initiator_holds_its_sends_until_the_reply() {
    let mut conv = Conversation::new(Initiator, |_| ());
    conv.send_order("A").connect().expect("35=A|34=1|98=0|108=30").expect_nothing();
    conv.peer_sends("35=A|34=1|98=0|108=30").expect("35=D|34=2|11=A");
    conv.peer_sends("35=A|34=2|98=0|108=30")
        .expect_nothing()
        .peer_sends("35=1|34=3|112=X")
        .expect("35=0|34=3|112=X");
}

#[test]
fn an_initiator_may_send_early() {
    let mut conv = Conversation::new(Initiator, |s| {
        s.send_before_ready = true;
        s.next_expected = true;
    });
    conv.send_order("A").connect().expect("35=A|34=1|98=0|108=30|789=1").expect("35=D|34=2|11=A");
    conv.peer_sends("35=A|34=1|98=0|108=30|789=2").expect_nothing();
}

#[test]
fn an_initiator_disconnects_on_a_wrong_reply_a_refusal_or_no_reply() {
    let mut conv = Conversation::new(Initiator, |_| ());
    conv.connect()
        .expect("35=A|34=1|98=0|108=30")
        .peer_sends("35=A|34=1|49=OTHER|98=0|108=30")
        .expect_closed(WrongParty);
    conv.connect().expect("35=A|34=2|98=0|108=30").peer_sends("35=0|34=1").expect_closed(InvalidLogon);
    conv.connect()
        .expect("35=A|34=3|98=0|108=30")
        .peer_sends("35=5|34=1|58=go away")
        .expect_closed(LogonRefused);
    conv.connect().expect("35=A|34=4|98=0|108=30").wait(10.0).expect_closed(LogonTimeout);
    assert_eq!(conv.session.next_in().0, 2);
}

#[test]
fn reconnects_back_off_until_one_succeeds() {
    let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(5));
    assert_eq!([(); 5].map(|()| backoff.next_delay().as_secs()), [1, 2, 4, 5, 5]);
    backoff.reset();
    assert_eq!(backoff.next_delay().as_secs(), 1);

    let mut list = Backoff::from_steps(&[(3, Duration::from_secs(5)), (1, Duration::from_secs(15))]);
    assert_eq!([(); 6].map(|()| list.next_delay().as_secs()), [5, 5, 5, 15, 15, 15]);
    list.reset();
    assert_eq!(list.next_delay().as_secs(), 5);
}

#[test]
fn readiness_may_wait_for_a_delay() {
    let mut conv = logged_on(|s| s.readiness = Readiness::Delay(Duration::from_millis(500)));
    conv.send_order("A").wait(0.4).expect_nothing().wait(0.1).expect("35=D|34=2|11=A");
}

#[test]
fn readiness_may_wait_for_an_answered_test_request() {
    let mut conv = logged_on(|s| s.readiness = Readiness::TestRequest);
    conv.send_order("A").expect("35=1|34=2|112=READY").peer_sends("35=0|34=2").expect_nothing();
    conv.peer_sends("35=0|34=3|112=READY").expect("35=D|34=3|11=A");
}

#[test]
fn next_expected_causes_a_resend_without_a_resend_request() {
    let mut conv = Conversation::new(Acceptor, |s| s.next_expected = true);
    conv.peer_sends("35=A|34=1|98=0|108=30|789=1").expect("35=A|34=1|98=0|108=30|789=2");
    conv.send_order("A").expect("35=D|34=2|11=A").peer_disconnects().send_order("B");
    conv.peer_sends("35=A|34=2|98=0|108=30|789=2").expect("35=A|34=3|98=0|108=30|789=3");
    conv.expect("35=D|34=2|43=Y|11=A").expect("35=4|34=3|43=Y|36=4|123=Y").expect("35=D|34=4|11=B");
}

#[test]
fn next_expected_replaces_the_resend_request_and_the_last_gap_fill_may_be_omitted() {
    let mut conv = Conversation::new(Acceptor, |s| s.next_expected = true);
    conv.peer_sends("35=A|34=2|98=0|108=30|789=1").expect("35=A|34=1|98=0|108=30|789=1").expect_nothing();
    conv.peer_sends("35=D|34=1|43=Y|122=NOW|11=X").peer_sends("35=D|34=3|11=Y").expect_nothing();
    assert_eq!((conv.host.delivered.join(""), conv.ready_count()), ("XY".into(), 1));
}

#[test]
fn next_expected_above_ours_gets_a_logout() {
    let mut conv = Conversation::new(Acceptor, |s| {
        s.next_expected = true;
        s.send_session_status = true;
    });
    conv.peer_sends("35=A|34=1|98=0|108=30|789=2")
        .expect("35=5|34=1|1409=10")
        .expect_closed(NextExpectedTooHigh);
}

#[test]
fn a_send_above_the_peers_max_message_size_is_refused_and_uses_no_number() {
    let mut conv = Conversation::new(Acceptor, |s| s.max_message_size = Some(4096));
    conv.peer_sends("35=A|34=1|98=0|108=30|383=83").expect("35=A|34=1|98=0|108=30|383=4096");
    conv.send_order("123456789").send_order("12345678").expect("35=D|34=2|11=12345678");
    assert_eq!(conv.refused, [Unsendable::TooLarge]);
}

#[test]
fn announced_message_types_are_enforced_both_ways_by_setting() {
    let mut conv = Conversation::new(Acceptor, |s| {
        s.msg_types = vec![(msg_type::QUOTE, Direction::Receive, None)];
        s.enforce_msg_types = true;
    });
    conv.peer_sends("35=A|34=1|98=0|108=30|384=2|372=D|385=S|372=8|385=R")
        .expect("35=A|34=1|98=0|108=30|384=1|372=S|385=R");
    conv.send_order("A")
        .peer_sends("35=D|34=2|11=X")
        .expect("35=j|34=2|45=2|372=D|379=X|380=3")
        .peer_sends("35=S|34=3");
    assert_eq!(
        (&conv.refused[..], conv.host.delivered.join("")),
        (&[Unsendable::TypeNotAnnounced][..], "S".into())
    );
}

#[test]
fn configured_fields_go_in_the_logon_and_every_header() {
    let mut settings = settings(Initiator, FixVersion::Fixt11);
    settings.identity.sender_sub_id = Some("DESK".into());
    settings.header_fields = vec![(Tag(115), "FUND".into())];
    settings.logon_fields.0 = b"25035=2\x01".into();
    settings.msg_types = vec![(msg_type::QUOTE, Direction::Send, Some(ApplVerId::Fix44))];
    settings.default_appl_ext_id = Some(240);
    settings.default_cstm_appl_ver_id = Some("house".into());
    let mut conv = Conversation::with(settings);
    conv.connect().expect("35=A|34=1|50=DESK|115=FUND|98=0|108=30|384=1|372=S|385=S|1130=6|1410=Y|1137=9|1407=240|1408=house|25035=2");
    conv.peer_sends("35=A|34=1|98=0|108=30|1137=9").send_order("A").expect("35=D|34=2|50=DESK|115=FUND|11=A");
}

#[test]
fn a_logon_is_sent_as_it_was_signed_and_stored_without_credentials() {
    let mut conv = Conversation::new(Initiator, |s| {
        s.send_last_processed = true;
        s.reset_on_logon = true;
    });
    conv.session.connected(&mut conv.host);
    let signed = Escaped(conv.session.logon_to_sign(&mut [0; 512]).unwrap()).to_string();
    assert!(
        signed.contains("|34=1|49=US|56=THEM|52=20240102-03:04:05.000|369=0|98=0|108=30|141=Y|10="),
        "{signed}"
    );
    conv.host.advance(Duration::from_secs(3));
    conv.session.send_logon(&mut conv.host, b"50=KEY\x0158=proof\x0193=1\x0189=s\x01");
    conv.run().expect("35=A|34=1|52=20240102-03:04:05.000|369=0|50=KEY|98=0|108=30|141=Y|58=proof|93=1|89=s");
    assert_eq!(Escaped(conv.host.sent(SeqNum(1)).unwrap().frame).to_string(), signed);
}

#[test]
fn the_last_number_processed_goes_in_every_header_by_setting() {
    let mut conv = Conversation::new(Acceptor, |s| s.send_last_processed = true);
    conv.peer_sends("35=A|34=1|98=0|108=30").expect("35=A|34=1|369=1|98=0|108=30");
    conv.peer_sends("35=D|34=2|11=X").send_order("A").expect("35=D|34=2|369=2|11=A");
}

#[test]
fn a_status_goes_in_the_reply_on_fixt_only_and_an_unknown_version_is_refused() {
    let mut conv = Conversation::with(settings(Acceptor, FixVersion::Fixt11));
    conv.session.set_status(SessionStatus::PASSWORD_DUE_TO_EXPIRE);
    conv.peer_sends("35=A|34=1|98=0|108=30|1137=9")
        .expect("35=A|34=1|98=0|108=30|1409=2|1137=9")
        .peer_disconnects();
    conv.peer_sends("35=A|34=2|98=0|108=30|1137=11").expect("35=5|34=2").expect_closed(TermsRefused);
    let mut conv = Conversation::new(Acceptor, |_| ());
    conv.session.set_status(SessionStatus::PASSWORD_CHANGED);
    conv.peer_sends("35=A|34=1|98=0|108=30").expect("35=A|34=1|98=0|108=30");
}

#[test]
fn the_ready_test_request_is_repeated_after_a_gap_fill_and_on_a_timer_up_to_a_limit() {
    let mut conv = logged_on(|s| s.readiness = Readiness::TestRequest);
    conv.expect("35=1|34=2|112=READY")
        .peer_sends("35=2|34=2|7=1|16=0")
        .expect("35=4|34=1|43=Y|36=3|123=Y")
        .expect("35=1|34=3|112=READY");
    conv.wait(20.0).expect("35=1|34=4|112=READY").expect("35=1|34=5|112=READY");
    conv.wait(12.0).expect("35=5|34=6").expect_closed(LogonTimeout);
}

#[test]
fn an_initiator_does_not_let_the_reply_turn_heartbeats_off() {
    let mut conv = Conversation::new(Initiator, |_| ());
    conv.connect()
        .expect_type("A")
        .peer_sends("35=A|34=1|98=0|108=0")
        .expect_type("5")
        .expect_closed(TermsRefused);
}

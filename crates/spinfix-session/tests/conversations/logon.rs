use std::time::Duration;

use spinfix_codec::{Escaped, Tag, msg_type};
use spinfix_dictionary::{ApplVerId, FixVersion};
use spinfix_session::DisconnectReason::*;
use spinfix_session::Role::*;
use spinfix_session::{Backoff, Direction, Host, Readiness, SeqNum, SessionStatus, Unsendable};

use crate::talk::*;

#[test]
fn an_acceptor_echoes_the_heartbeat_interval_and_is_ready() {
    let mut talk = Talk::new(Acceptor, |_| ());
    talk.says("35=A|34=1|98=0|108=7|553=me|554=secret")
        .hears("35=A|34=1|52=20240102-03:04:05.000|98=0|108=7");
    assert_eq!(talk.ready_count(), 1);
}

#[test]
fn old_versions_get_whole_seconds() {
    let mut talk = Talk::with(settings(Acceptor, FixVersion::Fix41));
    talk.says("35=A|34=1|98=0|108=30").hears("35=A|34=1|52=20240102-03:04:05|98=0|108=30");
}

#[test]
fn a_stale_or_incomplete_logon_is_closed_without_a_word() {
    let mut talk = Talk::with(settings(Acceptor, FixVersion::Fixt11));
    talk.says("35=A|34=1|98=0|108=30").is_closed(InvalidLogon);
    talk.says("35=A|98=0|108=30|1137=9").is_closed(InvalidLogon);
    talk.says("35=A|34=1|52=20240102-03:02:04|98=0|108=30|1137=9").is_closed(SendingTime);
    talk.says("35=A|34=1|98=0|108=30|1137=9").hears("35=A|34=1|98=0|108=30|1137=9");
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
        let mut talk = Talk::new(Acceptor, |s| {
            (s.allowed_heart_bt_int, s.test_message_indicator) = (5..=60, Some(false))
        });
        talk.says(&format!("35=A|{logon}"));
        talk.hears(&format!("35=5|34=1|58=the Logon's terms are not acceptable: {text}"))
            .is_closed(TermsRefused);
    }
}

#[test]
fn a_low_logon_gets_session_status_nine() {
    let mut talk = Talk::with(settings(Acceptor, FixVersion::Fixt11));
    talk.says("35=A|34=1|98=0|108=30|1137=9").hears("35=A|34=1|98=0|108=30|1137=9").hangs_up();
    talk.says("35=A|34=1|98=0|108=30|1137=9");
    talk.hears("35=5|34=2|1409=9|58=MsgSeqNum too low: expecting 2 but received 1").is_closed(SeqNumTooLow);
}

#[test]
fn sends_wait_until_the_logons_gap_has_closed() {
    let mut talk = Talk::new(Acceptor, |_| ());
    talk.orders("A").says("35=A|34=3|98=0|108=30").hears("35=A|34=1|98=0|108=30").hears("35=2|34=2|7=1|16=0");
    talk.says("35=4|34=1|43=Y|36=2|123=Y").hears_nothing();
    talk.says("35=D|34=2|43=Y|122=NOW|11=X").hears("35=D|34=3|11=A");
    talk.says("35=0|34=9").hears("35=2|34=4|7=4|16=0").orders("B").hears("35=D|34=5|11=B");
    assert_eq!(talk.ready_count(), 1);
}

#[test]
fn an_initiator_holds_its_sends_until_the_reply() {
    let mut talk = Talk::new(Initiator, |_| ());
    talk.orders("A").dials().hears("35=A|34=1|98=0|108=30").hears_nothing();
    talk.says("35=A|34=1|98=0|108=30").hears("35=D|34=2|11=A");
    talk.says("35=A|34=2|98=0|108=30").hears_nothing().says("35=1|34=3|112=X").hears("35=0|34=3|112=X");
}

#[test]
fn an_initiator_may_send_early() {
    let mut talk = Talk::new(Initiator, |s| (s.send_before_ready, s.next_expected) = (true, true));
    talk.orders("A").dials().hears("35=A|34=1|98=0|108=30|789=1").hears("35=D|34=2|11=A");
    talk.says("35=A|34=1|98=0|108=30|789=2").hears_nothing();
}

#[test]
fn an_initiator_leaves_a_stranger_a_refusal_and_silence() {
    let mut talk = Talk::new(Initiator, |_| ());
    talk.dials().hears("35=A|34=1|98=0|108=30").says("35=A|34=1|49=OTHER|98=0|108=30").is_closed(WrongParty);
    talk.dials().hears("35=A|34=2|98=0|108=30").says("35=0|34=1").is_closed(InvalidLogon);
    talk.dials().hears("35=A|34=3|98=0|108=30").says("35=5|34=1|58=go away").is_closed(LogonRefused);
    talk.dials().hears("35=A|34=4|98=0|108=30").waits(10.0).is_closed(LogonTimeout);
    assert_eq!(talk.session.next_in().0, 2);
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
    let mut talk = logged_on(|s| s.readiness = Readiness::Delay(Duration::from_millis(500)));
    talk.orders("A").waits(0.4).hears_nothing().waits(0.1).hears("35=D|34=2|11=A");
}

#[test]
fn readiness_may_wait_for_an_answered_test_request() {
    let mut talk = logged_on(|s| s.readiness = Readiness::TestRequest);
    talk.orders("A").hears("35=1|34=2|112=READY").says("35=0|34=2").hears_nothing();
    talk.says("35=0|34=3|112=READY").hears("35=D|34=3|11=A");
}

#[test]
fn next_expected_brings_a_resend_unasked() {
    let mut talk = Talk::new(Acceptor, |s| s.next_expected = true);
    talk.says("35=A|34=1|98=0|108=30|789=1").hears("35=A|34=1|98=0|108=30|789=2");
    talk.orders("A").hears("35=D|34=2|11=A").hangs_up().orders("B");
    talk.says("35=A|34=2|98=0|108=30|789=2").hears("35=A|34=3|98=0|108=30|789=3");
    talk.hears("35=D|34=2|43=Y|11=A").hears("35=4|34=3|43=Y|36=4|123=Y").hears("35=D|34=4|11=B");
}

#[test]
fn next_expected_replaces_the_resend_request_and_the_last_gap_fill_may_be_omitted() {
    let mut talk = Talk::new(Acceptor, |s| s.next_expected = true);
    talk.says("35=A|34=2|98=0|108=30|789=1").hears("35=A|34=1|98=0|108=30|789=1").hears_nothing();
    talk.says("35=D|34=1|43=Y|122=NOW|11=X").says("35=D|34=3|11=Y").hears_nothing();
    assert_eq!((talk.desk.delivered.join(""), talk.ready_count()), ("XY".into(), 1));
}

#[test]
fn next_expected_above_ours_gets_a_logout() {
    let mut talk = Talk::new(Acceptor, |s| (s.next_expected, s.send_session_status) = (true, true));
    talk.says("35=A|34=1|98=0|108=30|789=2").hears("35=5|34=1|1409=10").is_closed(NextExpectedTooHigh);
}

#[test]
fn a_send_above_the_peers_size_takes_no_number() {
    let mut talk = Talk::new(Acceptor, |s| s.max_message_size = Some(4096));
    talk.says("35=A|34=1|98=0|108=30|383=83").hears("35=A|34=1|98=0|108=30|383=4096");
    talk.orders("123456789").orders("12345678").hears("35=D|34=2|11=12345678");
    assert_eq!(talk.refused, [Unsendable::TooLarge]);
}

#[test]
fn announced_message_types_are_enforced_both_ways_by_setting() {
    let mut talk = Talk::new(Acceptor, |s| {
        s.msg_types = vec![(msg_type::QUOTE, Direction::Receive, None)];
        s.enforce_msg_types = true;
    });
    talk.says("35=A|34=1|98=0|108=30|384=2|372=D|385=S|372=8|385=R")
        .hears("35=A|34=1|98=0|108=30|384=1|372=S|385=R");
    talk.orders("A").says("35=D|34=2|11=X").hears("35=j|34=2|45=2|372=D|379=X|380=3").says("35=S|34=3");
    assert_eq!(
        (&talk.refused[..], talk.desk.delivered.join("")),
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
    (settings.default_appl_ext_id, settings.default_cstm_appl_ver_id) = (Some(240), Some("house".into()));
    let mut talk = Talk::with(settings);
    talk.dials().hears("35=A|34=1|50=DESK|115=FUND|98=0|108=30|384=1|372=S|385=S|1130=6|1410=Y|1137=9|1407=240|1408=house|25035=2");
    talk.says("35=A|34=1|98=0|108=30|1137=9").orders("A").hears("35=D|34=2|50=DESK|115=FUND|11=A");
}

#[test]
fn what_is_signed_is_what_is_sent_however_long_signing_takes_and_credentials_are_not_stored() {
    let mut talk = Talk::new(Initiator, |s| (s.send_last_processed, s.reset_on_logon) = (true, true));
    talk.session.connected(&mut talk.desk);
    let signed = Escaped(talk.session.logon_to_sign(&mut [0; 512]).unwrap()).to_string();
    assert!(
        signed.contains("|34=1|49=US|56=THEM|52=20240102-03:04:05.000|369=0|98=0|108=30|141=Y|10="),
        "{signed}"
    );
    talk.desk.pass(Duration::from_secs(3));
    talk.session.send_logon(&mut talk.desk, b"50=KEY\x0158=proof\x0193=1\x0189=s\x01");
    talk.run().hears("35=A|34=1|52=20240102-03:04:05.000|369=0|50=KEY|98=0|108=30|141=Y|58=proof|93=1|89=s");
    assert_eq!(Escaped(talk.desk.sent(SeqNum(1)).unwrap().frame).to_string(), signed);
}

#[test]
fn the_last_number_processed_goes_in_every_header_by_setting() {
    let mut talk = Talk::new(Acceptor, |s| s.send_last_processed = true);
    talk.says("35=A|34=1|98=0|108=30").hears("35=A|34=1|369=1|98=0|108=30");
    talk.says("35=D|34=2|11=X").orders("A").hears("35=D|34=2|369=2|11=A");
}

#[test]
fn a_status_goes_in_the_reply_on_fixt_only_and_an_unknown_version_is_refused() {
    let mut talk = Talk::with(settings(Acceptor, FixVersion::Fixt11));
    talk.session.set_status(SessionStatus::PASSWORD_DUE_TO_EXPIRE);
    talk.says("35=A|34=1|98=0|108=30|1137=9").hears("35=A|34=1|98=0|108=30|1409=2|1137=9").hangs_up();
    talk.says("35=A|34=2|98=0|108=30|1137=11").hears("35=5|34=2").is_closed(TermsRefused);
    let mut talk = Talk::new(Acceptor, |_| ());
    talk.session.set_status(SessionStatus::PASSWORD_CHANGED);
    talk.says("35=A|34=1|98=0|108=30").hears("35=A|34=1|98=0|108=30");
}

#[test]
fn a_ready_probe_is_repeated_behind_a_gap_fill_and_on_a_timer_but_not_for_ever() {
    let mut talk = logged_on(|s| s.readiness = Readiness::TestRequest);
    talk.hears("35=1|34=2|112=READY")
        .says("35=2|34=2|7=1|16=0")
        .hears("35=4|34=1|43=Y|36=3|123=Y")
        .hears("35=1|34=3|112=READY");
    talk.waits(20.0).hears("35=1|34=4|112=READY").hears("35=1|34=5|112=READY");
    talk.waits(12.0).hears("35=5|34=6").is_closed(LogonTimeout);
}

#[test]
fn an_initiator_does_not_let_the_reply_turn_heartbeats_off() {
    let mut talk = Talk::new(Initiator, |_| ());
    talk.dials().hears_type("A").says("35=A|34=1|98=0|108=0").hears_type("5").is_closed(TermsRefused);
}

//! What other engines take, and what a venue has to say.

use spinfix_session::DisconnectReason::*;
use spinfix_session::Role::*;
use spinfix_session::*;

use crate::talk::*;

fn dialled(change: impl FnOnce(&mut Settings)) -> Talk {
    let mut talk = Talk::new(Initiator, change);
    talk.dials().hears_type("A");
    talk
}

#[test]
fn a_reply_may_leave_out_98_and_108_and_a_first_logon_may_not() {
    for fields in ["", "|98=0", "|108=7"] {
        let mut talk = dialled(|s| s.heart_bt_int = 7);
        talk.says(&format!("35=A|34=1{fields}")).waits(6.9).hears_nothing().waits(0.1).hears("35=0|34=2");
    }
    Talk::new(Acceptor, |_| ()).says("35=A|34=1|98=0").hears_type("5").is_closed(TermsRefused);
}

#[test]
fn a_reply_is_checked_by_its_comp_ids_alone_and_by_a_setting_not_at_all() {
    let mut talk = dialled(|s| s.identity.sender_sub_id = Some("desk".into()));
    assert_eq!(talk.says("35=A|34=1|57=DESK|98=0|108=30").ready_count(), 1);
    dialled(|_| ()).says("35=A|34=1|49=them|98=0|108=30").is_closed(WrongParty);
    assert_eq!(dialled(|s| s.check_comp_id = false).says("35=A|34=1|49=them|98=0|108=30").ready_count(), 1);
}

#[test]
fn a_reset_mode_sequence_reset_counts_whatever_its_number_and_flag() {
    let mut talk = logged_on(|_| ());
    talk.says("35=4|34=1|43=Y|36=40")
        .says("35=4|34=1|43=Y|36=20|123=N")
        .says("35=D|34=40|11=A")
        .hears_nothing();
    assert_eq!(talk.desk.delivered, ["A"]);
}

#[test]
fn session_messages_that_are_replayed_from_an_earlier_connection_do_nothing() {
    let mut talk = dialled(|_| ());
    talk.says("35=A|34=6|98=0|108=30").hears("35=2|34=2|7=1|16=0").says("35=5|34=5|43=Y|122=NOW");
    talk.says("35=A|34=1|43=Y|122=NOW|98=0|108=30|141=Y").says("35=2|34=2|43=Y|122=NOW|7=1|16=0");
    talk.says("35=5|34=3|58=yesterday").says("35=8|34=4|43=Y|122=NOW|11=A").hears_nothing();
    assert_eq!((talk.desk.delivered.join(""), talk.ready_count()), ("A".into(), 1));
    talk.says("35=5|34=7").hears("35=5|34=3").is_closed(PeerLogout);
}

#[test]
fn header_tags_among_the_logon_fields_stand_before_the_body() {
    let fields = "57=DESK|90=3|91=abc|553=us|".replace('|', "\x01");
    let mut talk = Talk::new(Initiator, |s| s.logon_fields = LogonFields(fields.into()));
    talk.dials().hears("35=A|34=1|57=DESK|90=3|91=abc|98=0|108=30|553=us");
}

#[test]
fn each_kind_of_refusal_of_our_logon_gives_its_words() {
    for (fields, words) in [
        ("35=j|34=1|45=1|372=A|380=0|58=dormant", "dormant"),
        ("35=3|34=9|354=7|355=dormant", "dormant"),
        ("35=3|34=1|45=1|373=5", "SessionRejectReason(373) is 5"),
        ("35=5|34=1|1409=8|58=expired", "expired (SessionStatus 8)"),
    ] {
        let mut talk = dialled(|_| ());
        assert_eq!(talk.says(fields).last_cause(), format!("the peer refused our Logon: {words}"));
    }
    assert!(dialled(|_| ()).says("35=5|34=1|56=UNKNOWN|58=who?").is_closed(WrongParty).has_logged("who?"));
}

#[test]
fn a_reject_that_cannot_be_delivered_yet_is_logged_at_once() {
    for fields in ["35=3|34=901", "35=j|34=901", "35=3|34=901|52=20240102-04:00:00"] {
        let mut talk = dialled(|_| ());
        talk.says("35=A|34=900|98=0|108=30").hears_type("2").says(&format!("{fields}|45=2|58=too old"));
        assert!(talk.has_logged("the peer rejected message 2: too old"), "{fields}");
    }
}

#[test]
fn a_status_that_needs_attention_is_logged_with_its_text() {
    for (status, is_logged) in [(0, false), (2, true), (8, true)] {
        let mut talk = dialled(|_| ());
        talk.says(&format!("35=A|34=1|98=0|108=30|1409={status}|58=two days"));
        assert_eq!(talk.has_logged("two days"), is_logged);
    }
}

#[test]
fn a_field_that_cannot_be_parsed_hides_neither_a_reply_nor_a_refusal() {
    assert_eq!(dialled(|_| ()).says("35=A|34=1|98=|108=|58=two|lines").ready_count(), 1);
    assert_eq!(
        dialled(|_| ()).says("35=5|34=1|354=2|355=dormant").last_cause(),
        "the peer refused our Logon: dormant"
    );
}

#[test]
fn the_logout_behind_a_refusal_gives_its_words_too() {
    let mut talk = dialled(|_| ());
    talk.writes("35=3|34=1|45=1")
        .writes("35=8|34=2|11=A")
        .says("35=5|34=3|58=dormant")
        .is_closed(LogonRefused);
    assert!(talk.has_logged("dormant") && talk.desk.delivered.is_empty());
}

#[test]
fn a_replayed_logout_may_keep_its_old_time() {
    let mut talk = dialled(|_| ());
    talk.says("35=A|34=2|98=0|108=30").hears_type("2").says("35=5|34=1|52=20240101-00:00:00").hears_nothing();
    assert_eq!(talk.ready_count(), 1);
}

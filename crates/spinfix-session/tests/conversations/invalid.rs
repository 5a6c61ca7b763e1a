//! Messages that break a rule, and still reach the strategy.

use spinfix_dictionary::ApplVerId;
use spinfix_session::DisconnectReason::*;
use spinfix_session::*;

use crate::talk::*;

const FILL: &str = "37=1|17=1|150=F|39=2|11=A|55=X|54=1|151=0|14=1|6=1";

fn with_dictionary(change: impl FnOnce(&mut Settings)) -> Talk {
    logged_on(|s| {
        let (key, dictionary) = standard(ApplVerId::Fix44);
        s.dictionaries = Dictionaries::new(Some(dictionary.clone()), vec![(key, dictionary)]);
        change(s);
    })
}

#[test]
fn a_rejected_application_message_reaches_the_strategy_with_its_reason_also_from_behind_a_gap() {
    let mut talk = with_dictionary(|_| ());
    talk.says(&format!("35=8|34=2|{FILL}|59=A")).hears("35=3|34=2|45=2|371=59|372=8|373=5");
    talk.says("35=0|34=3|9001=a").hears_type("3");
    talk.says(&format!("35=8|34=5|{FILL}|9001=a")).hears_type("2").says("35=0|34=4").hears_type("3");
    let [unlisted, unknown] = &talk.desk.invalid[..] else { panic!("{:?}", talk.desk.invalid) };
    assert!(unlisted.starts_with("2: Value is incorrect") && unlisted.contains("59"), "{unlisted}");
    assert!(unknown.starts_with("5: Invalid tag number") && unknown.contains("9001"), "{unknown}");
    assert!(talk.desk.delivered.is_empty());
}

#[test]
fn so_does_one_that_ends_the_session_or_whose_type_was_not_announced() {
    for fields in ["35=8|34=2|49=OTHER", "35=8|34=2|52=20240102-03:06:06", "8=FIX.4.2|35=8|34=2", "35=W|34=2"]
    {
        let mut talk = Talk::new(Role::Acceptor, |s| {
            s.msg_types = vec![(spinfix_codec::msg_type::EXECUTION_REPORT, Direction::Receive, None)];
            s.enforce_msg_types = true;
        });
        talk.says("35=A|34=1|98=0|108=30").says(fields);
        assert_eq!(talk.desk.invalid.len(), 1, "{fields}");
    }
}

#[test]
fn the_peers_rejects_are_delivered_whatever_they_hold() {
    let mut talk = with_dictionary(|_| ());
    talk.says("35=3|34=2|45=1|373=18").says("35=j|34=3|1137=9|380=99|58=").says("35=3|34=4|43=Y|9001=a");
    talk.says("35=j|34=5|58=two|lines").says("35=3|34=2|43=Y").hears_nothing();
    assert_eq!(talk.desk.delivered, ["3", "j", "3", "j"]);
    assert!(talk.has_logged("the peer rejected message 1: SessionRejectReason(373) is 18"));
}

#[test]
fn a_setting_takes_an_invalid_message_with_a_warning() {
    let mut talk = with_dictionary(|s| s.rejects_invalid = false);
    talk.says(&format!("35=8|34=2|{FILL}|9001=a")).says("35=ZZ|34=3|11=B").hears_nothing();
    assert_eq!(talk.desk.delivered, ["A", "B"]);
    assert!(talk.has_logged("message 2 is invalid, and was taken"));
}

#[test]
fn an_unlisted_value_that_is_allowed_is_reported_once_for_each_tag() {
    let mut talk = with_dictionary(|s| s.checks.listed_values = false);
    talk.says(&format!("35=8|34=2|{FILL}|59=A")).says(&format!("35=8|34=3|{FILL}|59=B|40=z")).hears_nothing();
    let tags = talk.desk.notices.iter().filter_map(|notice| match notice {
        Notice::UnlistedValue(tag, _) => Some(tag.0),
        _ => None,
    });
    assert_eq!(tags.collect::<Vec<_>>(), [59, 40]);
}

const UNPARSABLE: [(&str, &str); 3] = [
    ("35=D|34=2|11=A|58=two|lines", "372=D|373=0"),
    ("35=D|34=2|11=A|354=3|355=four", "371=355|372=D|373=6"),
    ("34=2|35=D|11=A", "371=35|372=D|373=14"),
];

#[test]
fn a_sound_frame_that_cannot_be_parsed_is_asked_for_once_and_its_copy_is_rejected() {
    for (fields, reject) in UNPARSABLE {
        let mut talk = logged_on(|_| ());
        talk.says(fields).hears_nothing().says("35=D|34=3|11=B").hears("35=2|34=2|7=2|16=0");
        talk.says(fields).hears(&format!("35=3|34=3|45=2|{reject}")).hears_nothing();
        assert_eq!((talk.desk.invalid.len(), talk.desk.delivered.join("")), (1, "B".into()));
    }
}

#[test]
fn it_is_rejected_at_once_by_a_setting_or_where_nothing_is_resent() {
    let changes: [fn(&mut Settings); 2] = [|s| s.rejects_garbled = true, |s| s.recovery = Recovery::None];
    for ((fields, reject), change) in
        UNPARSABLE.into_iter().flat_map(|case| changes.map(|change| (case, change)))
    {
        let mut talk = logged_on(change);
        talk.says(fields).hears(&format!("35=3|34=2|45=2|{reject}")).says("35=D|34=3|11=B").hears_nothing();
        assert_eq!((talk.desk.invalid.len(), talk.desk.delivered.join("")), (1, "B".into()));
    }
}

#[test]
fn a_logout_with_a_broken_text_still_logs_out() {
    logged_on(|_| ()).says("35=5|34=2|58=two|lines").hears("35=5|34=2").is_closed(PeerLogout);
}

#[test]
fn a_reject_behind_a_gap_is_delivered_though_a_sequence_reset_covers_it() {
    for reset in ["35=4|34=2|43=Y|123=Y|36=8", "35=4|34=9|36=8"] {
        let mut talk = logged_on(|_| ());
        talk.says("35=3|34=3|45=2")
            .says("35=8|34=4|11=A")
            .says("35=j|34=6|58=two|lines")
            .says("35=8|34=8|11=B");
        talk.hears_type("2").says(reset).says("35=8|34=9|11=C").hears_nothing();
        assert_eq!(talk.desk.delivered, ["3", "j", "B", "C"]);
        assert!(talk.has_logged("discarded message 4 (35=8)"));
    }
}

#[test]
fn an_unparsable_fill_is_not_left_for_a_resend_that_a_reset_would_prevent() {
    let mut talk = logged_on(|s| s.reset_on_logon = true);
    talk.says("35=8|34=2|58=two|lines").hears_type("3").says("34=3|11=no type").hears_type("3");
    assert_eq!(talk.desk.invalid.len(), 2);
}

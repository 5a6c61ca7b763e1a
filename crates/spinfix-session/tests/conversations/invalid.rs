//! Messages that break a rule, and still reach the strategy.

use spinfix_dictionary::ApplVerId;
use spinfix_session::DisconnectReason::*;
use spinfix_session::*;

use crate::harness::*;

const FILL: &str = "37=1|17=1|150=F|39=2|11=A|55=X|54=1|151=0|14=1|6=1";

fn with_dictionary(change: impl FnOnce(&mut Settings)) -> Conversation {
    logged_on(|s| {
        let (key, dictionary) = standard(ApplVerId::Fix44);
        s.dictionaries = Dictionaries::new(Some(dictionary.clone()), vec![(key, dictionary)]);
        change(s);
    })
}

#[test]
fn a_rejected_application_message_reaches_the_strategy_with_its_reason_even_from_the_gap_queue() {
    let mut conv = with_dictionary(|_| ());
    conv.peer_sends(&format!("35=8|34=2|{FILL}|59=A")).expect("35=3|34=2|45=2|371=59|372=8|373=5");
    conv.peer_sends("35=0|34=3|9001=a").expect_type("3");
    conv.peer_sends(&format!("35=8|34=5|{FILL}|9001=a"))
        .expect_type("2")
        .peer_sends("35=0|34=4")
        .expect_type("3");
    let [unlisted, unknown] = &conv.host.invalid[..] else { panic!("{:?}", conv.host.invalid) };
    assert!(unlisted.starts_with("2: Value is incorrect") && unlisted.contains("59"), "{unlisted}");
    assert!(unknown.starts_with("5: Invalid tag number") && unknown.contains("9001"), "{unknown}");
    assert!(conv.host.delivered.is_empty());
}

#[test]
fn a_message_with_a_fatal_error_or_an_unannounced_type_reaches_the_strategy_as_invalid() {
    for fields in ["35=8|34=2|49=OTHER", "35=8|34=2|52=20240102-03:06:06", "8=FIX.4.2|35=8|34=2", "35=W|34=2"]
    {
        let mut conv = Conversation::new(Role::Acceptor, |s| {
            s.msg_types = vec![(spinfix_codec::msg_type::EXECUTION_REPORT, Direction::Receive, None)];
            s.enforce_msg_types = true;
        });
        conv.peer_sends("35=A|34=1|98=0|108=30").peer_sends(fields);
        assert_eq!(conv.host.invalid.len(), 1, "{fields}");
    }
}

#[test]
fn the_peers_rejects_are_delivered_without_validation() {
    let mut conv = with_dictionary(|_| ());
    conv.peer_sends("35=3|34=2|45=1|373=18")
        .peer_sends("35=j|34=3|1137=9|380=99|58=")
        .peer_sends("35=3|34=4|43=Y|9001=a");
    conv.peer_sends("35=j|34=5|58=two|lines").peer_sends("35=3|34=2|43=Y").expect_nothing();
    assert_eq!(conv.host.delivered, ["3", "j", "3", "j"]);
    assert!(conv.has_logged("the peer rejected message 1: SessionRejectReason(373) is 18"));
}

#[test]
fn a_setting_accepts_an_invalid_message_with_a_warning() {
    let mut conv = with_dictionary(|s| s.rejects_invalid = false);
    conv.peer_sends(&format!("35=8|34=2|{FILL}|9001=a")).peer_sends("35=ZZ|34=3|11=B").expect_nothing();
    assert_eq!(conv.host.delivered, ["A", "B"]);
    assert!(conv.has_logged("message 2 is invalid, but was accepted"));
}

#[test]
fn an_unlisted_value_that_is_allowed_is_reported_once_for_each_tag() {
    let mut conv = with_dictionary(|s| s.checks.listed_values = false);
    conv.peer_sends(&format!("35=8|34=2|{FILL}|59=A"))
        .peer_sends(&format!("35=8|34=3|{FILL}|59=B|40=z"))
        .expect_nothing();
    let tags = conv.host.notices.iter().filter_map(|notice| match notice {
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
fn an_unparsable_message_is_requested_once_and_its_resent_copy_is_rejected() {
    for (fields, reject) in UNPARSABLE {
        let mut conv = logged_on(|_| ());
        conv.peer_sends(fields).expect_nothing().peer_sends("35=D|34=3|11=B").expect("35=2|34=2|7=2|16=0");
        conv.peer_sends(fields).expect(&format!("35=3|34=3|45=2|{reject}")).expect_nothing();
        assert_eq!((conv.host.invalid.len(), conv.host.delivered.join("")), (1, "B".into()));
    }
}

#[test]
fn an_unparsable_message_is_rejected_at_once_by_setting_or_if_recovery_is_off() {
    let changes: [fn(&mut Settings); 2] = [|s| s.rejects_garbled = true, |s| s.recovery = Recovery::None];
    for ((fields, reject), change) in
        UNPARSABLE.into_iter().flat_map(|case| changes.map(|change| (case, change)))
    {
        let mut conv = logged_on(change);
        conv.peer_sends(fields)
            .expect(&format!("35=3|34=2|45=2|{reject}"))
            .peer_sends("35=D|34=3|11=B")
            .expect_nothing();
        assert_eq!((conv.host.invalid.len(), conv.host.delivered.join("")), (1, "B".into()));
    }
}

#[test]
fn a_logout_with_a_broken_text_still_logs_out() {
    logged_on(|_| ()).peer_sends("35=5|34=2|58=two|lines").expect("35=5|34=2").expect_closed(PeerLogout);
}

#[test]
fn a_queued_reject_is_delivered_even_if_a_sequence_reset_covers_it() {
    for reset in ["35=4|34=2|43=Y|123=Y|36=8", "35=4|34=9|36=8"] {
        let mut conv = logged_on(|_| ());
        conv.peer_sends("35=3|34=3|45=2")
            .peer_sends("35=8|34=4|11=A")
            .peer_sends("35=j|34=6|58=two|lines")
            .peer_sends("35=8|34=8|11=B");
        conv.expect_type("2").peer_sends(reset).peer_sends("35=8|34=9|11=C").expect_nothing();
        assert_eq!(conv.host.delivered, ["3", "j", "B", "C"]);
        assert!(conv.has_logged("discarded message 4 (35=8)"));
    }
}

#[test]
fn an_unparsable_fill_is_not_left_for_a_resend_that_a_reset_would_prevent() {
    let mut conv = logged_on(|s| s.reset_on_logon = true);
    conv.peer_sends("35=8|34=2|58=two|lines").expect_type("3").peer_sends("34=3|11=no type").expect_type("3");
    assert_eq!(conv.host.invalid.len(), 2);
}

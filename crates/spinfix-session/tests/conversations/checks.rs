//! The checks on an inbound message, and the Rejects that they cause.

use std::sync::Arc;

use spinfix_dictionary::{ApplVerId, Dictionary, FixVersion, Spec};
use spinfix_session::DisconnectReason::*;
use spinfix_session::{Dictionaries, Role};

use crate::harness::*;

#[test]
fn a_reject_has_only_the_fields_and_reasons_of_its_version() {
    for (version, reject) in [
        (FixVersion::Fix41, "35=3|34=2|45=2|58=Tag specified out of required order: SenderSubID(50)"),
        (FixVersion::Fix42, "35=3|34=2|45=2|371=50|372=D"),
        (FixVersion::Fix43, "35=3|34=2|45=2|371=50|372=D|373=14"),
    ] {
        let mut conv = Conversation::with(settings(Role::Acceptor, version));
        conv.peer_sends("35=A|34=1|98=0|108=30").expect("35=A|34=1|98=0|108=30");
        conv.peer_sends("35=D|34=2|11=X|50=ME")
            .expect(&reject.replace("|45", "|57=ME|45"))
            .peer_sends("35=D|34=3|11=Y")
            .expect_nothing();
        assert_eq!(conv.host.delivered, ["Y"]);
    }
}

#[test]
fn a_reject_swaps_the_routing_fields_and_echoes_an_invalid_tag() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=D|34=2|115=A|129=B|-7=x").expect("35=3|34=2|128=A|116=B|45=2|371=-7|372=D|373=0");
}

#[test]
fn session_fields_are_checked_even_without_a_dictionary() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=0|34=2|-56").expect("35=3|34=2|45=2|371=56|372=0|373=1");
    conv.peer_sends("35=0|34=3|52=noon").expect("35=3|34=3|45=3|371=52|372=0|373=6");
    conv.peer_sends("35=1|34=4").expect("35=3|34=4|45=4|371=112|372=1|373=1");
    conv.peer_sends("35=2|34=5|7=3|16=2").expect("35=3|34=5|45=5|371=16|372=2|373=5");
    conv.peer_sends("35=4|34=6|123=Y|36=6").expect("35=3|34=6|45=6|371=36|372=4|373=5");
    conv.peer_sends("35=D|34=7|43=Y|11=X").expect("35=3|34=7|45=7|371=122|372=D|373=1");
    conv.peer_sends(&format!("35=1|34=8|112={}", "x".repeat(5000)))
        .expect("35=3|34=8|45=8|371=112|372=1|373=5");
    conv.peer_sends("35=0").expect("35=5|34=9|58=MsgSeqNum is missing").expect_closed(MissingSeqNum);
}

#[test]
fn a_wrong_begin_string_comp_id_or_sending_time_ends_the_session() {
    for (message, reject, reason) in [
        ("8=FIX.4.2|35=0|34=2", None, WrongBeginString),
        ("35=0|34=2|49=OTHER", Some("372=0|373=9"), WrongParty),
        ("35=0|34=2|52=20240102-03:06:06", Some("371=52|372=0|373=10"), SendingTime),
        ("35=0|34=2|43=Y|122=20240102-03:04:06", Some("371=122|372=0|373=10"), SendingTime),
    ] {
        let mut conv = logged_on(|_| ());
        conv.peer_sends(message);
        if let Some(reject) = reject {
            conv.expect(&format!("35=3|34=2|45=2|{reject}"));
        }
        conv.expect(&format!("35=5|34={}", 2 + usize::from(reject.is_some())))
            .expect_nothing()
            .wait(2.0)
            .expect_closed(reason);
    }
}

#[test]
fn sub_ids_are_not_checked_after_the_logon() {
    let mut conv = Conversation::new(Role::Acceptor, |s| s.identity.sender_sub_id = Some("TRADE".into()));
    conv.peer_sends("35=A|34=1|57=TRADE|98=0|108=30").expect("35=A|34=1|50=TRADE|98=0|108=30");
    conv.peer_sends("35=0|34=2|57=ADMIN")
        .peer_sends("35=0|34=3")
        .peer_sends("35=8|34=4|57=QUOTE|11=A")
        .expect_nothing();
    assert_eq!(conv.host.delivered, ["A"]);
}

#[test]
fn a_low_number_is_a_duplicate_only_with_poss_dup_flag() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=D|34=2|11=X").peer_sends("35=D|34=2|43=Y|122=NOW|11=X").expect_nothing();
    conv.peer_sends("35=D|34=2|11=X").expect("35=5|34=2").expect_closed(SeqNumTooLow);
    assert_eq!(conv.host.delivered, ["X"]);
}

#[test]
fn the_peers_rejects_reach_the_strategy() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=3|34=2|45=1").peer_sends("35=j|34=3|45=1|372=D|380=3").expect_nothing();
    assert_eq!(conv.host.delivered, ["3", "j"]);
}

#[test]
fn the_application_version_picks_the_dictionary() {
    let mut settings = settings(Role::Acceptor, FixVersion::Fixt11);
    let transport = Arc::new(Dictionary::compile(&Spec::standard_transport(), None).unwrap());
    settings.dictionaries =
        Dictionaries::new(Some(transport), vec![standard(ApplVerId::Fix50Sp2), standard(ApplVerId::Fix42)]);
    // FIX 4.2 requires HandlInst(21), and FIX 5.0 does not.
    let order = |header: &str| format!("35=D|{header}|11=X|55=A|54=1|60=NOW|40=1");
    let mut conv = Conversation::with(settings);
    conv.peer_sends("35=A|34=1|98=0|108=30|1137=9")
        .expect("35=A|34=1|98=0|108=30|1137=9")
        .peer_sends(&order("34=2"))
        .expect_nothing();
    conv.peer_sends(&order("34=3|1128=4")).expect("35=3|34=2|45=3|371=21|372=D|373=1");
    conv.peer_sends(&order("34=4|1128=6")).expect("35=3|34=3|45=4|371=1128|372=D|373=18").peer_disconnects();
    conv.peer_sends("35=A|34=5|98=0|108=30|384=1|372=D|385=S|1130=4|1410=Y|1137=9")
        .expect("35=A|34=4|98=0|108=30|1137=9");
    conv.peer_sends(&order("34=6")).expect("35=3|34=5|45=6|371=21|372=D|373=1");
    conv.peer_sends(&order("34=7|1128=9")).expect_nothing().peer_disconnects();
    conv.peer_sends("35=A|34=8|98=0|108=30|1137=4").expect("35=A|34=6|98=0|108=30|1137=9");
    conv.peer_sends(&order("34=9")).expect("35=3|34=7|45=9|371=21|372=D|373=1");
}

#[test]
fn an_order_after_a_fatal_error_is_not_consumed_and_is_requested_again() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=D|34=2|52=20240102-03:06:06|11=X").expect_type("3").expect("35=5|34=3");
    conv.peer_sends("35=D|34=3|52=20240102-03:06:06|11=Y").expect_closed(SendingTime);
    conv.peer_sends("35=A|34=4|98=0|108=30").expect("35=A|34=4|98=0|108=30").expect("35=2|34=5|7=3|16=0");
}

#[test]
fn a_fatal_error_in_an_order_with_a_high_number_gets_no_reject() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=D|34=3|52=20240102-03:06:06|11=X").expect("35=5|34=2").expect_nothing();
    assert_eq!(conv.session.next_in().0, 2);
}

#[test]
fn a_message_over_the_rate_limit_is_rejected_but_the_queued_one_after_it_is_delivered() {
    let mut conv = logged_on(|_| ());
    conv.peer_sends("35=D|34=3|11=QUEUED").expect("35=2|34=2|7=2|16=0");
    conv.peer_sends_over_rate("35=D|34=2|11=OVER");
    conv.expect("35=j|34=3|45=2|372=D|379=OVER|380=0|58=Throttle limit exceeded").expect_nothing();
    assert_eq!(conv.host.delivered, ["QUEUED"]);
    assert!(conv.host.invalid.is_empty());
    assert_eq!(conv.session.next_in().0, 4);
}

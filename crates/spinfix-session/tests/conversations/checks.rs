use std::sync::Arc;

use spinfix_dictionary::{ApplVerId, Dictionary, FixVersion, Spec};
use spinfix_session::DisconnectReason::*;
use spinfix_session::{Dictionaries, Role};

use crate::talk::*;

#[test]
fn a_reject_says_only_what_its_version_defines() {
    for (version, reject) in [
        (FixVersion::Fix41, "35=3|34=2|45=2|58=Tag specified out of required order: SenderSubID(50)"),
        (FixVersion::Fix42, "35=3|34=2|45=2|371=50|372=D"),
        (FixVersion::Fix43, "35=3|34=2|45=2|371=50|372=D|373=14"),
    ] {
        let mut talk = Talk::with(settings(Role::Acceptor, version));
        talk.says("35=A|34=1|98=0|108=30").hears("35=A|34=1|98=0|108=30");
        talk.says("35=D|34=2|11=X|50=ME")
            .hears(&reject.replace("|45", "|57=ME|45"))
            .says("35=D|34=3|11=Y")
            .hears_nothing();
        assert_eq!(talk.desk.delivered, ["Y"]);
    }
}

#[test]
fn a_reject_reverses_the_route_and_returns_an_impossible_tag() {
    let mut talk = logged_on(|_| ());
    talk.says("35=D|34=2|115=A|129=B|-7=x").hears("35=3|34=2|128=A|116=B|45=2|371=-7|372=D|373=0");
}

#[test]
fn the_session_needs_its_fields_without_a_dictionary_too() {
    let mut talk = logged_on(|_| ());
    talk.says("35=0|34=2|-56").hears("35=3|34=2|45=2|371=56|372=0|373=1");
    talk.says("35=0|34=3|52=noon").hears("35=3|34=3|45=3|371=52|372=0|373=6");
    talk.says("35=1|34=4").hears("35=3|34=4|45=4|371=112|372=1|373=1");
    talk.says("35=2|34=5|7=3|16=2").hears("35=3|34=5|45=5|371=16|372=2|373=5");
    talk.says("35=4|34=6|123=Y|36=6").hears("35=3|34=6|45=6|371=36|372=4|373=5");
    talk.says("35=D|34=7|43=Y|11=X").hears("35=3|34=7|45=7|371=122|372=D|373=1");
    talk.says(&format!("35=1|34=8|112={}", "x".repeat(5000))).hears("35=3|34=8|45=8|371=112|372=1|373=5");
    talk.says("35=0").hears("35=5|34=9|58=MsgSeqNum is missing").is_closed(MissingSeqNum);
}

#[test]
fn a_fault_of_identity_or_time_ends_the_session() {
    for (message, reject, reason) in [
        ("8=FIX.4.2|35=0|34=2", None, WrongBeginString),
        ("35=0|34=2|49=OTHER", Some("372=0|373=9"), WrongParty),
        ("35=0|34=2|52=20240102-03:06:06", Some("371=52|372=0|373=10"), SendingTime),
        ("35=0|34=2|43=Y|122=20240102-03:04:06", Some("371=122|372=0|373=10"), SendingTime),
    ] {
        let mut talk = logged_on(|_| ());
        talk.says(message);
        if let Some(reject) = reject {
            talk.hears(&format!("35=3|34=2|45=2|{reject}"));
        }
        talk.hears(&format!("35=5|34={}", 2 + usize::from(reject.is_some())))
            .hears_nothing()
            .waits(2.0)
            .is_closed(reason);
    }
}

#[test]
fn after_the_logon_a_sub_id_may_be_any() {
    let mut talk = Talk::new(Role::Acceptor, |s| s.identity.sender_sub_id = Some("TRADE".into()));
    talk.says("35=A|34=1|57=TRADE|98=0|108=30").hears("35=A|34=1|50=TRADE|98=0|108=30");
    talk.says("35=0|34=2|57=ADMIN").says("35=0|34=3").says("35=8|34=4|57=QUOTE|11=A").hears_nothing();
    assert_eq!(talk.desk.delivered, ["A"]);
}

#[test]
fn a_low_number_is_a_duplicate_only_if_it_says_so() {
    let mut talk = logged_on(|_| ());
    talk.says("35=D|34=2|11=X").says("35=D|34=2|43=Y|122=NOW|11=X").hears_nothing();
    talk.says("35=D|34=2|11=X").hears("35=5|34=2").is_closed(SeqNumTooLow);
    assert_eq!(talk.desk.delivered, ["X"]);
}

#[test]
fn the_peers_rejects_reach_the_strategy() {
    let mut talk = logged_on(|_| ());
    talk.says("35=3|34=2|45=1").says("35=j|34=3|45=1|372=D|380=3").hears_nothing();
    assert_eq!(talk.desk.delivered, ["3", "j"]);
}

#[test]
fn the_application_version_picks_the_dictionary() {
    let mut settings = settings(Role::Acceptor, FixVersion::Fixt11);
    let transport = Arc::new(Dictionary::compile(&Spec::standard_transport(), None).unwrap());
    settings.dictionaries =
        Dictionaries::new(Some(transport), vec![standard(ApplVerId::Fix50Sp2), standard(ApplVerId::Fix42)]);
    // FIX 4.2 requires HandlInst(21), and FIX 5.0 does not.
    let order = |header: &str| format!("35=D|{header}|11=X|55=A|54=1|60=NOW|40=1");
    let mut talk = Talk::with(settings);
    talk.says("35=A|34=1|98=0|108=30|1137=9")
        .hears("35=A|34=1|98=0|108=30|1137=9")
        .says(&order("34=2"))
        .hears_nothing();
    talk.says(&order("34=3|1128=4")).hears("35=3|34=2|45=3|371=21|372=D|373=1");
    talk.says(&order("34=4|1128=6")).hears("35=3|34=3|45=4|371=1128|372=D|373=18").hangs_up();
    talk.says("35=A|34=5|98=0|108=30|384=1|372=D|385=S|1130=4|1410=Y|1137=9")
        .hears("35=A|34=4|98=0|108=30|1137=9");
    talk.says(&order("34=6")).hears("35=3|34=5|45=6|371=21|372=D|373=1");
    talk.says(&order("34=7|1128=9")).hears_nothing().hangs_up();
    talk.says("35=A|34=8|98=0|108=30|1137=4").hears("35=A|34=6|98=0|108=30|1137=9");
    talk.says(&order("34=9")).hears("35=3|34=7|45=9|371=21|372=D|373=1");
}

#[test]
fn an_order_behind_a_fault_is_not_counted_and_so_comes_again() {
    let mut talk = logged_on(|_| ());
    talk.says("35=D|34=2|52=20240102-03:06:06|11=X").hears_type("3").hears("35=5|34=3");
    talk.says("35=D|34=3|52=20240102-03:06:06|11=Y").is_closed(SendingTime);
    talk.says("35=A|34=4|98=0|108=30").hears("35=A|34=4|98=0|108=30").hears("35=2|34=5|7=3|16=0");
}

#[test]
fn an_early_order_with_a_fault_gets_no_reject_since_it_may_yet_be_taken() {
    let mut talk = logged_on(|_| ());
    talk.says("35=D|34=3|52=20240102-03:06:06|11=X").hears("35=5|34=2").hears_nothing();
    assert_eq!(talk.session.next_in().0, 2);
}

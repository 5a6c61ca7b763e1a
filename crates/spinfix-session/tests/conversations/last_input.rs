//! What had arrived when the connection or the sequence ends.

use spinfix_session::DisconnectReason::*;
use spinfix_session::*;

use crate::talk::*;

#[test]
fn once_the_output_has_stopped_all_input_is_taken_and_sends_wait() {
    let mut talk = logged_on(|_| ());
    talk.session.stop_output();
    talk.desk.is_busy = true;
    talk.orders("LATE").writes("35=1|34=2|112=P").writes("35=8|34=3|11=A").writes("35=5|34=4|58=good night");
    talk.writes("35=8|34=5|11=B").hangs_up();
    assert_eq!((talk.desk.delivered.join(""), talk.desk.waiting.len()), ("AB".into(), 1));
    assert_eq!(talk.last_cause(), "the peer logged out: good night");
}

#[test]
fn messages_behind_a_fault_that_closes_at_once_are_delivered_with_the_text_of_the_logout() {
    for fault in ["35=0|34=1", "35=0"] {
        let mut talk = logged_on(|_| ());
        talk.writes(fault).writes("35=8|34=2|11=A").writes("35=4|34=3|123=Y|36=9").writes("35=8|34=9|11=B");
        talk.says("35=5|34=10|58=why").hears_type("5");
        assert_eq!(talk.desk.delivered, ["A", "B"]);
        assert!(talk.last_cause().ends_with("the peer says: why") && talk.has_logged("Logout says: why"));
    }
}

#[test]
fn nothing_is_taken_behind_a_logon_or_after_an_abort() {
    let mut talk = logged_on(|_| ());
    talk.writes("35=5|34=2").writes("35=A|34=1|98=0|108=30|141=Y").writes("35=0|34=2").says("35=D|34=3|11=A");
    assert!(talk.desk.delivered.is_empty());
    let mut talk = logged_on(|_| ());
    talk.session.abort(&mut talk.desk, RateExceeded.into());
    talk.says("35=D|34=2|11=A").hears_type("5").is_closed(RateExceeded);
    assert!(talk.desk.delivered.is_empty());
}

#[test]
fn the_text_that_answers_our_logout_is_kept() {
    let mut talk = logged_on(|_| ());
    talk.session.log_out(&mut talk.desk, Shutdown.into());
    talk.run().hears_type("5").says("35=5|34=2|58=3 orders are cancelled").is_closed(Shutdown);
    assert_eq!(talk.last_cause(), "the gateway is stopping: the peer says: 3 orders are cancelled");
}

#[test]
fn messages_behind_a_gap_are_delivered_when_a_reset_gives_the_gap_up() {
    let endings: [fn(&mut Talk); 2] =
        [|talk| _ = talk.hangs_up(), |talk| _ = talk.says("35=A|34=1|98=0|108=30|141=Y")];
    for end in endings {
        let mut talk = logged_on(|s| s.reset_on_logon = true);
        end(talk.says("35=8|34=4|11=A").says("35=0|34=5").says("35=8|34=7|11=B"));
        assert_eq!(talk.desk.delivered, ["A", "B"]);
        let given_up = talk.desk.notices.iter().filter_map(|notice| match notice {
            Notice::GapGivenUp(first, last) => Some((first.0, last.0)),
            _ => None,
        });
        assert_eq!(given_up.collect::<Vec<_>>(), [(2, 3), (6, 6)]);
    }
}

#[test]
fn without_a_reset_they_wait_for_the_next_logon() {
    let mut talk = logged_on(|_| ());
    talk.says("35=8|34=4|11=A").says("35=5|34=5");
    assert!(talk.desk.delivered.is_empty() && talk.has_logged("messages 2 to 4 are missing at the Logout"));
    talk.session.reset(&mut talk.desk);
    assert!(talk.has_logged("gave up the missing messages 2 to 4"));
}

#[test]
fn a_venue_that_resends_nothing_loses_only_the_gap() {
    let mut talk = logged_on(|s| (s.recovery, s.reset_on_logon) = (Recovery::None, true));
    talk.writes("35=8|34=3|11=A").says("35=8|34=4|11=B").hears_type("5").is_closed(GapNotFilled);
    assert!(talk.desk.delivered == ["A", "B"] && talk.has_logged("gave up the missing messages 2 to 2"));
}

#[test]
fn with_a_reset_to_come_a_gap_at_the_logout_is_asked_for_first() {
    let changes: [fn(&mut Settings); 2] = [|s| s.reset_on_logout = true, |s| s.reset_on_disconnect = true];
    for change in changes {
        let mut talk = logged_on(change);
        talk.says("35=5|34=5").hears("35=2|34=2|7=2|16=0").waits(1.5).says("35=8|34=2|43=Y|122=NOW|11=A");
        talk.waits(1.5).hears_nothing().waits(0.5).hears("35=5|34=3").is_closed(PeerLogout);
        assert!(talk.desk.delivered == ["A"] && talk.has_logged("gave up the missing messages 3 to 4"));
    }
}

#[test]
fn with_reset_on_logon_it_is_given_up_and_logged() {
    let mut talk = logged_on(|s| s.reset_on_logon = true);
    talk.says("35=5|34=5").hears("35=5|34=2").is_closed(PeerLogout);
    assert!(talk.has_logged("gave up the missing messages 2 to 4"));
}

#[test]
fn a_reset_that_the_schedule_is_about_to_make_counts_as_one_to_come() {
    let mut talk = logged_on(|_| ());
    talk.session.set_reset_due(true);
    talk.says("35=5|34=3").hears("35=2|34=2|7=2|16=0").says("35=8|34=4|11=A").hangs_up();
    assert!(talk.desk.delivered == ["A"] && talk.has_logged("gave up the missing messages 2 to 2"));
}

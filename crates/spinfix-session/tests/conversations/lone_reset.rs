//! One side resets, and the other does not. The old sequence is never asked for.

use spinfix_dictionary::FixVersion;
use spinfix_session::DisconnectReason::*;
use spinfix_session::Role::*;
use spinfix_session::*;

use crate::talk::*;

const TERMS: &str = "98=0|108=30";

fn logon(seq_num: u64) -> String {
    format!("35=A|34={seq_num}|{TERMS}")
}

fn reset_logon() -> String {
    logon(1) + "|141=Y"
}

/// Has had the peer's messages 1 to 5, and is down.
fn traded(mut talk: Talk) -> Talk {
    if talk.session.settings().role == Initiator {
        talk.dials();
    }
    talk.says(&logon(1)).hears_type("A").says("35=4|34=2|123=Y|36=5").says("35=D|34=5|11=OLD").hangs_up();
    talk
}

fn by_schedule(mut talk: Talk) -> Talk {
    talk.session.reset_silently(&mut talk.desk).unwrap();
    talk
}

#[test]
fn an_acceptor_announces_its_reset_whatever_caused_it() {
    let talks = [
        traded(Talk::new(Acceptor, |s| s.reset_on_logon = true)),
        traded(Talk::new(Acceptor, |s| s.reset_on_disconnect = true)),
        by_schedule(traded(Talk::new(Acceptor, |_| ()))),
    ];
    for mut talk in talks {
        talk.says(&logon(8)).hears(&reset_logon()).says("35=D|34=9|11=LATE").hangs_up();
        assert!(
            talk.has_logged("gave up the missing messages 6 to 7") && talk.has_logged("ignored message 9")
        );
        talk.says(&logon(10)).hears(&reset_logon()).says(&logon(11)).hears_type("5").is_closed(PeerNotReset);
        talk.says(&logon(12))
            .hears(&reset_logon())
            .says(&reset_logon())
            .says("35=D|34=2|11=NEW")
            .hears_nothing();
        assert_eq!(talk.desk.delivered, ["OLD", "NEW"]);
    }
}

#[test]
fn a_first_sequence_has_no_older_one_so_its_gap_is_asked_for() {
    for mut talk in
        [Talk::new(Acceptor, |s| s.reset_on_logon = true), by_schedule(Talk::new(Acceptor, |_| ()))]
    {
        talk.says(&logon(3)).hears(&logon(1)).hears("35=2|34=2|7=1|16=0");
    }
}

#[test]
fn an_acceptor_without_the_flag_refuses_the_old_numbers_and_asks_for_lower_ones() {
    let mut talk = by_schedule(traded(Talk::with(settings(Acceptor, FixVersion::Fix40))));
    talk.says(&logon(6)).hears("35=5|34=1").is_closed(PeerNotReset);
    talk.says(&logon(2)).hears(&logon(2)).hears("35=2|34=3|7=1|16=999999");
}

#[test]
fn an_acceptor_lets_a_peer_with_a_slow_clock_reset_after_it() {
    for (seconds, is_taken) in [(10.0, true), (400.0, false)] {
        let mut talk = by_schedule(traded(Talk::new(Acceptor, |_| ())));
        talk.says(&logon(6)).hears(&reset_logon()).says(&reset_logon()).says("35=D|34=2|11=A").hangs_up();
        talk.waits(seconds).says(&logon(1)).hears(&if is_taken { logon(1) } else { "35=5|34=2".into() });
    }
}

#[test]
fn an_initiator_whose_flag_is_ignored_logs_out_and_says_why_every_time() {
    let mut talk = traded(Talk::new(Initiator, |s| s.reset_on_logon = true));
    for old in [6, 8] {
        talk.dials().hears(&reset_logon()).says(&logon(old)).hears("35=5|34=2").is_closed(PeerNotReset);
        assert!(talk.last_cause().contains(&format!("received {old}, and 6 was next before it")));
    }
    talk.dials().hears(&reset_logon()).says(&logon(1)).hears_nothing();
}

#[test]
fn an_initiator_on_a_schedule_waits_for_the_peers_reset_and_then_asks_for_its_new_gap() {
    let mut talk = by_schedule(traded(Talk::new(Initiator, |_| ())));
    talk.dials().hears(&logon(1)).says("35=5|34=6|58=MsgSeqNum too low").is_closed(LogonRefused);
    talk.waits(5.0).dials().hears(&logon(2)).says(&logon(7)).hears("35=5|34=3").is_closed(PeerNotReset);
    talk.waits(5.0).dials().hears(&logon(4)).says(&logon(3)).hears("35=2|34=5|7=1|16=0");
}

#[test]
fn if_that_never_comes_it_asks_for_it_and_goes_without_the_flag_again_if_that_is_refused() {
    let mut talk = by_schedule(traded(Talk::new(Initiator, |_| ())));
    talk.dials().hears(&logon(1)).says("35=5|34=6|58=closed").is_closed(LogonRefused).waits(60.0);
    talk.dials()
        .hears(&logon(2))
        .says("35=5|34=7|58=Sequence number is low")
        .is_closed(LogonRefused)
        .waits(30.0);
    talk.dials().hears(&reset_logon()).says("35=5|34=8|58=no flag here").is_closed(LogonRefused);
    talk.dials().hears(&logon(1)).says(&logon(1)).hears_nothing();
}

#[test]
fn an_initiator_that_has_just_obeyed_the_acceptors_reset_announces_its_own() {
    let mut talk = traded(Talk::new(Initiator, |_| ()));
    talk.dials().hears(&logon(2)).says(&reset_logon()).hears(&reset_logon()).hangs_up();
    by_schedule(talk).dials().hears(&reset_logon());
}

#[test]
fn numbers_that_an_operator_sets_withdraw_the_reset() {
    for role in [Initiator, Acceptor] {
        let mut talk = traded(Talk::new(role, |_| ()));
        talk.session.reset(&mut talk.desk);
        talk.session.set_numbers(SeqNum::FIRST, SeqNum::FIRST);
        if role == Initiator {
            talk.dials();
        }
        talk.says(&logon(7)).hears(&logon(1)).hears("35=2|34=2|7=1|16=0");
    }
}

#[test]
fn for_a_venue_that_wants_it_a_refused_first_logon_is_repeated_at_1() {
    let mut talk = by_schedule(traded(Talk::new(Initiator, |s| s.repeats_first_logon = true)));
    for refusal in ["35=5|34=1|58=wrong key", "35=5|34=6|58=Sequence number is low"] {
        talk.dials().hears(&logon(1)).says(refusal).is_closed(LogonRefused).waits(60.0);
    }
    talk.dials().hears(&logon(1)).says(&logon(1)).hangs_up().dials().hears(&logon(2));
}

#[test]
fn nothing_is_sent_behind_a_logon_while_the_peer_may_still_count_the_old_numbers() {
    let mut talk = by_schedule(traded(Talk::new(Initiator, |s| s.send_before_ready = true)));
    talk.orders("A").dials().hears(&logon(1)).hears_nothing().says(&logon(1)).hears("35=D|34=2|11=A");
    talk.hangs_up();
    talk.session.reset(&mut talk.desk);
    talk.orders("B")
        .dials()
        .hears(&reset_logon())
        .hears_nothing()
        .says(&reset_logon())
        .hears("35=D|34=2|11=B");
}

#[test]
fn an_acceptor_asks_for_what_a_peer_has_sent_since_both_reset_by_the_schedule() {
    by_schedule(traded(Talk::new(Acceptor, |_| ())))
        .says(&logon(3))
        .hears(&logon(1))
        .hears("35=2|34=2|7=1|16=0");
    let mut talk = traded(Talk::new(Acceptor, |s| s.reset_on_logon = true));
    assert!(talk.says(&logon(3)).hears(&reset_logon()).has_logged("gave up the missing messages 1 to 2"));
}

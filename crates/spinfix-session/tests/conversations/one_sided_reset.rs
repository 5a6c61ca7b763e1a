//! One side resets, and the other does not. Messages of the old sequence are never requested.

use spinfix_dictionary::FixVersion;
use spinfix_session::DisconnectReason::*;
use spinfix_session::Role::*;
use spinfix_session::*;

use crate::harness::*;

const TERMS: &str = "98=0|108=30";

fn logon(seq_num: u64) -> String {
    format!("35=A|34={seq_num}|{TERMS}")
}

fn reset_logon() -> String {
    logon(1) + "|141=Y"
}

/// A disconnected session that has received the peer's messages 1 to 5.
fn after_trading(mut conv: Conversation) -> Conversation {
    if conv.session.settings().role == Initiator {
        conv.connect();
    }
    conv.peer_sends(&logon(1))
        .expect_type("A")
        .peer_sends("35=4|34=2|123=Y|36=5")
        .peer_sends("35=D|34=5|11=OLD")
        .peer_disconnects();
    conv
}

fn after_scheduled_reset(mut conv: Conversation) -> Conversation {
    conv.session.reset_by_schedule(&mut conv.host).unwrap();
    conv
}

#[test]
fn an_acceptor_announces_its_reset_whatever_caused_it() {
    let conversations = [
        after_trading(Conversation::new(Acceptor, |s| s.reset_on_logon = true)),
        after_trading(Conversation::new(Acceptor, |s| s.reset_on_disconnect = true)),
        after_scheduled_reset(after_trading(Conversation::new(Acceptor, |_| ()))),
    ];
    for mut conv in conversations {
        conv.peer_sends(&logon(8)).expect(&reset_logon()).peer_sends("35=D|34=9|11=LATE").peer_disconnects();
        assert!(
            conv.has_logged("gave up the missing messages 6 to 7") && conv.has_logged("ignored message 9")
        );
        conv.peer_sends(&logon(10))
            .expect(&reset_logon())
            .peer_sends(&logon(11))
            .expect_type("5")
            .expect_closed(PeerNotReset);
        conv.peer_sends(&logon(12))
            .expect(&reset_logon())
            .peer_sends(&reset_logon())
            .peer_sends("35=D|34=2|11=NEW")
            .expect_nothing();
        assert_eq!(conv.host.delivered, ["OLD", "NEW"]);
    }
}

#[test]
fn a_gap_in_the_very_first_sequence_is_requested() {
    for mut conv in [
        Conversation::new(Acceptor, |s| s.reset_on_logon = true),
        after_scheduled_reset(Conversation::new(Acceptor, |_| ())),
    ] {
        conv.peer_sends(&logon(3)).expect(&logon(1)).expect("35=2|34=2|7=1|16=0");
    }
}

#[test]
fn a_fix_40_acceptor_refuses_the_old_numbers_and_requests_the_gap_below_a_lower_one() {
    let mut conv =
        after_scheduled_reset(after_trading(Conversation::with(settings(Acceptor, FixVersion::Fix40))));
    conv.peer_sends(&logon(6)).expect("35=5|34=1").expect_closed(PeerNotReset);
    conv.peer_sends(&logon(2)).expect(&logon(2)).expect("35=2|34=3|7=1|16=999999");
}

#[test]
fn an_acceptor_lets_a_peer_with_a_slow_clock_reset_after_it() {
    for (seconds, is_accepted) in [(10.0, true), (400.0, false)] {
        let mut conv = after_scheduled_reset(after_trading(Conversation::new(Acceptor, |_| ())));
        conv.peer_sends(&logon(6))
            .expect(&reset_logon())
            .peer_sends(&reset_logon())
            .peer_sends("35=D|34=2|11=A")
            .peer_disconnects();
        conv.wait(seconds).peer_sends(&logon(1)).expect(&if is_accepted {
            logon(1)
        } else {
            "35=5|34=2".into()
        });
    }
}

#[test]
fn an_initiator_whose_flag_is_ignored_logs_out_and_says_why_every_time() {
    let mut conv = after_trading(Conversation::new(Initiator, |s| s.reset_on_logon = true));
    for old in [6, 8] {
        conv.connect()
            .expect(&reset_logon())
            .peer_sends(&logon(old))
            .expect("35=5|34=2")
            .expect_closed(PeerNotReset);
        assert!(conv.last_cause().contains(&format!("received {old}, and 6 was next before it")));
    }
    conv.connect().expect(&reset_logon()).peer_sends(&logon(1)).expect_nothing();
}

#[test]
fn an_initiator_on_a_schedule_waits_for_the_peers_reset_and_then_asks_for_its_new_gap() {
    let mut conv = after_scheduled_reset(after_trading(Conversation::new(Initiator, |_| ())));
    conv.connect().expect(&logon(1)).peer_sends("35=5|34=6|58=MsgSeqNum too low").expect_closed(LogonRefused);
    conv.wait(5.0)
        .connect()
        .expect(&logon(2))
        .peer_sends(&logon(7))
        .expect("35=5|34=3")
        .expect_closed(PeerNotReset);
    conv.wait(5.0).connect().expect(&logon(4)).peer_sends(&logon(3)).expect("35=2|34=5|7=1|16=0");
}

#[test]
fn an_initiator_on_a_schedule_sends_the_flag_after_waiting_and_drops_it_if_it_is_refused() {
    let mut conv = after_scheduled_reset(after_trading(Conversation::new(Initiator, |_| ())));
    conv.connect().expect(&logon(1)).peer_sends("35=5|34=6|58=closed").expect_closed(LogonRefused).wait(60.0);
    conv.connect()
        .expect(&logon(2))
        .peer_sends("35=5|34=7|58=Sequence number is low")
        .expect_closed(LogonRefused)
        .wait(30.0);
    conv.connect().expect(&reset_logon()).peer_sends("35=5|34=8|58=no flag here").expect_closed(LogonRefused);
    conv.connect().expect(&logon(1)).peer_sends(&logon(1)).expect_nothing();
}

#[test]
fn an_initiator_that_has_just_followed_the_acceptors_reset_announces_its_own() {
    let mut conv = after_trading(Conversation::new(Initiator, |_| ()));
    conv.connect().expect(&logon(2)).peer_sends(&reset_logon()).expect(&reset_logon()).peer_disconnects();
    after_scheduled_reset(conv).connect().expect(&reset_logon());
}

#[test]
fn setting_the_numbers_cancels_an_unannounced_reset() {
    for role in [Initiator, Acceptor] {
        let mut conv = after_trading(Conversation::new(role, |_| ()));
        conv.session.reset(&mut conv.host);
        conv.session.set_numbers(SeqNum::FIRST, SeqNum::FIRST);
        if role == Initiator {
            conv.connect();
        }
        conv.peer_sends(&logon(7)).expect(&logon(1)).expect("35=2|34=2|7=1|16=0");
    }
}

#[test]
fn a_refused_first_logon_is_repeated_at_1_by_setting() {
    let mut conv =
        after_scheduled_reset(after_trading(Conversation::new(Initiator, |s| s.repeats_first_logon = true)));
    for refusal in ["35=5|34=1|58=wrong key", "35=5|34=6|58=Sequence number is low"] {
        conv.connect().expect(&logon(1)).peer_sends(refusal).expect_closed(LogonRefused).wait(60.0);
    }
    conv.connect().expect(&logon(1)).peer_sends(&logon(1)).peer_disconnects().connect().expect(&logon(2));
}

#[test]
fn nothing_is_sent_before_the_reply_while_a_reset_is_unconfirmed() {
    let mut conv =
        after_scheduled_reset(after_trading(Conversation::new(Initiator, |s| s.send_before_ready = true)));
    conv.send_order("A")
        .connect()
        .expect(&logon(1))
        .expect_nothing()
        .peer_sends(&logon(1))
        .expect("35=D|34=2|11=A");
    conv.peer_disconnects();
    conv.session.reset(&mut conv.host);
    conv.send_order("B")
        .connect()
        .expect(&reset_logon())
        .expect_nothing()
        .peer_sends(&reset_logon())
        .expect("35=D|34=2|11=B");
}

#[test]
fn an_acceptor_asks_for_what_a_peer_has_sent_since_both_reset_by_the_schedule() {
    after_scheduled_reset(after_trading(Conversation::new(Acceptor, |_| ())))
        .peer_sends(&logon(3))
        .expect(&logon(1))
        .expect("35=2|34=2|7=1|16=0");
    let mut conv = after_trading(Conversation::new(Acceptor, |s| s.reset_on_logon = true));
    assert!(
        conv.peer_sends(&logon(3)).expect(&reset_logon()).has_logged("gave up the missing messages 1 to 2")
    );
}

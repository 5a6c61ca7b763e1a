//! Heartbeats, TestRequests and timeouts.

use spinfix_codec::{DataFields, Decoder, encode, msg_type, tag};
use spinfix_session::DisconnectReason::*;
use spinfix_session::{Host, Role};

use crate::harness::*;

#[test]
fn silence_causes_a_heartbeat_then_a_test_request_then_a_close() {
    let mut conv = logged_on(|_| ());
    conv.wait(29.9).expect_nothing().wait(0.1).expect("35=0|34=2");
    conv.wait(5.9).expect_nothing().wait(0.1).expect("35=1|34=3|112=3");
    conv.wait(35.9).expect_nothing().wait(0.1).expect_closed(HeartbeatTimeout);
}

#[test]
fn any_message_answers_a_test_request() {
    let mut conv = logged_on(|_| ());
    conv.wait(36.0).expect("35=0|34=2").expect("35=1|34=3|112=3").peer_sends("35=D|34=2|11=X");
    conv.wait(30.0).expect("35=0|34=4").expect_nothing();
}

#[test]
fn interval_zero_means_no_timers() {
    let mut conv = Conversation::new(Role::Acceptor, |_| ());
    conv.peer_sends("35=A|34=1|98=0|108=0").expect("35=A|34=1|98=0|108=0").wait(86_400.0).expect_nothing();
}

#[test]
fn the_largest_interval_does_not_overflow() {
    let mut conv = Conversation::new(Role::Acceptor, |_| ());
    conv.peer_sends("35=A|34=2|98=0|108=4294967295")
        .expect("35=A|34=1|98=0|108=4294967295")
        .expect("35=2|34=2|7=1|16=0");
    conv.wait(86_400.0).expect_nothing();
}

#[test]
fn a_pause_in_our_reading_causes_no_timeout_and_no_sending_time_error() {
    let mut conv = logged_on(|_| ());
    let paused = conv.host.now().utc();
    for seq_num in 2..12 {
        conv.wait(30.0).expect(&format!("35=0|34={seq_num}"));
        conv.session.note_read_pause(&conv.host, paused);
    }
    conv.peer_sends(&format!("35=D|34=2|52={paused}|11=X")).peer_sends("35=D|34=3|11=Y").expect_nothing();
    conv.peer_sends(&format!("35=D|34=4|52={paused}|11=Z")).expect("35=3|34=12|45=4|371=52|372=D|373=10");
}

#[test]
fn a_warm_up_sends_and_stores_nothing_and_changes_no_number_or_timer() {
    let mut conv = logged_on(|_| ());
    let mut buffer = [0; 64];
    let order =
        encode(&mut buffer, "FIX.4.4", msg_type::NEW_ORDER_SINGLE, |order| order.set(tag::MSG_SEQ_NUM, 2));
    let mut decoder = Decoder::new(16);
    let order = decoder.decode(order.unwrap(), &DataFields::standard()).unwrap();
    conv.wait(29.9);
    conv.session.warm_up(&conv.host, &order, b"37=1\x01");
    assert!(conv.run().expect_nothing().host.delivered.is_empty());
    conv.wait(0.1).expect("35=0|34=2").peer_sends("35=1|34=2|112=X").expect("35=0|34=3|112=X");
}

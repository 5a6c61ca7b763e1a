use spinfix_codec::{DataFields, Decoder, encode, msg_type, tag};
use spinfix_session::DisconnectReason::*;
use spinfix_session::{Host, Role};

use crate::talk::*;

#[test]
fn silence_brings_a_heartbeat_a_test_request_and_a_close() {
    let mut talk = logged_on(|_| ());
    talk.waits(29.9).hears_nothing().waits(0.1).hears("35=0|34=2");
    talk.waits(5.9).hears_nothing().waits(0.1).hears("35=1|34=3|112=3");
    talk.waits(35.9).hears_nothing().waits(0.1).is_closed(HeartbeatTimeout);
}

#[test]
fn any_message_answers_a_test_request() {
    let mut talk = logged_on(|_| ());
    talk.waits(36.0).hears("35=0|34=2").hears("35=1|34=3|112=3").says("35=D|34=2|11=X");
    talk.waits(30.0).hears("35=0|34=4").hears_nothing();
}

#[test]
fn interval_zero_means_no_timers() {
    let mut talk = Talk::new(Role::Acceptor, |_| ());
    talk.says("35=A|34=1|98=0|108=0").hears("35=A|34=1|98=0|108=0").waits(86_400.0).hears_nothing();
}

#[test]
fn the_largest_interval_does_not_overflow() {
    let mut talk = Talk::new(Role::Acceptor, |_| ());
    talk.says("35=A|34=2|98=0|108=4294967295")
        .hears("35=A|34=1|98=0|108=4294967295")
        .hears("35=2|34=2|7=1|16=0");
    talk.waits(86_400.0).hears_nothing();
}

#[test]
fn the_peer_is_not_blamed_for_time_that_we_did_not_read() {
    let mut talk = logged_on(|_| ());
    let paused = talk.desk.now().utc();
    for seq_num in 2..12 {
        talk.waits(30.0).hears(&format!("35=0|34={seq_num}"));
        talk.session.excuse_silence(&talk.desk, paused);
    }
    talk.says(&format!("35=D|34=2|52={paused}|11=X")).says("35=D|34=3|11=Y").hears_nothing();
    talk.says(&format!("35=D|34=4|52={paused}|11=Z")).hears("35=3|34=12|45=4|371=52|372=D|373=10");
}

#[test]
fn a_rehearsal_sends_stores_and_numbers_nothing_and_moves_no_timer() {
    let (mut talk, mut buffer) = (logged_on(|_| ()), [0; 64]);
    let order =
        encode(&mut buffer, "FIX.4.4", msg_type::NEW_ORDER_SINGLE, |order| order.set(tag::MSG_SEQ_NUM, 2));
    let mut decoder = Decoder::new(16);
    let order = decoder.decode(order.unwrap(), &DataFields::standard()).unwrap();
    talk.waits(29.9);
    talk.session.rehearse(&talk.desk, &order, b"37=1\x01");
    assert!(talk.run().hears_nothing().desk.delivered.is_empty());
    talk.waits(0.1).hears("35=0|34=2").says("35=1|34=2|112=X").hears("35=0|34=3|112=X");
}

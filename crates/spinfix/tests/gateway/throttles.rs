//! Rate limits in both directions, the limit on queued sends, and stale messages.

use spinfix::msg_type::{EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix::tag::{CL_ORD_ID, TEXT};
use spinfix::*;
use spinfix_test_support::gateway::*;

/// For each order, sends as many new orders as its Text(58) says, and then a reply.
fn fan_out(order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
    for number in 0..order.parse::<u32>(TEXT)? {
        out.send(order.session(), NEW_ORDER_SINGLE, |new| new.set(CL_ORD_ID, number)).unwrap();
    }
    out.reply(EXECUTION_REPORT, |report| report.set(CL_ORD_ID, "last"));
    Ok(())
}

fn start(store: &TestStore, keys: &str) -> (Gateway, Events) {
    let (strategy, events) = reporting(fan_out);
    let config = store.config(&acceptor("A", &format!("timestamp_precision = 9\n{keys}")));
    (Gateway::builder(config).strategy("default", strategy).start().unwrap(), events)
}

/// At most `count` messages in any `millis`. It allows 1 ms, since the wall and monotonic clocks are read separately.
#[track_caller]
fn assert_rate(messages: &[String], count: usize, millis: i128) {
    let time = |message: &String| {
        Timestamp::from_value(value(message, 52).unwrap().as_bytes()).unwrap().unix_nanos()
    };
    for run in messages.windows(count + 1) {
        assert!(time(&run[count]) - time(&run[0]) >= (millis - 1) * 1_000_000, "{run:#?}");
    }
}

#[test]
fn sends_over_the_rate_and_resends_are_delayed_and_stay_in_order() {
    let store = TestStore::new();
    let (gateway, _events) = start(&store, "send_rate = '5/50ms'");
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.send("35=D|11=X|58=20");
    let mut sent: Vec<_> = (0..20).map(|number| peer.expect(&format!("35=D|11={number}"))).collect();
    sent.push(peer.expect("35=8|11=last"));
    peer.send("35=2|7=2|16=0");
    sent.extend((2..=22).map(|number| peer.expect(&format!("34={number}|43=Y"))));
    assert_rate(&sent, 5, 50);
    assert!(report_on(&gateway, "A").counts.throttled_sends > 0);
}

#[test]
fn a_send_over_the_rate_can_be_refused_and_uses_no_number_while_a_reply_is_kept() {
    let store = TestStore::new();
    let (mut gateway, events) = start(&store, "send_rate = '130/h'\nover_send_rate = 'refuse'");
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.send("35=D|11=X|58=131");
    for number in 0..129 {
        peer.expect(&format!("35=D|34={}|11={number}", number + 2));
    }
    for _ in 0..2 {
        assert!(events.wait_for("A SendRefused").ends_with("Throttled"));
    }
    // Session messages are never delayed.
    peer.send("35=1|112=T").expect("35=0|34=131");
    drop(peer);
    events.wait_for("A LoggedOut");
    gateway.stop().unwrap();
    let (gateway, _events) = start(&store, "");
    assert_eq!(report_on(&gateway, "A").queued_sends, 1);
    Peer::log_on(&gateway, "A", 4).expect("35=8|11=last");
}

#[test]
fn messages_over_the_receive_rate_are_delayed_and_none_is_lost() {
    let store = TestStore::new();
    let (strategy, _events) = reporting(fill);
    let config = store.config(&acceptor("A", "timestamp_precision = 9\nreceive_rate = '4/50ms'"));
    let gateway =
        Gateway::builder(config).strategy_at("default", strategy, Placement::inline()).start().unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    let began = std::time::Instant::now();
    for id in 0..13 {
        peer.send(&format!("35=D|11={id}"));
    }
    for id in 0..13 {
        peer.expect(&format!("35=8|11={id}"));
    }
    assert!(began.elapsed().as_millis() >= 149);
}

#[test]
fn a_message_over_the_receive_rate_can_be_rejected_or_end_the_connection() {
    let store = TestStore::new();
    let keys = |choice| format!("receive_rate = '2/h'\nover_receive_rate = '{choice}'");
    let (gateway, events) =
        filling(store.config(&(acceptor("A", &keys("reject")) + &acceptor("B", &keys("disconnect")))));
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.trade("1")
        .ping()
        .trade("2")
        .send("35=D|11=3")
        .expect("35=j|45=5|379=3|380=0|58=Throttle limit exceeded");
    peer.ping();

    let mut peer = Peer::log_on(&gateway, "B", 1);
    assert!(peer.trade("1").trade("2").send("35=D|11=3").expect("35=5").contains("2/h (ReceiveRate)"));
    events.wait_for("B LoggedOut RateExceeded");
    assert_eq!(
        report_on(&gateway, "B").next_in,
        SeqNum(4),
        "the order did not advance the number, so it will be requested again"
    );
}

#[test]
fn at_the_queued_send_limit_new_sends_are_refused_even_after_a_restart() {
    let store = TestStore::new();
    for expected in [2, 5] {
        let config = store.config(&(acceptor("A", "") + "[gateway]\nqueued_send_limit = 3"));
        let mut gateway = Gateway::builder(config).polled_strategy("default").start_stepped().unwrap();
        let mut rings = gateway.take_rings("default").unwrap();
        let session = gateway.session("A").unwrap();
        for id in 0..5 {
            rings.outbox().send(session, NEW_ORDER_SINGLE, |order| order.set(CL_ORD_ID, id)).unwrap();
        }
        let (mut strategy, events) = reporting(fill);
        while gateway.step().unwrap() || rings.poll(&mut strategy) > 0 {}
        for _ in 0..expected {
            assert!(events.wait_for("A SendRefused").ends_with("QueueFull"));
        }
        assert_eq!(events.so_far(), [""; 0]);
        gateway.control().stop();
    }
}

#[test]
fn a_resend_gap_fills_what_is_too_old_and_the_strategy_is_told() {
    let store = TestStore::new();
    let (gateway, events) = start(&store, "resend_max_age = 0.001\nreceive_rate = '1/5ms'");
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.send("35=D|11=X|58=0").expect("35=8|34=2");
    // The receive rate delays these two, so the first reply becomes too old.
    for _ in 0..2 {
        peer.send("35=D|11=X").expect("35=j");
    }
    peer.send("35=2|7=2|16=2").expect("35=4|34=2|123=Y|36=3");
    events.wait_for("A NotResent");
    assert_eq!(report_on(&gateway, "A").counts.not_resent, 1);
}

#[test]
fn a_filter_decides_which_messages_a_resend_repeats() {
    let store = TestStore::new();
    let (strategy, events) = reporting(fan_out);
    let repeats = |message: &Resend<'_>| {
        assert_ne!(message.find(CL_ORD_ID), Some(&b"2"[..]), "a message is not resent if the filter panics");
        message.msg_type() != NEW_ORDER_SINGLE || message.find(CL_ORD_ID) == Some(b"1")
    };
    let builder = Gateway::builder(store.config(&acceptor("A", "resend_max_age = 3600")));
    let gateway = builder.strategy("default", strategy).resend_filter("default", repeats).start().unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.send("35=D|11=X|58=3");
    for number in 2..=5 {
        peer.expect(&format!("34={number}"));
    }
    peer.send("35=2|7=1|16=0");
    for expected in ["35=4|34=1|36=3", "35=D|34=3|11=1", "35=4|34=4|36=5", "35=8|34=5"] {
        peer.expect(expected);
    }
    assert_ne!(events.wait_for("A NotResent"), events.wait_for("A NotResent"));
}

#[test]
fn a_resend_that_waits_for_the_rate_does_not_delay_heartbeats() {
    let store = TestStore::new();
    let (gateway, events) = start(&store, "send_rate = '130/h'");
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.send("35=D|11=X|58=99");
    for number in 2..=101 {
        peer.expect(&format!("34={number}"));
    }
    peer.send("35=2|7=2|16=0");
    for number in 2..=30 {
        peer.expect(&format!("34={number}|43=Y"));
    }
    peer.ping();
    drop(peer);
    events.wait_for("A LoggedOut");
}

#[test]
fn a_misspelt_rate_is_an_error() {
    let error = Config::from_toml(&TestStore::new().toml(&acceptor("A", "send_rat = 5"))).unwrap_err();
    assert!(error.to_string().ends_with("did you mean send_rate?"), "{error}");
}

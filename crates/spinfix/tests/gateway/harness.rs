//! `testing::Harness`, which runs a strategy without a gateway.

use spinfix::msg_type::{EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix::tag::*;
use spinfix::testing::Harness;
use spinfix::*;
use spinfix_test_support::gateway::*;

#[test]
fn a_strategy_sees_messages_redeliveries_and_events_as_from_a_gateway() {
    let store = TestStore::new();
    let config = store.config(&(acceptor("CLIENT", "") + &acceptor("MARKET", "")));
    let market = config.session("MARKET").unwrap();
    let (strategy, events) = reporting(move |order, out| {
        let id = order.get(CL_ORD_ID)?;
        out.send(market, NEW_ORDER_SINGLE, |routed| routed.set(CL_ORD_ID, id)).unwrap();
        out.reply(EXECUTION_REPORT, |report| {
            report.set(EXEC_ID, order.id()).set(POSS_RESEND, order.deliveries() > 1)
        });
        Ok(())
    });
    let mut harness = Harness::with_config(strategy, &config);
    harness.log_on().unwrap();
    let sent = harness.receive("35=D|11=A|").unwrap();
    assert_eq!(format!("{sent:?}"), "[35=D|11=A, 35=8|97=N|17=1]");
    assert_eq!((sent[0].session(), sent[1].fields().parse(EXEC_ID)), (market, Ok(1)));
    assert_eq!(harness.redeliver().unwrap()[1].to_string(), "35=8|97=Y|17=1");
    let reject = harness.receive_with(NEW_ORDER_SINGLE, |order| order.set(SYMBOL, "X")).unwrap();
    assert!(reject[0].to_string().starts_with("35=j|45=3|372=D|380=5"), "{reject:?}");

    harness.on_session("MARKET").unwrap().refuse(sent[0].token(), Refusal::Throttled).unwrap();
    harness.reject(sent[0].token(), "no").unwrap();
    harness.log_out(DisconnectReason::PeerLogout).unwrap();
    assert_eq!(
        events.so_far(),
        ["CLIENT LoggedOn", "CLIENT Ready", "MARKET SendRefused", "MARKET Rejected", "MARKET LoggedOut"]
    );
    assert!(std::fs::read_dir(store.0.path()).unwrap().next().is_none());
}

#[test]
fn a_malformed_message_and_a_reply_that_cannot_be_written_are_errors() {
    let mut harness = Harness::new(
        reporting(|_, out| Ok(_ = out.reply(EXECUTION_REPORT, |report| report.set(TEXT, "a\x01b")))).0,
    );
    for (message, expected) in
        [("11=A", "start with its type"), ("35=0", "never reaches"), ("35=D|11=A", "reply was not sent")]
    {
        let error = harness.receive(message).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn an_invalid_message_is_an_event_that_can_be_redelivered() {
    let (strategy, events) = reporting(fill);
    let mut harness = Harness::new(strategy);
    let error = ValidationError::new(5, Some(SIDE));
    assert!(harness.receive_invalid("35=D|11=A|54=Z", error).unwrap().is_empty());
    harness.redeliver().unwrap();
    for deliveries in 1..=2 {
        assert!(events.next_now().unwrap().contains(&format!("Invalid {deliveries} 5 Some(54)")));
    }
    assert!(error.to_string().starts_with("Value is incorrect"));
    assert!(harness.receive_invalid("35=j|45=1", error).is_err());
}

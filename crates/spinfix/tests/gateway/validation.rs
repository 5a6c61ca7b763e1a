//! `Event::Invalid` and `Event::Dropped`.

use std::sync::mpsc;

use spinfix::msg_type::NEWS;
use spinfix::tag::*;
use spinfix::*;
use spinfix_test_support::gateway::*;

#[test]
fn an_invalid_message_is_delivered_in_order_as_an_event_and_is_acknowledged() {
    for (keys, placement) in ["", "file_store_sync = true", "persist_messages = false"]
        .into_iter()
        .flat_map(|keys| placements().map(|at| (keys, at)))
    {
        let store = TestStore::new();
        let (strategy, events) = reporting(fill);
        let config = store.config(&acceptor("A", &format!("{keys}\nreject_garbled_message = true")));
        let gateway = Gateway::builder(config).strategy_at("s", strategy, placement).start().unwrap();
        let mut peer = Peer::log_on(&gateway, "A", 1);
        peer.send("35=8|17=FILL|58=").expect("35=3|45=2|371=58|373=4");
        peer.send("35=BE|554=plum|tree|58=x").expect("35=3|45=3|373=0");
        peer.trade("1");
        assert!(events.wait_for("A Invalid 1 4 Some(58)").contains("|17=FILL|"));
        assert!(events.wait_for("A Invalid 1 0 None").contains("|554=***|58=x|"));
        peer.log_out();
        assert!(!report_on(&gateway, "A").awaits_strategy && !store.holds("plum") && !store.holds("tree"));
    }
}

#[test]
fn an_unacknowledged_invalid_message_is_redelivered_with_its_reason() {
    let store = TestStore::new();
    let config = || store.config(&acceptor("A", "reject_garbled_message = true\nlogout_timeout = 0.01"));
    let mut gateway = Gateway::builder(config()).polled_strategy("default").start().unwrap();
    let never_polled = gateway.take_rings("default");
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.send("35=D|11=A|58=").send("35=D|11=B").send("35=D|11=C|354=1|355=long").expect("35=3|45=2");
    peer.expect("35=3|45=4");
    let next_out = peer.log_out();
    drop((never_polled, gateway));

    let (gateway, events) = filling(config());
    assert!(events.wait_for("A Invalid 2 4 Some(58)").contains("|11=A|"));
    assert!(events.wait_for("A Invalid 2 6 Some(355)").contains("|11=C|"));
    let mut peer = Peer::log_on(&gateway, "A", next_out);
    peer.expect("35=8|11=B");
    peer.ping();
}

/// Their refusals are more than the ring and the overflow queue can hold together.
const SENDS: u32 = 150_000;

/// Sends on a session that is down, and counts the events that result.
struct Flooder {
    session: SessionId,
    unsent: u32,
    refused: u32,
    dropped: u32,
    done: mpsc::Sender<u32>,
}

impl Strategy for Flooder {
    fn on_message(&mut self, _: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        // The strategy handles no event until this loop ends.
        while self.unsent > 0 {
            match out.send(self.session, NEWS, |news| news.set(TEXT, "x")) {
                Ok(_) => self.unsent -= 1,
                Err(_) => std::thread::park_timeout(std::time::Duration::from_millis(1)),
            }
        }
        Ok(())
    }

    fn on_event(&mut self, _: SessionId, event: Event<'_>, _: &mut Outbox<'_>) {
        match event {
            Event::SendRefused(..) => self.refused += 1,
            Event::Dropped(count) => self.dropped += count,
            _ => return,
        }
        if self.refused + self.dropped == SENDS {
            self.done.send(self.dropped).unwrap();
        }
    }
}

#[test]
fn dropped_events_are_counted_and_their_strategy_is_told() {
    let store = TestStore::new();
    let (done, dropped) = mpsc::channel();
    let sessions = acceptor("A", "strategy = 'flooder'")
        + &acceptor("B", "strategy = 'other'\nqueue_while_down = false");
    let config = store.config(&(sessions + "[gateway]\nmessage_size_limit = 4096\nfield_limit = 64\n"));
    let flooder =
        Flooder { session: config.session("B").unwrap(), unsent: SENDS, refused: 0, dropped: 0, done };
    let gateway = Gateway::builder(config)
        .strategy("flooder", flooder)
        .strategy("other", reporting(fill).0)
        .start()
        .unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.send("35=D|11=GO");
    let dropped = dropped.recv_timeout(TIMEOUT).unwrap();
    assert!(dropped > 0);
    assert_eq!(report_on(&gateway, "B").counts.dropped_events, u64::from(dropped));
}

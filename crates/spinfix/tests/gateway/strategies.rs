//! Routing to strategies, their sends and events, and their failures.

use std::sync::mpsc;

use spinfix::msg_type::*;
use spinfix::tag::*;
use spinfix::*;
use spinfix_test_support::gateway::*;

#[test]
fn events_come_in_order_with_the_messages_and_latencies_are_recorded() {
    for placement in placements() {
        let store = TestStore::new();
        let (strategy, events) = reporting(fill);
        let mut gateway = Gateway::builder(store.config(&acceptor("A", "")))
            .strategy_at("s", strategy, placement)
            .start()
            .unwrap();
        let mut peer = Peer::log_on(&gateway, "A", 1);
        peer.trade("1").trade("2").send("35=F|11=3").expect("35=j|45=4|372=F|379=3|380=3");
        peer.send("35=D|55=ACME").expect("35=j|380=5|58=Conditionally required field missing: ClOrdID(11)");
        peer.log_out();
        let latencies = gateway.latencies();
        let counts = [
            latencies.acceptor_logon_to_ready,
            latencies.initiator_logon_to_ready,
            latencies.wire_to_strategy,
            latencies.strategy_to_wire,
        ];
        assert_eq!(counts.map(|histogram| histogram.len()), [1, 0, 4, 4]);
        gateway.stop().unwrap();
        assert_eq!(events.so_far(), ["A LoggedOn", "A Ready", "A LoggedOut"]);
        assert_eq!(gateway.latencies().wire_to_strategy.len(), 4);
    }
}

#[test]
fn sessions_are_routed_by_name_and_a_strategy_may_send_on_any() {
    let store = TestStore::new();
    let config = store.config(&(acceptor("A", "strategy = 'router'") + &acceptor("B", "")));
    let other = config.session("B").unwrap();
    let (sent, tokens) = mpsc::channel();
    let (router, router_events) = reporting(move |order, out| {
        let id = order.get(CL_ORD_ID)?;
        sent.send(out.send(other, NEW_ORDER_SINGLE, |copy| copy.set(CL_ORD_ID, id)).unwrap()).unwrap();
        Ok(())
    });
    let (filler, filler_events) = reporting(fill);
    let gateway =
        Gateway::builder(config).strategy("router", router).strategy("default", filler).start().unwrap();
    let mut a = Peer::log_on(&gateway, "A", 1);
    a.send("35=D|11=while-down");
    let token = tokens.recv().unwrap().get();
    let mut b = Peer::log_on(&gateway, "B", 1);
    b.expect("35=D|34=2|11=while-down");
    b.trade("own").send("35=j|45=2|372=D|380=0").ping();
    router_events.wait_for(&format!("B Rejected Some({token}) j"));
    filler_events.wait_for(&format!("B Rejected Some({token}) j"));
}

#[test]
fn a_program_may_poll_the_rings_itself() {
    let store = TestStore::new();
    let (section, listener) = initiator("V", "");
    let mut gateway = Gateway::builder(store.config(&section)).polled_strategy("own").start().unwrap();
    let mut rings = gateway.take_rings("own").unwrap();
    let session = gateway.session("V").unwrap();
    let mut venue = Peer::accept(&listener, "V");
    venue.expect("35=A");
    rings.outbox().send(session, NEW_ORDER_SINGLE, |order| order.set(CL_ORD_ID, "held")).unwrap();
    venue.send("35=A|98=0|108=30").expect("35=D|11=held");
    venue.send("35=D|11=1").ping();

    let (mut strategy, events) = reporting(fill);
    assert_eq!((rings.poll(&mut strategy), events.so_far().len()), (3, 2));
    venue.expect("35=8|11=1");
    drop(rings);
    venue.expect("35=5|58=the strategy failed");
    drop(venue);
    assert!(matches!(gateway.wait(), Err(Error::StrategyFailed(name)) if name == "own"));
}

#[test]
fn a_send_that_fails_returns_the_reason() {
    let store = TestStore::new();
    let mut gateway =
        Gateway::builder(store.config(&acceptor("A", ""))).polled_strategy("own").start().unwrap();
    let mut rings = gateway.take_rings("own").unwrap();
    let session = gateway.session("A").unwrap();
    let mut out = rings.outbox();
    assert_eq!(out.send(session, LOGOUT, |logout| logout), Err(SendError::SessionMessage(LOGOUT)));
    assert_eq!(
        out.send(session, NEWS, |news| news.set(TEXT, "a\x01b")),
        Err(WriteError::Delimiter(TEXT).into())
    );
    assert_eq!(
        out.send(session, NEWS, |news| news.set(TEXT, vec![b'x'; 1 << 20])),
        Err(WriteError::Full.into())
    );
    assert_eq!(out.reply(NEWS, |news| news).token(), Err(SendError::NothingToReplyTo));
    gateway.stop().unwrap();
    assert_eq!(rings.outbox().send(session, NEWS, |news| news), Err(SendError::Stopped));
}

#[test]
fn a_full_ring_refuses_a_send_and_still_accepts_the_reply() {
    let store = TestStore::new();
    let (strategy, _) = reporting(|order, out| {
        let text = "x".repeat(100_000);
        let sent = std::iter::repeat_with(|| out.send(order.session(), NEWS, |news| news.set(TEXT, &text)));
        assert_eq!(sent.filter_map(Result::err).next(), Some(SendError::Full));
        out.reply(EXECUTION_REPORT, |report| report.set(TEXT, vec![b'y'; 1_000_000])).token().unwrap();
        Err(Reject::incorrect_value(SIDE))
    });
    let gateway = Gateway::builder(store.config(&acceptor("A", "")))
        .strategy_at("s", strategy, Placement::inline())
        .start()
        .unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.send("35=D|11=1");
    let news = std::iter::repeat_with(|| peer.receive().unwrap())
        .take_while(|message| !message.contains("|35=8|"))
        .count();
    assert!(news > 0);
    peer.expect("35=3|371=54|373=5");
}

#[test]
fn an_initiator_refuses_new_sends_while_it_is_down() {
    struct SendAfterFailedLogon(Option<SessionId>, mpsc::Sender<(SendToken, Option<Refusal>)>);
    impl Strategy for SendAfterFailedLogon {
        fn on_message(&mut self, _: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> {
            Ok(())
        }

        fn on_event(&mut self, session: SessionId, event: Event<'_>, _: &mut Outbox<'_>) {
            match event {
                Event::LogonFailed(_) => self.0 = Some(session),
                Event::SendRefused(token, refusal) => self.1.send((token, Some(refusal))).unwrap(),
                _ => {}
            }
        }

        fn on_idle(&mut self, out: &mut Outbox<'_>) {
            if let Some(session) = self.0.take() {
                self.1.send((out.send(session, NEWS, |news| news).unwrap(), None)).unwrap();
            }
        }
    }
    for placement in placements() {
        let store = TestStore::new();
        let (report, reports) = mpsc::channel();
        let (section, listener) = initiator("V", "reconnect_interval = 1000");
        let _gateway = Gateway::builder(store.config(&section))
            .strategy_at("s", SendAfterFailedLogon(None, report), placement)
            .start()
            .unwrap();
        drop(listener.accept());
        let (token, _) = reports.recv().unwrap();
        assert_eq!(reports.recv().unwrap(), (token, Some(Refusal::SessionDown)));
    }
}

#[test]
fn a_strategy_that_panics_logs_out_only_its_own_sessions() {
    for placement in placements() {
        let store = TestStore::new();
        let (fragile, _) = reporting(|order, out| {
            fill(order, out).inspect(|()| assert_ne!(order.get(CL_ORD_ID), Ok(&b"poison"[..])))
        });
        let config = store.config(&(acceptor("A", "strategy = 'fragile'") + &acceptor("B", "")));
        let builder = Gateway::builder(config).strategy_at("fragile", fragile, placement);
        let mut gateway = builder.strategy_at("default", reporting(fill).0, placement).start().unwrap();
        let mut a = Peer::log_on(&gateway, "A", 1);
        let mut b = Peer::log_on(&gateway, "B", 1);
        a.trade("poison").expect("35=5|58=the strategy failed");
        a.send("35=5").expect_close();
        Peer::connect(&gateway, "A").send("35=A|98=0|108=30|141=Y").expect_close();
        b.trade("fine");
        assert_eq!(gateway.failed_strategies().collect::<Vec<_>>(), ["fragile"]);
        drop((a, b));
        assert_eq!(
            gateway.stop().unwrap_err().to_string(),
            "the strategy fragile failed, and its sessions were logged out"
        );
    }
}

#[test]
fn strategies_that_do_not_match_the_configuration_fail_the_start() {
    let store = TestStore::new();
    let builder = || Gateway::builder(store.config(&acceptor("A", "strategy = 'quoter'")));
    let error = |builder: GatewayBuilder| builder.start().err().unwrap().to_string();
    assert_eq!(
        error(builder().polled_strategy("qouter")),
        "A needs a strategy named quoter, and the program has qouter"
    );
    assert_eq!(error(builder().polled_strategy("a").polled_strategy("a")), "two strategies are named a");
    assert!(
        error(builder().polled_strategy("quoter").core(1023)).starts_with("cannot pin the loop to core 1023")
    );
    let misplaced = builder().strategy_at("quoter", reporting(fill).0, Placement::thread().on_core(99_999));
    assert!(error(misplaced).starts_with("cannot pin the strategy quoter to core 99999"));
}

#[test]
fn passwords_reach_the_strategy_and_the_peer_but_not_the_journal() {
    for placement in placements() {
        let store = TestStore::new();
        let (strategy, events) = reporting(|request, out| {
            let password = [request.get(PASSWORD)?, b"-back"].concat();
            out.reply(USER_REQUEST, |answer| answer.set(PASSWORD, password));
            Ok(())
        });
        let config = store.config(&acceptor("A", "password = 'logon-secret'"));
        let mut gateway = Gateway::builder(config).strategy_at("s", strategy, placement).start().unwrap();
        let mut peer = Peer::connect(&gateway, "A");
        peer.send("35=A|98=0|108=30|553=visible|554=logon-secret").expect("35=A");
        peer.send("35=BE|554=user-secret").expect("35=BE|554=user-secret-back");
        peer.send("35=2|7=2|16=2").expect("35=4|34=2|36=3");
        peer.log_out();
        gateway.stop().unwrap();
        assert!(!events.wait_for("A LoggedOn").contains("secret"));
        assert!(store.holds("553=visible") && !store.holds("secret"));
    }
}

#[test]
fn events_for_a_stalled_strategy_do_not_block_another_strategys_session() {
    let store = TestStore::new();
    let limits = "[gateway]\nmessage_size_limit = 4096\nfield_limit = 64\n";
    let builder = Gateway::builder(store.config(&(limits.to_owned() + &acceptor("A", ""))));
    let mut gateway =
        builder.polled_strategy("stalled").strategy("default", reporting(fill).0).start().unwrap();
    let mut rings = gateway.take_rings("stalled").unwrap();
    let session = gateway.session("A").unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    for seq_num in 2..500 {
        rings.outbox().send(session, NEWS, |news| news).unwrap();
        peer.expect("35=B");
        peer.send(&format!("35=3|45={seq_num}"));
    }
    peer.trade("beside");
    let (mut strategy, events) = reporting(fill);
    let mut delivered = 0;
    while delivered < 498 {
        peer.ping();
        delivered += rings.poll(&mut strategy);
    }
    assert_eq!(events.so_far(), ["A Rejected"; 498]);
}

#[test]
fn a_dictionary_with_only_orders_still_allows_session_messages_and_rejects() {
    let store = TestStore::new();
    let path = store.0.path().join("venue.xml");
    let fields = "<field number='11' name='ClOrdID' type='STRING'/>";
    let order = "<message name='Order' msgtype='D'><field name='ClOrdID' required='Y'/></message>";
    std::fs::write(
        &path,
        format!("<fix major='4' minor='4'><messages>{order}</messages><fields>{fields}</fields></fix>"),
    )
    .unwrap();
    let keys = format!("use_data_dictionary = true\ndata_dictionary = '{}'", path.display());
    let (gateway, events) = filling(Config::from_toml(&store.toml(&acceptor("A", &keys))).unwrap());
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.trade("1").send("35=j|45=2|372=8|380=0").ping();
    assert!(events.wait_for("A Rejected Some").ends_with(" j"));
    peer.log_out();
}

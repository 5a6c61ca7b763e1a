//! Changing the sessions and accounts of a running gateway.

use std::net::{TcpListener, TcpStream};
use std::sync::mpsc;

use spinfix::msg_type::NEWS;
use spinfix::*;
use spinfix_test_support::gateway::*;

fn answer_logout(mut peer: Peer) -> std::thread::JoinHandle<u64> {
    std::thread::spawn(move || {
        assert!(peer.expect("35=5").contains("reload"));
        peer.send("35=5").expect_close();
        peer.next_out
    })
}

#[test]
fn a_reload_adds_removes_and_restarts_sessions_and_leaves_the_others_trading() {
    let store = TestStore::new();
    let (gateway, _events) =
        filling(store.config(&["KEPT", "GONE", "CHANGED"].map(|name| acceptor(name, "")).concat()));
    let [mut kept, gone, mut changed] =
        ["KEPT", "GONE", "CHANGED"].map(|name| Peer::log_on(&gateway, name, 1));
    changed.trade("1");
    let [gone_id, changed_id] = ["GONE", "CHANGED"].map(|name| gateway.session(name).unwrap());
    let logouts = [gone, changed].map(answer_logout);

    let (section, listener) = initiator("OUTBOUND", "");
    let sections = acceptor("NEW", "")
        + &acceptor("CHANGED", "header_field.115 = 'X'")
        + &acceptor("KEPT", "")
        + &section;
    let reloaded = gateway.control().reload(store.config(&sections)).unwrap();
    assert_eq!(reloaded.added, ["NEW", "OUTBOUND"].map(|name| gateway.session(name).unwrap()));
    assert_eq!((reloaded.removed, reloaded.restarted), (vec![gone_id], vec![changed_id]));
    let [gone_next, changed_next] = logouts.map(|peer| peer.join().unwrap());

    kept.trade("1");
    Peer::log_on(&gateway, "NEW", 1).trade("1");
    Peer::accept(&listener, "OUTBOUND").expect("35=A");
    Peer::log_on(&gateway, "CHANGED", changed_next).send("35=2|7=2|16=2").expect("35=8|11=1|43=Y");
    assert_eq!(gateway.session("GONE"), None);
    Peer::on(TcpStream::connect(address(&gateway, "KEPT")).unwrap(), "GONE")
        .send("35=A|98=0|108=30")
        .expect_close();

    // Another gateway can open the removed session's journal. Added again, the session continues from the new numbers.
    let (mut other, _events) = filling(store.config(&acceptor("GONE", "")));
    let gone_next = Peer::log_on(&other, "GONE", gone_next).log_out();
    other.stop().unwrap();
    let reloaded = gateway.control().reload(store.config(&(sections + &acceptor("GONE", "")))).unwrap();
    assert_eq!((reloaded.added, reloaded.restarted), (vec![gone_id], vec![]));
    Peer::log_on(&gateway, "GONE", gone_next).trade("2");
    kept.trade("2");
}

#[test]
fn a_reload_that_cannot_be_applied_changes_nothing() {
    let store = TestStore::new();
    let occupied = TcpListener::bind("127.0.0.1:0").unwrap();
    let config = |sections: &str| store.config(&format!("{sections}[gateway]\nspare_sessions = 2\n"));
    let (gateway, _events) = filling(config(&acceptor("A", "")));
    let (_other, _) = filling(config(&acceptor("LOCKED", "")));
    let mut peer = Peer::log_on(&gateway, "A", 1);
    let port = format!("socket_accept_port = {}", occupied.local_addr().unwrap().port());
    for (config, expected) in [
        (
            config(&["B", "C", "D", "E"].map(|name| acceptor(name, "")).concat()),
            "room for 3; raise SpareSessions",
        ),
        (config(&acceptor("B", &port)), "cannot listen"),
        (config(&(acceptor("B", "") + &acceptor("LOCKED", ""))), "in use by another gateway"),
        (config(&acceptor("B", "strategy = 'other'")), "needs a strategy named other"),
        (store.config(&acceptor("B", "")), "spare_sessions takes a restart"),
    ] {
        let error = gateway.control().reload(config).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
        peer.ping();
    }
    gateway.control().reload(config(&(acceptor("A", "") + &acceptor("B", "")))).unwrap();
    Peer::log_on(&gateway, "B", 1).trade("1");
}

#[test]
fn a_new_password_applies_from_the_next_logon_and_a_disabled_account_is_logged_out() {
    let store = TestStore::new();
    let config = |account: &str| {
        store.config(&format!(
            "{}[[account]]\nname = 'desk'\n{account}",
            acceptor("A", "logon_account = 'desk'")
        ))
    };
    let (gateway, events) = filling(config("password = 'old'"));
    let mut peer = Peer::connect(&gateway, "A");
    peer.send("35=A|98=0|108=30|554=old").expect("35=A");
    assert_eq!(gateway.control().reload(config("password = 'new'")).unwrap(), Reloaded::default());
    peer.trade("1");
    peer.log_out();
    events.wait_for("A LoggedOut");
    Peer::connect(&gateway, "A").send("35=A|98=0|108=30|141=Y|554=old").expect_close();
    let mut peer = Peer::connect(&gateway, "A");
    peer.send("35=A|98=0|108=30|141=Y|554=new").expect("35=A");
    gateway.control().reload(config("password = 'new'\nenabled = false")).unwrap();
    assert!(peer.expect("35=5").contains("its account"));
}

#[test]
fn a_session_is_removed_only_after_its_strategy_has_answered_and_later_sends_are_refused() {
    let store = TestStore::new();
    let (release, released) = mpsc::channel::<()>();
    let (enter, entered) = mpsc::channel();
    let gone = store.config(&(acceptor("A", "") + &acceptor("GONE", ""))).session("GONE").unwrap();
    let (strategy, events) = reporting(move |order, out| {
        enter.send(()).unwrap();
        let _ = released.recv();
        if order.session() != gone {
            out.send(gone, NEWS, |news| news).unwrap();
        }
        fill(order, out)
    });
    let config = store.config(&(acceptor("A", "") + &acceptor("GONE", "")));
    let gateway = Gateway::builder(config).strategy("default", strategy).start().unwrap();
    let mut peer = Peer::log_on(&gateway, "GONE", 1);
    peer.send("35=D|11=1");
    entered.recv().unwrap();
    let control = gateway.control();
    let config = store.config(&acceptor("A", ""));
    let reload = std::thread::spawn(move || control.reload(config));
    drop(release);
    peer.expect("35=8|11=1");
    answer_logout(peer).join().unwrap();
    assert_eq!(reload.join().unwrap().unwrap().removed, [gone]);
    Peer::log_on(&gateway, "A", 1).trade("2");
    assert!(events.wait_for("GONE SendRefused").ends_with("SessionRemoved"));
}

#[test]
fn socket_settings_that_the_host_refuses_fail_the_reload_and_close_no_port() {
    let store = TestStore::new();
    let device = "socket_device = 'no-such-device'";
    let (gateway, _events) = filling(store.config(&(acceptor("A", "") + &acceptor("B", ""))));
    for sections in [acceptor("A", device), acceptor("A", "") + &initiator("I", device).0] {
        let error = gateway.control().reload(store.config(&(sections + &acceptor("B", "")))).unwrap_err();
        Peer::connect(&gateway, "B").send("35=A|98=0|108=30|141=Y").expect("35=A");
        assert!(
            matches!(&error, Error::Transport(_)) && error.to_string().contains("SocketDevice"),
            "{error}"
        );
    }
}

#[test]
fn a_reload_applies_a_changed_secret_logon_field() {
    for (tag, keys) in [(96, ""), (9999, "secret_logon_tags = '9999'")] {
        let store = TestStore::new();
        let (section, listener) = initiator("I", keys);
        let config = |secret| store.config(&format!("{section}logon_field.{tag} = '{secret}'"));
        let (gateway, _events) = filling(config("old"));
        let mut first = Peer::accept(&listener, "I");
        first.expect(&format!("35=A|{tag}=old"));
        gateway.control().reload(config("new")).unwrap();
        drop(first);
        Peer::accept(&listener, "I").expect(&format!("35=A|{tag}=new"));
    }
}

#[test]
fn a_session_that_an_operator_has_disabled_stays_disabled_when_a_reload_restarts_it() {
    let store = TestStore::new();
    let (gateway, _events) = filling(store.config(&acceptor("A", "")));
    let control = gateway.control();
    let session = gateway.session("A").unwrap();
    let state_after_reload = |keys| {
        assert_eq!(control.reload(store.config(&acceptor("A", keys))).unwrap().restarted, [session]);
        report_on(&gateway, "A").state.to_string()
    };
    control.disable(session);
    assert_eq!(state_after_reload("max_latency = 50"), "disabled");
    assert_eq!(state_after_reload("max_latency = 60"), "disabled");
    control.enable(session);
    assert_eq!(state_after_reload("max_latency = 70"), "disconnected");
    assert_eq!(state_after_reload("enabled = false"), "disabled");
    assert_eq!(state_after_reload(""), "disconnected");
}

#[test]
fn throttles_and_counts_continue_when_a_reload_restarts_a_session() {
    let store = TestStore::new();
    let config = |rate| {
        store.config(&acceptor("A", &format!("receive_rate = '{rate}'\nover_receive_rate = 'reject'")))
    };
    let (gateway, _events) = filling(config("2/h"));
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.trade("1").trade("2");
    let next = peer.log_out();
    gateway.control().reload(config("3/h")).unwrap();
    let mut peer = Peer::log_on(&gateway, "A", next);
    peer.trade("3").send("35=D|11=4").expect("35=j|379=4");
    assert_eq!(report_on(&gateway, "A").counts.logons, 2);
}

#[test]
fn a_removed_session_frees_its_slot_and_keeps_its_id() {
    let store = TestStore::new();
    let logs = tempfile::tempdir().unwrap();
    let config = |name: &str| {
        let keys = format!("file_log_path = '{}'", logs.path().display());
        store.config(&(acceptor("KEPT", "") + &acceptor(name, &keys) + "[gateway]\nspare_sessions = 0"))
    };
    let first = config("C0").session("C0").unwrap();
    // For each order on KEPT, the strategy also sends on C0.
    let (strategy, events) = reporting(move |order, out| {
        if out.session(order.session()).name() == "KEPT" {
            out.send(first, NEWS, |news| news).unwrap();
        }
        fill(order, out)
    });
    let gateway = Gateway::builder(config("C0")).strategy("default", strategy).start().unwrap();
    let control = gateway.control();
    let mut kept = Peer::log_on(&gateway, "KEPT", 1);
    let first_next = Peer::log_on(&gateway, "C0", 1).log_out();
    for number in 1..20 {
        let name = format!("C{number}");
        let reloaded = control.reload(config(&name)).unwrap();
        assert_eq!((reloaded.added[0].index(), reloaded.removed[0].index()), (number + 1, number));
        let mut peer = Peer::log_on(&gateway, &name, 1);

        // Commands and sends for a removed session must not reach the session that now has its slot.
        control.disable(first);
        assert!(control.set_sequence_numbers(first, Some(SeqNum(9)), None).is_err());
        kept.trade("1");
        assert!(events.wait_for("C0 SendRefused").ends_with("SessionRemoved"));
        peer.trade("1").ping();

        control.log_out(reloaded.added[0]);
        peer.expect("35=5");
        peer.send("35=5").expect_close();
        assert_eq!(report_on(&gateway, &name).counts.logons, 1);
    }
    assert_eq!(control.reload(config("C0")).unwrap().added, [first]);
    Peer::log_on(&gateway, "C0", first_next).trade("1");
    drop(kept);
    drop(gateway);
    let log = std::fs::read_to_string(logs.path().join("FIX.4.4-US-C19.messages.current.log")).unwrap();
    assert!(log.lines().count() == 8 && log.lines().all(|line| line.contains("=C19\x01")), "{log}");
}

/// An acceptor's section, for the address `ip` and the port `port`.
fn acceptor_on(name: &str, ip: &str, port: u16) -> String {
    acceptor(name, &format!("socket_accept_address = '{ip}'\nsocket_accept_port = {port}"))
}

/// Logs on and out. The error is that of the connect.
fn log_on_at(name: &str, ip: &str, port: u16) -> std::io::Result<()> {
    let mut peer = Peer::on(TcpStream::connect((ip, port))?, name);
    peer.send("35=A|98=0|108=30|141=Y").expect("35=A");
    peer.log_out();
    Ok(())
}

#[test]
fn a_reload_moves_a_listener_between_addresses_of_one_port() {
    let store = TestStore::new();
    let (gateway, _events) = filling(store.config(&acceptor("A", "")));
    let port = address(&gateway, "A").port();
    let on = |name, ip| acceptor_on(name, ip, port);
    let log_on_at = |name, ip| log_on_at(name, ip, port);
    let reload = |sections: &str| gateway.control().reload(store.config(sections));

    reload(&on("A", "0.0.0.0")).unwrap();
    log_on_at("A", "127.0.0.2").unwrap();
    reload(&(on("A", "127.0.0.2") + &on("B", "127.0.0.1"))).unwrap();
    assert!(
        log_on_at("A", "127.0.0.2").is_ok()
            && log_on_at("B", "127.0.0.1").is_ok()
            && log_on_at("A", "127.0.0.3").is_err()
    );

    // If another program has the address, the old listeners are restored.
    let other = TcpListener::bind(("127.0.0.3", port)).unwrap();
    assert!(matches!(reload(&on("A", "0.0.0.0")), Err(Error::Listen { .. })));
    assert!(log_on_at("A", "127.0.0.2").is_ok() && log_on_at("B", "127.0.0.1").is_ok());
    drop(other);
}

#[test]
#[ignore = "needs IPv6"]
fn a_reload_moves_a_listener_between_ipv4_and_ipv6() {
    TcpListener::bind("[::1]:0").expect("this test needs IPv6");
    let store = TestStore::new();
    let (gateway, _events) = filling(store.config(&acceptor("A", "")));
    let port = address(&gateway, "A").port();
    let on = |name, ip| acceptor_on(name, ip, port);
    let log_on_at = |name, ip| log_on_at(name, ip, port);
    let reload = |sections: &str| gateway.control().reload(store.config(sections));

    reload(&(on("A", "127.0.0.2") + &on("B", "127.0.0.1"))).unwrap();
    reload(&on("A", "::")).unwrap();
    reload(&(on("A", "::") + &on("B", "0.0.0.0"))).unwrap();
    assert!(log_on_at("A", "::1").is_ok() && log_on_at("B", "127.0.0.1").is_ok());
    reload(&on("A", "::")).unwrap();
    log_on_at("A", "127.0.0.1").unwrap();
}

//! Session templates: acceptors for any peer that authenticates.

use std::net::TcpStream;

use spinfix::*;
use spinfix_test_support::gateway::*;

fn send_logon(gateway: &Gateway, comp_id: &str, password: &str, next_out: u64) -> Peer {
    let mut peer = Peer::on(TcpStream::connect(address(gateway, "*")).unwrap(), comp_id);
    peer.next_out = next_out;
    peer.send(&format!("35=A|98=0|108=30|554={password}"));
    peer
}

fn folders(store: &TestStore) -> Vec<String> {
    let names = std::fs::read_dir(store.0.path())
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

#[test]
fn a_template_without_authentication_does_not_start() {
    for keys in ["", "username = 'me'"] {
        let config = Config::from_toml(&TestStore::new().toml(&acceptor("*", keys))).unwrap();
        let error = Gateway::builder(config).strategy("default", reporting(fill).0).start().err().unwrap();
        assert!(error.to_string().contains("would let anyone in"), "{error}");
    }
}

#[test]
fn only_a_peer_that_authenticates_gets_a_session_and_it_keeps_its_numbers() {
    let store = TestStore::new();
    let sections = acceptor("*", "password = 'right'\nlogout_on_auth_failure = true")
        + &acceptor("OWN", "password = 'own'");
    let (mut gateway, events) = filling(store.config(&sections));
    send_logon(&gateway, "WRONG", "wrong", 1).expect_close();
    send_logon(&gateway, "OWN", "right", 1).expect_close();
    for unusable in ["*", "a\x1b[2J", &"x".repeat(65)] {
        send_logon(&gateway, unusable, "right", 1).expect_close();
    }
    assert_eq!(folders(&store), ["FIX.4.4-US-OWN"]);

    let mut peer = send_logon(&gateway, "../UP", "right", 1);
    peer.expect("35=A|34=1|56=../UP");
    peer.trade("1");
    events.wait_for("FIX.4.4:US->../UP Ready");
    assert_eq!(folders(&store), ["FIX.4.4-US-..%2FUP", "FIX.4.4-US-OWN"]);
    assert_eq!(gateway.control().status().unwrap().len(), 2);
    let next = peer.log_out();
    gateway.stop().unwrap();

    let (gateway, _events) = filling(store.config(&sections));
    let mut peer = send_logon(&gateway, "../UP", "right", next);
    peer.expect("35=A|34=4");
    peer.send("35=2|7=2|16=2").expect("35=8|11=1");
}

#[test]
fn each_peer_can_use_the_account_with_its_comp_id_which_a_reload_adds_or_removes() {
    let store = TestStore::new();
    let config = |names: &[&str]| {
        let accounts: String = names
            .iter()
            .map(|name| format!("[[account]]\nname = '{name}'\npassword = 'of {name}'\n"))
            .collect();
        store.config(&(acceptor("*", "logon_account = '*'") + &accounts + "[gateway]\nspare_sessions = 2"))
    };
    let (gateway, _events) = filling(config(&["A"]));
    let mut a = send_logon(&gateway, "A", "of A", 1);
    a.expect("35=A");
    send_logon(&gateway, "B", "of A", 1).expect_close();

    assert_eq!(gateway.control().reload(config(&["A", "B", "C"])).unwrap(), Reloaded::default());
    let mut b = send_logon(&gateway, "B", "of B", 1);
    b.expect("35=A");
    send_logon(&gateway, "C", "of C", 1).expect_close();

    let b_id = gateway.session("FIX.4.4:US->B").unwrap();
    drop(b);
    assert_eq!(gateway.control().reload(config(&["A"])).unwrap().removed, [b_id]);
    send_logon(&gateway, "B", "of B", 2).expect_close();
    a.trade("1");
}

#[test]
fn an_authenticator_cannot_accept_a_peer_whose_account_is_disabled() {
    struct AcceptAll;
    impl Authenticator for AcceptAll {
        fn authenticate(&self, _: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
            Ok(SessionStatus::ACTIVE)
        }
    }
    let store = TestStore::new();
    let account = "[[account]]\nname = 'A'\npassword = 'any'\nenabled = false";
    let builder = Gateway::builder(store.config(&(acceptor("*", "logon_account = '*'") + account)));
    let gateway =
        builder.strategy("default", reporting(fill).0).authenticator("default", AcceptAll).start().unwrap();
    send_logon(&gateway, "A", "any", 1).expect_close();
}

/// Sends a Logon from `A` to the first session's port, with these IDs in the header.
fn send_logon_with_ids(gateway: &Gateway, version: &'static str, ids: &str) -> Peer {
    let address = gateway.local_addr(gateway.control().session_at(0).unwrap()).unwrap();
    let mut peer = Peer::on(TcpStream::connect(address).unwrap(), "A");
    peer.begin_string = version;
    peer.send(&format!("35=A|{ids}98=0|108=30|554=right"));
    peer
}

#[test]
fn each_sub_id_and_location_id_gets_its_own_session_in_any_order() {
    let store = TestStore::new();
    let keys = "password = 'right'\nsender_comp_id = '*'\ntarget_sub_id = '*'\nsender_location_id = '*'";
    let sections = acceptor("A", keys);
    let (gateway, _events) = filling(store.config(&sections));
    let logons = [
        ("", "49=US"),
        ("50=Bob|", "57=Bob"),
        ("50=BOB|", "57=BOB"),
        ("50=Bob|143=NY|57=X|", "57=Bob|142=NY"),
    ];
    let mut peers = logons.map(|(ids, reply)| {
        let mut peer = send_logon_with_ids(&gateway, "FIX.4.4", ids);
        peer.expect(&format!("35=A|34=1|{reply}"));
        peer
    });
    for unusable in ["50=*|", "143=\x1b|", &format!("50={}|", "x".repeat(65))] {
        send_logon_with_ids(&gateway, "FIX.4.4", unusable).expect_close();
    }
    assert_eq!(
        folders(&store),
        ["FIX.4.4-US++NY-A+Bob", "FIX.4.4-US-A", "FIX.4.4-US-A+BOB", "FIX.4.4-US-A+Bob"]
    );
    assert_eq!(gateway.control().reload(store.config(&sections)).unwrap(), Reloaded::default());
    for peer in &mut peers {
        peer.trade("1");
    }
}

#[test]
fn any_begin_string_gets_a_session_of_its_version_and_only_with_the_password() {
    let store = TestStore::new();
    let (gateway, events) = filling(store.config(&acceptor("*", "password = 'right'\nbegin_string = '*'")));
    for version in ["FIX.4.2", "FIX.4.4"] {
        let mut peer = send_logon_with_ids(&gateway, version, "");
        assert!(peer.expect("35=A|34=1").starts_with(&format!("8={version}|")));
        events.wait_for(&format!("{version}:US->A Ready"));
    }
    let config = store.config(&acceptor("*", "password = 'other'\nbegin_string = '*'"));
    gateway.control().reload(config).unwrap();
    send_logon_with_ids(&gateway, "FIX.4.3", "").expect_close();
    assert_eq!(folders(&store), ["FIX.4.2-US-A", "FIX.4.4-US-A"]);
}

#[test]
fn a_wildcard_for_any_id_needs_authentication() {
    let config = Config::from_toml(&TestStore::new().toml(&acceptor("A", "target_sub_id = '*'"))).unwrap();
    let error = Gateway::builder(config).strategy("default", reporting(fill).0).start().err().unwrap();
    assert!(error.to_string().contains("would let anyone in"), "{error}");
}

//! Acceptors for any peer that authenticates.

use std::net::TcpStream;

use spinfix::*;

use crate::support::*;

fn knock(gateway: &Gateway, comp_id: &str, password: &str, next_out: u64) -> Peer {
    let mut peer = Peer::on(TcpStream::connect(address(gateway, "*")).unwrap(), comp_id);
    peer.next_out = next_out;
    peer.send(&format!("35=A|98=0|108=30|554={password}"));
    peer
}

fn folders(site: &Site) -> Vec<String> {
    let names = std::fs::read_dir(site.0.path())
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

#[test]
fn a_template_that_checks_nothing_does_not_start() {
    for keys in ["", "username = 'me'"] {
        let config = Config::from_toml(&Site::new().toml(&acceptor("*", keys))).unwrap();
        let error = Gateway::builder(config).strategy("default", reporting(fill).0).start().err().unwrap();
        assert!(error.to_string().contains("would let anyone in"), "{error}");
    }
}

#[test]
fn only_a_peer_that_authenticates_gets_a_session_and_it_keeps_its_numbers() {
    let site = Site::new();
    let sections = acceptor("*", "password = 'right'\nlogout_on_auth_failure = true")
        + &acceptor("OWN", "password = 'own'");
    let (mut gateway, events) = filling(site.config(&sections));
    knock(&gateway, "THIEF", "wrong", 1).expect_close();
    knock(&gateway, "OWN", "right", 1).expect_close();
    for unusable in ["*", "a\x1b[2J", &"x".repeat(65)] {
        knock(&gateway, unusable, "right", 1).expect_close();
    }
    assert_eq!(folders(&site), ["FIX.4.4-US-OWN"]);

    let mut peer = knock(&gateway, "../UP", "right", 1);
    peer.expect("35=A|34=1|56=../UP");
    peer.trade("1");
    events.wait_for("FIX.4.4:US->../UP Ready");
    assert_eq!(folders(&site), ["FIX.4.4-US-..%2FUP", "FIX.4.4-US-OWN"]);
    assert_eq!(gateway.control().status().unwrap().len(), 2);
    let next = peer.log_out();
    gateway.stop().unwrap();

    let (gateway, _events) = filling(site.config(&sections));
    let mut peer = knock(&gateway, "../UP", "right", next);
    peer.expect("35=A|34=4");
    peer.send("35=2|7=2|16=2").expect("35=8|11=1");
}

#[test]
fn each_peer_can_have_the_account_of_its_name_which_a_reload_brings_and_takes() {
    let site = Site::new();
    let config = |names: &[&str]| {
        let accounts: String = names
            .iter()
            .map(|name| format!("[[account]]\nname = '{name}'\npassword = 'of {name}'\n"))
            .collect();
        site.config(&(acceptor("*", "logon_account = '*'") + &accounts + "[gateway]\nspare_sessions = 2"))
    };
    let (gateway, _events) = filling(config(&["A"]));
    let mut a = knock(&gateway, "A", "of A", 1);
    a.expect("35=A");
    knock(&gateway, "B", "of A", 1).expect_close();

    assert_eq!(gateway.control().reload(config(&["A", "B", "C"])).unwrap(), Reloaded::default());
    let mut b = knock(&gateway, "B", "of B", 1);
    b.expect("35=A");
    knock(&gateway, "C", "of C", 1).expect_close();

    let b_id = gateway.session("FIX.4.4:US->B").unwrap();
    drop(b);
    assert_eq!(gateway.control().reload(config(&["A"])).unwrap().removed, [b_id]);
    knock(&gateway, "B", "of B", 2).expect_close();
    a.trade("1");
}

#[test]
fn an_authenticator_lets_no_peer_in_whose_account_is_disabled() {
    struct Anyone;
    impl Authenticator for Anyone {
        fn authenticate(&self, _: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
            Ok(SessionStatus::ACTIVE)
        }
    }
    let (site, account) = (Site::new(), "[[account]]\nname = 'A'\npassword = 'any'\nenabled = false");
    let builder = Gateway::builder(site.config(&(acceptor("*", "logon_account = '*'") + account)));
    let gateway =
        builder.strategy("default", reporting(fill).0).authenticator("default", Anyone).start().unwrap();
    knock(&gateway, "A", "any", 1).expect_close();
}

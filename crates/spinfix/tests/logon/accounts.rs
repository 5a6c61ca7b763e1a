//! Accounts, passwords, resets of a live session, and the terms of a Logon.

use std::time::{Duration, SystemTime};

use spinfix::*;
use spinfix_test_support::gateway::pair::*;
use spinfix_test_support::gateway::*;

const FIXT: &str = "begin_string = 'FIXT.1.1'\ndefault_appl_ver_id = 9";

fn fixt_peer(gateway: &Gateway, name: &str) -> Peer {
    let mut peer = Peer::connect(gateway, name);
    peer.begin_string = "FIXT.1.1";
    peer
}

fn date_in(days: i64) -> String {
    let seconds = Timestamp::from(SystemTime::now()).unix_seconds() + days * 86_400;
    let text = Timestamp::from_unix_nanos(seconds as u64 * 1_000_000_000).to_string();
    format!("{}-{}-{}", &text[..4], &text[4..6], &text[6..8])
}

#[test]
fn each_refusal_has_its_own_reason_in_the_log_and_its_status_in_the_logout() {
    let hour = (Timestamp::from(SystemTime::now()).unix_seconds() / 3600 + 12) % 24;
    let account = "logon_account = 'fund'";
    let refusals = [
        ("UNASSIGNED", String::new(), "553=304|554=right", 5, "the session is not assigned to an account"),
        (
            "DISABLED",
            format!("{account}\nenabled = false"),
            "553=304|554=right",
            6,
            "the session is disabled: the session",
        ),
        (
            "FROZEN",
            "logon_account = 'frozen'".into(),
            "553=305|554=right",
            6,
            "the session is disabled: its account",
        ),
        (
            "UNLICENSED",
            format!("{account}\nlicensed = false"),
            "553=304|554=right",
            7,
            "the session is not licensed",
        ),
        (
            "LAPSED",
            format!("{account}\nlicensed_until = 2020-01-01"),
            "553=304|554=right",
            7,
            "its LicensedUntil has passed",
        ),
        (
            "BARRED",
            format!("{account}\nallow_logon = false"),
            "553=304|554=right",
            7,
            "rules do not allow this Logon",
        ),
        (
            "ASLEEP",
            format!("{account}\nlogon_hours = '{hour}:00-{hour}:30'"),
            "553=304|554=right",
            7,
            "outside LogonHours",
        ),
        ("MISNAMED", account.into(), "553=305|554=right", 5, "wrong user name: the login is 304"),
        ("GUESSING", account.into(), "553=304|554=wrong", 5, "wrong password"),
    ];
    let accounts = "[[account]]\nname = 'fund'\nusername = '304'\npassword = 'right'\n[[account]]\nname = 'frozen'\nusername = '305'\npassword = 'right'\nenabled = false\n";
    let sessions: String = refusals
        .iter()
        .map(|(name, more, ..)| acceptor(name, &format!("{FIXT}\nlogout_on_auth_failure = true\n{more}")))
        .collect();
    let others = acceptor("WELCOME", &format!("{FIXT}\n{account}"))
        + &acceptor(
            "ELSEWHERE",
            &format!(
                "{FIXT}\n{account}\nlogout_on_auth_failure = true\nallowed_remote_addresses = '192.0.2.0/24'"
            ),
        );
    let store = TestStore::new();
    let mut gateway = venue(&store, &(accounts.to_owned() + &sessions + &others)).start().unwrap();
    for (name, _, credentials, status, _) in &refusals {
        let mut peer = fixt_peer(&gateway, name);
        let logout = peer
            .send(&format!("35=A|98=0|108=30|1137=9|{credentials}"))
            .expect(&format!("35=5|34=1|1409={status}"));
        assert!(!logout.contains("the login") && !logout.contains("wrong"), "{logout}");
        peer.expect_close();
    }
    let logon = "35=A|98=0|108=30|1137=9|553=304|554=right";
    fixt_peer(&gateway, "ELSEWHERE").send(logon).expect_close();
    Peer::on(fixt_peer(&gateway, "WELCOME").stream, "NO_SUCH_SLOT").send(logon).expect_close();
    fixt_peer(&gateway, "WELCOME").send(logon).expect("35=A|34=1");
    gateway.stop().unwrap();
    for (name, .., reason) in &refusals {
        assert_logged(name, reason);
    }
    assert_logged("ELSEWHERE", "not among AllowedRemoteAddresses");
    assert!(log().contains("unknown session: none on this port is FIX.4.4 from NO_SUCH_SLOT to US"));
}

#[test]
fn messages_after_a_logon_wait_until_its_password_hash_is_checked() {
    let store = TestStore::new();
    let hashed = format!("password_hash = '{}'", hash_password(b"right").unwrap());
    let gateway = venue(&store, &acceptor("HASHED", &hashed)).start().unwrap();
    Peer::connect(&gateway, "HASHED")
        .send("35=A|98=0|108=30|554=wrong")
        .send("35=D|11=refused")
        .expect_close();
    let mut peer = Peer::connect(&gateway, "HASHED");
    peer.send("35=A|98=0|108=30|554=right").send("35=D|11=early").expect("35=A|34=1");
    peer.expect("35=8|11=early");

    // A reset of the live session is checked in the same way.
    peer.next_out = 1;
    peer.send("35=A|98=0|108=30|141=Y|554=right").send("35=D|11=after").expect("35=A|34=1|141=Y");
    peer.expect("35=8|34=2|11=after");
    peer.next_out = 1;
    peer.send("35=A|98=0|108=30|141=Y|554=wrong").expect("35=5|34=3");
    let phases = gateway.latencies().acceptor_phases;
    assert_eq!(
        [phases.connect, phases.tls, phases.authenticate, phases.synchronise].map(|phase| phase.len()),
        [1, 0, 1, 1]
    );
}

#[test]
fn password_expiry_and_change_have_their_statuses_and_a_refused_logon_changes_no_password() {
    let store = TestStore::new();
    let keys = |days| {
        format!(
            "{FIXT}\npassword = 'First-one'\nallow_password_change = true\nreset_on_logon = true\npassword_expires = {}",
            date_in(days)
        )
    };
    let gateway = venue(
        &store,
        &(acceptor("SOON", &keys(3))
            + &acceptor("LATE", &keys(-1))
            + &acceptor("FIXED", &format!("{FIXT}\npassword = 'First-one'"))),
    )
    .start()
    .unwrap();
    let log_on = |name, more: &str, answer: &str| {
        let mut peer = fixt_peer(&gateway, name);
        let is_accepted = peer.send(&format!("35=A|98=0|1137=9|{more}")).expect(answer).contains("|35=A|");
        if is_accepted {
            peer.log_out();
        } else {
            peer.expect_close();
        }
    };
    log_on("SOON", "108=30|554=First-one", "35=A|1409=2");
    log_on("FIXED", "108=30|554=First-one|925=Second-one", "35=5|1409=3");
    log_on("LATE", "108=30|554=First-one", "35=5|1409=8");
    log_on(
        "LATE",
        "108=30|554=First-one|925=short",
        "35=5|1409=3|58=the new password is refused: it must have from 8 to 1024 characters",
    );
    log_on("SOON", "108=-1|554=First-one|925=Unconfirmed", "35=5");
    log_on("SOON", "108=30|554=First-one", "35=A|1409=2");
    log_on("LATE", "108=30|554=First-one|925=Second-one", "35=A|1409=1");
    log_on("LATE", "108=30|554=Second-one", "35=A");
}

#[test]
fn an_initiator_changes_its_password_in_plain_text_or_with_rsa_and_both_sides_keep_it() {
    for (venue_keys, client_keys) in [
        (String::new(), String::new()),
        (format!("password_key_file = '{RSA_PRIVATE}'"), format!("password_key_file = '{RSA_PUBLIC}'")),
    ] {
        let store = TestStore::new();
        let start = || {
            venue(
                &store,
                &acceptor(
                    "CHANGER",
                    &format!("{FIXT}\npassword = 'First-one'\nallow_password_change = true\n{venue_keys}"),
                ),
            )
            .start()
            .unwrap()
        };
        let keys = format!("{FIXT}\npassword = 'First-one'\nnew_password = 'Second-one'\n{client_keys}");
        let gateway = start();
        assert!(
            ClientGateway::to(&gateway, &store, "CHANGER", &keys)
                .trades()
                .events
                .wait_for("client LoggedOn")
                .contains("|1409=1|")
        );
        drop(gateway);

        let gateway = start();
        let client =
            ClientGateway::to(&gateway, &store, "CHANGER", &format!("{keys}\nreconnect_interval = 0.01"));
        assert!(!client.trades().events.wait_for("client LoggedOn").contains("|1409="));
        client.gateway.control().change_password(client.session(), "weak");
        client.gateway.control().log_out(client.session());
        assert!(client.failure().ends_with("(SessionStatus 3)"));
        client.trades().gateway.control().change_password(client.session(), "Third-one");
        client.events.wait_for("client Ready");
        client.gateway.control().log_out(client.session());
        assert!(client.trades().events.wait_for("client LoggedOn").contains("|1409=1|"));
    }
}

#[test]
fn a_client_can_log_on_after_repeated_wrong_passwords() {
    let store = TestStore::new();
    let gateway = venue(&store, &acceptor("TARGET", "password = 'right'")).start().unwrap();
    for _ in 0..5 {
        Peer::connect(&gateway, "TARGET").send("35=A|98=0|108=30|554=guess").expect_close();
    }
    Peer::connect(&gateway, "TARGET").send("35=A|98=0|108=30|554=right").expect("35=A|34=1");
}

#[test]
fn two_gateways_reset_their_live_session_from_either_side() {
    let store = TestStore::new();
    let gateway = venue(&store, &acceptor("ALLDAY", "password = 'right'")).start().unwrap();
    let client = ClientGateway::to(&gateway, &store, "ALLDAY", "password = 'right'");
    client.trades().events.wait_for("client Ready");
    for (control, session) in [
        (client.gateway.control(), client.session()),
        (gateway.control(), gateway.session("ALLDAY").unwrap()),
    ] {
        control.reset(session);
        assert!(client.events.wait_for("client LoggedOn").contains("|141=Y|"));
    }
}

#[test]
fn a_live_session_is_reset_at_its_reset_time() {
    let store = TestStore::new();
    let soon = Timestamp::from(SystemTime::now() + Duration::from_secs(4)).to_string();
    let settings = format!("password = 'right'\nreset_time = '{}'", &soon[9..21]);
    let gateway = venue(&store, &acceptor("TIMED", &settings)).start().unwrap();
    let mut peer = Peer::connect(&gateway, "TIMED");
    peer.send("35=A|98=0|108=30|554=right").expect("35=A");
    let test_request = peer.expect("35=1");
    assert!(value(&test_request, 52).unwrap() >= &soon[..21]);
    peer.send(&format!("35=0|112={}", value(&test_request, 112).unwrap())).expect("35=A|34=1|141=Y");
    // The answer to the acceptor's own reset needs no password.
    peer.next_out = 1;
    peer.send("35=A|98=0|108=30|141=Y").trade("1");
}

#[test]
fn the_strategy_gets_every_term_of_the_logon() {
    struct TermsReporter(std::sync::mpsc::Sender<String>);
    impl Strategy for TermsReporter {
        fn on_message(&mut self, _: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> {
            Ok(())
        }

        fn on_event(&mut self, _: SessionId, event: Event<'_>, _: &mut Outbox<'_>) {
            let Event::LoggedOn(terms) = event else { return };
            let text = |value: Option<&[u8]>| String::from_utf8_lossy(value.unwrap()).into_owned();
            let version = terms.peer_default_version().unwrap();
            let entry = terms.peer_msg_types().next().unwrap();
            let numbers = (
                terms.heartbeat(),
                terms.was_reset(),
                terms.peer_max_message_size(),
                terms.is_test(),
                terms.peer_next_expected(),
            );
            let versions = (
                version.id,
                version.extension_pack,
                text(version.custom),
                entry.msg_type,
                entry.direction,
                entry.is_default_version,
            );
            let texts = [553, 554, 58, 347, 355, 96, 9000, 115].map(|tag| text(terms.logon().find(Tag(tag))));
            let _ = self.0.send(format!("{numbers:?} {versions:?} {texts:?}"));
        }
    }
    let store = TestStore::new();
    let (shown, terms) = std::sync::mpsc::channel();
    let gateway =
        Gateway::builder(store.config(&acceptor("FULL", &format!("{FIXT}\nsecret_logon_tags = [9000]"))))
            .strategy("s", TermsReporter(shown))
            .start()
            .unwrap();
    let keys = "heart_bt_int = 7\nreset_on_logon = true\nmax_message_size = 5000\ntest_message_indicator = true\nenable_next_expected_msg_seq_num = true\n\
                default_appl_ext_id = 240\ndefault_cstm_appl_ver_id = 'house'\nsend_msg_types = ['D@FIX.4.4']\nusername = 'me'\npassword = 'pw'\n\
                logon_field = { 58 = 'hello', 355 = '注文', 96 = 'raw', 9000 = 'key', 89 = 'sig' }\nheader_field = { 115 = 'FUND' }";
    let _client = ClientGateway::to(&gateway, &store, "FULL", &format!("{FIXT}\n{keys}"));
    assert_eq!(
        terms.recv().unwrap(),
        r#"(7s, true, Some(5000), Some(true), Some(SeqNum(1))) (Some(Fix50Sp2), Some(240), "house", MsgType(D), Some(Send), true) ["me", "**", "hello", "UTF-8", "注文", "***", "***", "FUND"]"#
    );
}

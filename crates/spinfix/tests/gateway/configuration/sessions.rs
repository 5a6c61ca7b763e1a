//! What other engines' keys do to a running session.

use std::net::TcpListener;

use spinfix::{Config, Gateway};
use spinfix_test_support::gateway::*;

const LOGON: &str = "35=A|98=0|108=30";
const VALIDATES: &str = "use_data_dictionary = true";
const ORDER: &str = "35=D|11=1|21=1|55=PLUM|54=1|60=20260105-10:00:00|38=5|40=1";

/// Starts a gateway whose configuration may have warnings.
fn start(store: &TestStore, sessions: &str) -> (Gateway, Events) {
    filling(Config::from_toml(&store.toml(sessions)).unwrap())
}

fn answer_logon(listener: &TcpListener) -> (Peer, String) {
    let mut peer = Peer::accept(listener, "A");
    let logon = peer.expect("35=A");
    peer.send(LOGON);
    (peer, logon)
}

/// The MsgType with which an acceptor and an initiator each answer `message`.
fn answers(keys: &str, message: &str) -> [String; 2] {
    let store = TestStore::new();
    let (connecting, listener) = initiator("A", keys);
    let (gateway, _events) = start(&store, &(acceptor("B", keys) + &connecting));
    [Peer::log_on(&gateway, "B", 1), answer_logon(&listener).0]
        .map(|mut peer| value(&peer.send(message).receive().unwrap(), 35).unwrap().to_owned())
}

#[test]
fn the_validation_keys_decide_what_is_rejected() {
    let (in_group, outside) = ("453=1|448=X|447=~|452=1", "59=~");
    for (keys, fields, expected) in [
        ("", in_group, ["3", "8"]),
        ("", "453=1|448=X|447=AA|452=1", ["3", "8"]),
        ("", outside, ["3", "3"]),
        ("reject_invalid_message = false", "9001=a", ["8", "8"]),
        ("allow_unknown_enum_values = false", in_group, ["3", "3"]),
        ("allow_unknown_enum_values = true", &format!("{in_group}|{outside}"), ["8", "8"]),
        ("first_field_in_group_is_delimiter = true", "453=2|447=D|448=X|452=1|447=D|448=Y|452=3", ["8", "8"]),
        ("validate_incoming_message = false\ndata_dictionary = 'standard'", "9001=a|1=", ["8", "8"]),
        ("validate_incoming_message = false", "115=DESK", ["8", "8"]),
        ("validate_incoming_message = false\nvalidate_fields_out_of_order = true", "115=DESK", ["3", "3"]),
        ("validate_incoming_message = false\nvalidate_fields_have_values = true", "1=", ["3", "3"]),
    ] {
        assert_eq!(
            answers(&format!("{VALIDATES}\n{keys}"), &format!("{ORDER}|{fields}")),
            expected,
            "{keys}"
        );
    }
    assert_eq!(answers("validate_incoming_message = true", &format!("{ORDER}|9001=a")), ["8", "8"]);
}

#[test]
fn a_garbled_message_is_rejected_at_once_only_with_reject_garbled_message() {
    for (keys, answer) in [("", "35=2|7=2"), ("reject_garbled_message = true", "35=3|45=2")] {
        let store = TestStore::new();
        let (gateway, _events) = start(&store, &acceptor("A", keys));
        Peer::log_on(&gateway, "A", 1).send("35=D|11=1|no tag").send("35=0").expect(answer);
    }
}

#[test]
fn header_tags_among_the_logons_fields_go_in_its_header() {
    let store = TestStore::new();
    let (connecting, listener) =
        initiator("A", "logon_field = { 58 = 'hello', 91 = 'abc', 347 = 'UTF-8' }\nlogon_tag = '57=DESK'");
    let _gateway = start(&store, &connecting);
    let (_, logon) = answer_logon(&listener);
    let (header, body) = logon.split_once("|98=").unwrap();
    assert!(header.ends_with("|347=UTF-8|57=DESK|90=3|91=abc") && body.contains("|58=hello|"), "{logon}");
}

#[test]
fn a_closed_resend_interval_names_the_last_missing_number() {
    for (keys, end) in [
        ("", 0),
        ("closed_resend_interval = true", 8),
        ("closed_resend_interval = true\nresend_request_chunk_size = 2", 3),
    ] {
        let store = TestStore::new();
        let (gateway, _events) = start(&store, &acceptor("A", keys));
        let mut peer = Peer::log_on(&gateway, "A", 1);
        peer.next_out = 9;
        peer.send("35=0").expect(&format!("35=2|7=2|16={end}"));
    }
}

#[test]
fn a_password_in_a_logon_tag_is_sent_only_by_an_initiator_and_is_never_stored() {
    let store = TestStore::new();
    let logs = tempfile::tempdir().unwrap();
    let keys = format!(
        "logon_tag = '553=desk'\nlogon_tag1 = '554=plum #7='\nfile_log_path = '{}'",
        logs.path().display()
    );
    let (connecting, listener) = initiator("A", &keys);
    let (mut gateway, _events) = start(&store, &(acceptor("B", &keys) + &connecting));
    let (mut peer, logon) = answer_logon(&listener);
    assert!(logon.contains("|553=desk|554=plum #7=|"), "{logon}");
    peer.ping();
    let reply = Peer::connect(&gateway, "B").send(LOGON).expect("35=A");
    assert_eq!(value(&reply, 554), None);
    drop(peer);
    gateway.stop().unwrap();
    let log = std::fs::read_to_string(logs.path().join("FIX.4.4-US-A.messages.current.log")).unwrap();
    assert!(log.contains("554=***") && !log.contains("plum"), "{log}");
    assert!(store.holds("553=desk") && !store.holds("plum"));
}

#[test]
fn a_dynamic_session_connects_once_it_is_enabled() {
    let store = TestStore::new();
    let (waiting, first) = initiator("A", "dynamic_session = true");
    let (connecting, second) = initiator("B", "");
    let (gateway, _events) = start(&store, &(waiting + &connecting));
    Peer::accept(&second, "B").expect("35=A");
    first.set_nonblocking(true).unwrap();
    assert!(first.accept().is_err());
    first.set_nonblocking(false).unwrap();
    gateway.control().enable(gateway.session("A").unwrap());
    answer_logon(&first).0.ping();
}

#[test]
fn a_host_name_allows_its_addresses_and_an_unresolved_name_allows_none() {
    // A label of this length is invalid in DNS, so no query is sent.
    let unknown = "x".repeat(64);
    let store = TestStore::new();
    let allowing = |peer, names: &str| acceptor(peer, &format!("allowed_remote_addresses = '{names}'"));
    let config = Config::from_toml(
        &store.toml(&(allowing("A", &format!("{unknown}, localhost")) + &allowing("B", &unknown))),
    )
    .unwrap();
    assert_eq!(
        config.warnings().iter().filter(|warning| warning.cause().contains("cannot be resolved")).count(),
        2
    );
    let (gateway, _events) = filling(config);
    Peer::log_on(&gateway, "A", 1).ping();
    Peer::connect(&gateway, "B").send(LOGON).expect_close();
}

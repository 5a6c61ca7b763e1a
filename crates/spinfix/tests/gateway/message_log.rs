//! The message log in `FileLogPath`.

use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use spinfix::msg_type::USER_REQUEST;
use spinfix::tag::PASSWORD;
use spinfix::*;
use spinfix_test_support::gateway::*;

/// Runs `run_peers` against a gateway. Returns the lines of the session's log and of the global log, without timestamps.
fn log_lines(run_peers: impl FnOnce(&Gateway)) -> [Vec<String>; 2] {
    let store = TestStore::new();
    let logs = tempfile::tempdir().unwrap();
    let keys = format!(
        "password = 'hunter2'\nsecret_logon_tags = '9999'\nfile_log_path = '{}'",
        logs.path().display()
    );
    let (strategy, _events) = reporting(|message, out| match message.msg_type() {
        USER_REQUEST => {
            out.reply(USER_REQUEST, |request| request.set(PASSWORD, "hunter2"));
            Ok(())
        }
        _ => fill(message, out),
    });
    let mut gateway =
        Gateway::builder(store.config(&acceptor("A", &keys))).strategy("default", strategy).start().unwrap();
    run_peers(&gateway);
    gateway.stop().unwrap();
    ["FIX.4.4-US-A", "GLOBAL"].map(|name| {
        let path = logs.path().join(format!("{name}.messages.current.log"));
        assert_eq!(path.metadata().map_or(0o600, |file| file.permissions().mode() & 0o777), 0o600);
        let text = std::fs::read_to_string(path).unwrap_or_default().replace('\x01', "|");
        assert!(!text.contains("hunter2"), "{text}");
        let line = |line: &str| {
            let (time, rest) = line.split_once(" : ").unwrap();
            assert!(Timestamp::from_value(time.as_bytes()).is_some(), "{line}");
            rest.to_owned()
        };
        text.lines().map(line).collect()
    })
}

fn log_on(gateway: &Gateway) -> Peer {
    let mut peer = Peer::connect(gateway, "A");
    peer.send("35=A|98=0|108=30|554=hunter2|9999=hunter2").expect("35=A");
    peer
}

#[test]
fn the_log_has_all_messages_in_order_even_refused_ones_and_masks_secrets() {
    let [own, global] = log_lines(|gateway| {
        Peer::connect(gateway, "A").send("35=A|98=0|108=30|554=hunter2x").expect_close();
        let mut unknown = Peer::on(TcpStream::connect(address(gateway, "A")).unwrap(), "WHO");
        unknown.send("35=A|98=0|108=30|554=hunter2|9999=hunter2").expect_close();
        let mut peer = log_on(gateway);
        peer.send("35=D|11=1|58=two\nlines\x1b").expect("35=8");
        peer.send("35=BE|554=hunter2").expect("35=BE|554=hunter2");
        peer.next_out = 2;
        peer.send("35=D|43=Y|122=20200101-00:00:00|11=1").next_out = 4;
        peer.send_bytes(b"8=FIX.4.4\x019=18\x0135=BE\x01554=hunter2\x0110=000\x01");
        peer.send("35=2|7=2|16=2").expect("35=8|43=Y");
    });
    let expected = [
        "[refused from 127.0.0.1:",
        "|554=*******|9999=*******|",
        "|35=A|",
        "|58=two\\x0alines\\x1b|",
        "|35=8|",
        "|35=BE|",
        "|554=*******|",
        "[duplicate] 8=FIX",
        "[garbled] 8=FIX.4.4|9=18|35=BE|554=*******|10=000|",
        "|35=2|",
        "|43=Y|",
    ];
    assert!(
        own.len() >= expected.len() && own.iter().zip(expected).all(|(line, part)| line.contains(part)),
        "{own:#?}"
    );
    assert!(own[0].contains("wrong password"));
    assert!(
        matches!(&global[..], [line] if line.contains("unknown session] 8=FIX") && line.contains("|49=WHO|"))
    );
}

#[test]
fn a_flood_of_garbage_is_bounded_and_counted_and_every_valid_message_is_still_logged() {
    let [own, _] = log_lines(|gateway| {
        let mut peer = log_on(gateway);
        peer.send_bytes(&b"8=FIX.4.4\x019=5\x0135=0\x0110=000\x01".repeat(5000)).trade("1");
    });
    let garbled = own.iter().filter(|line| line.starts_with("[garbled]")).count();
    let omitted =
        own.iter().filter_map(|line| line.strip_prefix('[')?.split(' ').next()?.parse::<usize>().ok());
    assert!(garbled < 1000 && garbled + omitted.sum::<usize>() == 5000, "{garbled}");
    assert_eq!(own.iter().filter(|line| line.contains("|11=1|")).count(), 2);
}

#[test]
fn the_global_log_masks_the_secrets_of_a_session_that_has_no_log() {
    let store = TestStore::new();
    let logs = tempfile::tempdir().unwrap();
    let sections = acceptor("A", &format!("file_log_path = '{}'", logs.path().display()))
        + &acceptor("B", "secret_logon_tags = '9999'");
    let (mut gateway, _events) = filling(store.config(&sections));
    let mut wrong_version = Peer::connect(&gateway, "B");
    wrong_version.begin_string = "FIX.4.2";
    wrong_version.send("35=A|98=0|108=30|9999=hunter2").expect_close();
    gateway.stop().unwrap();
    let text = std::fs::read_to_string(logs.path().join("GLOBAL.messages.current.log")).unwrap();
    assert!(text.contains("\x019999=*******\x01"), "{text}");
}

#[test]
fn secret_fields_of_our_logon_are_in_neither_the_log_nor_the_journal() {
    for tag in [89, 91, 96] {
        let store = TestStore::new();
        let logs = tempfile::tempdir().unwrap();
        let keys = format!("logon_field.{tag} = 'hunter2'\nfile_log_path = '{}'", logs.path().display());
        let (section, listener) = initiator("I", &keys);
        let (mut gateway, _events) = filling(store.config(&section));
        Peer::accept(&listener, "I").expect(&format!("35=A|{tag}=hunter2"));
        gateway.stop().unwrap();
        let text = std::fs::read_to_string(logs.path().join("FIX.4.4-US-I.messages.current.log")).unwrap();
        assert!(text.contains(&format!("\x01{tag}=*******\x01")) && !store.holds("hunter2"), "{text}");
    }
}

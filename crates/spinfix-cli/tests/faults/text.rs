//! Control characters from a peer are escaped wherever its text is shown.

use std::fs;
use std::net::TcpListener;
use std::sync::mpsc::{self, Sender};

use rcgen::{CertificateParams, DnType, KeyPair};
use spinfix::{Config, Event, Gateway, Message, Outbox, Reject, SessionId, Strategy};
use spinfix_test_support::TIMEOUT;
use spinfix_test_support::cli::client::{Client, TIME};
use spinfix_test_support::cli::frame::Frame;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;

use crate::setup::{FIX44, RINGS, connect};

/// On a terminal, this would start a line, clear the screen (in two encodings), ring the bell, erase, and reverse the
/// direction of the text.
const HOSTILE: &str = "\nforged\r\x1b[2J\u{9b}2J\x07\x08\x7f\0\u{202e}\u{2028}";
/// For MsgType and BeginString, which are short.
const SHORT: &str = "\x1b[2J\r";

#[track_caller]
fn assert_harmless(output: &str) {
    for line in output.split('\n') {
        assert!(!line.starts_with("forged"), "a peer has started a line in {output:?}");
        assert!(line.bytes().all(|byte| matches!(byte, b' '..=b'~')), "{line:?}");
    }
}

/// Message logs keep SOH, as those of QuickFIX do.
fn assert_harmless_message_logs(venue: &Venue) {
    let files = fs::read_dir(venue.path().join("log")).unwrap();
    let logs: String = files.map(|file| fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    assert!(logs.contains(r"\x0aforged"), "{logs}");
    assert_harmless(&logs.replace('\x01', "|"));
}

#[test]
fn text_from_a_pending_connection_is_escaped_in_the_log() {
    let venue = Venue::serving(&["A", "GUARDED\nUsername=user\nPassword=right"], "FileLogPath=log");
    let mut process = Process::start(venue.run(&["--log", "trace"]));
    let address = process.address();
    let logon = format!("35=A|34=1|49=A|52={TIME}|56=VENUE|98=0|108=600|");
    let changed = |from: &str, to: String| Frame::seal(FIX44, &logon.replace(from, &to)).bytes().to_vec();
    for (first, logged) in [
        (changed("49=A", format!("49={HOSTILE}")), "forged"),
        (changed("56=VENUE", format!("56={HOSTILE}")), "forged"),
        (changed("35=A", format!("35={SHORT}")), "the first message is of type"),
        (changed("49=A", format!("49=GUARDED|553={HOSTILE}|554={HOSTILE}")), "wrong user name"),
        (changed(TIME, HOSTILE.into()), "closed the connection"),
        (Frame::seal(&format!("FIX{SHORT}"), &logon).bytes().to_vec(), "[2J"),
        (Frame::seal_bytes(FIX44, b"35=A\x0134=1\x0149=\x9b2J\xff\x0156=VENUE\x01"), r"\x9b2J"),
        (HOSTILE.into(), "invalid Logon"),
    ] {
        let mut pending = connect(address, "A");
        pending.write(&first).unwrap();
        assert_eq!(pending.receive(), None);
        process.wait_for(logged);
    }
    assert_harmless(&process.stop().stderr);
    assert_harmless_message_logs(&venue);
}

#[test]
fn text_from_a_peer_is_escaped_in_the_log_and_in_a_dump() {
    let venue = Venue::serving(&["A", "B", "C"], "FileLogPath=log");
    let mut process = Process::start(venue.run(&["--log", "trace"]));
    let address = process.address();
    run_hostile_session(connect(address, "A"));
    process.wait_for("the peer rejected message");
    assert!(process.wait_for("the peer logged out").contains(r"\nforged\r\u{1b}[2J"));
    for (comp_id, begin_string, sender, logged) in [
        ("B", FIX44, HOSTILE, "disconnected: CompID problem"),
        ("C", &format!("FIX{SHORT}"), "C", "incorrect BeginString"),
    ] {
        let mut peer = crate::setup::log_on(address, comp_id);
        peer.write(Frame::seal(begin_string, &format!("35=0|34=2|49={sender}|52={TIME}|56=VENUE|")).bytes())
            .unwrap();
        while !peer.receive().unwrap().has("35=5") {}
        drop(peer);
        assert!(process.wait_for(logged).contains("[2J"));
    }
    assert_harmless(&process.stop().stderr);
    assert_harmless_message_logs(&venue);

    let dump = venue.command(&["journal", "dump", "store"]);
    assert!(dump.stdout.contains(r"|11=\x0aforged\x0d\x1b[2J\xc2\x9b2J"), "{dump:?}");
    assert_harmless(&(dump.stdout + &dump.stderr));
}

/// A whole session, with hostile text wherever the peer chooses the value.
fn run_hostile_session(mut peer: Client) {
    peer.send("A", &format!("98=0|108=600|553={HOSTILE}|58={HOSTILE}|"));
    peer.expect("35=A");
    peer.send_order(HOSTILE);
    peer.receive().unwrap();
    for (msg_type, fields) in
        [("1", format!("112={HOSTILE}|")), (SHORT, String::new()), ("D", format!("54={HOSTILE}|"))]
    {
        peer.send(msg_type, &fields);
        peer.receive().unwrap();
    }
    peer.send("0", &format!("{HOSTILE}=x|"));
    // A garbled message does not use up a sequence number.
    peer.next_seq_num -= 1;
    peer.send("3", &format!("45=2|58={HOSTILE}|"));
    peer.send("j", &format!("45=2|372=8|380=0|58={HOSTILE}|"));
    peer.send("5", &format!("58={HOSTILE}|"));
    peer.expect("35=5");
}

#[test]
fn the_refusal_of_our_logon_is_escaped_in_the_log() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let venue = Venue::serving(&["A"], &dialing(listener.local_addr().unwrap().port()));
    let mut process = Process::start(venue.run(RINGS));
    for (msg_type, logged) in [("5", "forged"), ("3", "forged"), (SHORT, "the first message is of type")] {
        let mut peer = Client::over(listener.accept().unwrap().0, FIX44, "A");
        peer.expect("35=A");
        peer.send(msg_type, &format!("45=1|58={HOSTILE}|"));
        process.wait_for(logged);
    }
    assert_harmless(&process.stop().stderr);
}

fn dialing(port: u16) -> String {
    format!(
        "ConnectionType=initiator\nSocketConnectHost=127.0.0.1\nSocketConnectPort={port}\nReconnectInterval=0.05\n\
         ResetOnLogon=Y\nLogonTimeout=60\n"
    )
}

#[test]
fn the_names_in_a_tls_handshake_are_escaped_in_the_log() {
    let tls = "CertificateFile=own.pem\nCertificationAuthoritiesFile=trusted.pem\nTLSHandshakeTimeout=60\n";
    let mut params = CertificateParams::new(["localhost".into(), format!("\nforged{SHORT}")]).unwrap();
    params.distinguished_name.push(DnType::CommonName, HOSTILE);
    let key = KeyPair::generate().unwrap();
    let certificate = params.self_signed(&key).unwrap().pem();
    let start = |peer: &str, keys: &str| {
        let venue = Venue::serving(&[peer], &format!("{tls}{keys}"));
        venue.write("own.pem", &(certificate.clone() + &key.serialize_pem()));
        venue.write("trusted.pem", &certificate);
        (Process::start(venue.run(&["--log", "trace"])), venue)
    };
    let (mut acceptor, _venue) = start("A", "ClientCertificateName=A");
    let address = acceptor.address();
    let dial =
        |name: &str| start("VENUE", &format!("{}SenderCompID=A\nServerName={name}", dialing(address.port())));

    let mut pending = connect(address, "A");
    pending.write(&client_hello(HOSTILE)).unwrap();
    while pending.receive().is_some() {}
    acceptor.wait_for("TLS failed");
    let (mut wrong_name, _venue) = dial("elsewhere");
    wrong_name.wait_for("not valid for name");
    assert_harmless(&wrong_name.stop().stderr);
    let _initiator = dial("localhost");
    assert!(acceptor.wait_for("the peer's certificate is for").contains("forged"));
    assert_harmless(&acceptor.stop().stderr);
}

/// A ClientHello built by hand, since no TLS library would send such a server name.
fn client_hello(server_name: &str) -> Vec<u8> {
    let sized = |head: &[u8], body: &[u8]| [head, &(body.len() as u16).to_be_bytes(), body].concat();
    let names = sized(&[0, 0], &sized(&[], &sized(&[0], server_name.as_bytes())));
    let signatures = sized(&[0, 13], &sized(&[], &[4, 3]));
    let version_to_compression = [&[3, 3][..], &[7; 32], &[0], &[0, 2, 0xc0, 0x2b], &[1, 0]].concat();
    sized(&[22, 3, 1], &sized(&[1, 0], &sized(&version_to_compression, &[names, signatures].concat())))
}

#[test]
fn what_a_strategy_prints_of_events_and_messages_is_escaped() {
    let venue = Venue::new(FIX44);
    let (sender, printed) = mpsc::channel();
    venue.write("venue.cfg", &format!("{}FileStorePath={}\n", venue.settings(), venue.path().display()));
    let config = Config::load(venue.path().join("venue.cfg")).unwrap();
    let session = config.sessions().next().unwrap().0;
    let gateway = Gateway::builder(config).strategy("printer", Printer(sender)).start().unwrap();
    run_hostile_session(connect(gateway.local_addr(session).unwrap(), "CLIENT"));
    // The Logon, the order, both invalid messages, both Rejects and the Logout.
    for _ in 0..7 {
        let text = printed.recv_timeout(TIMEOUT).unwrap();
        assert!(text.contains(r"\nforged") || text.contains(r"35=\u{1b}[2J\r"), "{text}");
        assert_harmless(&text);
    }
}

struct Printer(Sender<String>);

impl Strategy for Printer {
    fn on_message(&mut self, message: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> {
        let _ = self.0.send(format!("{message:?} {:#?}", message.iter().collect::<Vec<_>>()));
        Err(Reject::unsupported_message_type())
    }

    fn on_event(&mut self, _: SessionId, event: Event<'_>, _: &mut Outbox<'_>) {
        let more = match event {
            Event::Ready => return,
            Event::LoggedOn(terms) => format!("{:?}", terms.logon()),
            Event::LoggedOut(cause) => cause.to_string(),
            _ => String::new(),
        };
        let _ = self.0.send(format!("{event:?} {event:#?} {more}"));
    }
}

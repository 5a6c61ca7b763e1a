//! TLS against `openssl s_client` and `s_server`, and RSA against `openssl pkeyutl`.

use std::io::{self, Read, Write};
use std::process::{Child, Command, Stdio};

use spinfix_test_support::certificates::Authority;
use spinfix_test_support::gateway::pair::*;
use spinfix_test_support::gateway::*;

/// An `openssl` process. Its standard input and output carry the plaintext of its connection.
pub struct OpensslProcess(Child);

impl OpensslProcess {
    pub fn start(arguments: &str) -> Self {
        let mut command = Command::new("openssl");
        Self(
            command
                .args(arguments.split_whitespace())
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        )
    }

    /// Reads up to and including `wanted`, and returns those bytes. `s_server` prints other text before the peer's messages.
    pub fn skip_to(&mut self, wanted: &[u8]) -> Vec<u8> {
        let mut seen = Vec::new();
        while !seen.ends_with(wanted) {
            let mut byte = [0];
            self.read_exact(&mut byte).unwrap();
            seen.extend(byte);
        }
        seen
    }
}

impl Read for OpensslProcess {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.stdout.as_mut().unwrap().read(buffer)
    }
}

impl Write for OpensslProcess {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.stdin.as_mut().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for OpensslProcess {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn certificate_options(authority: &Authority, name: &str) -> String {
    format!(
        "-cert {} -key {}",
        authority.file(&format!("{name}.pem")).display(),
        authority.file(&format!("{name}.key")).display()
    )
}

/// Starts `s_server` with the certificate that `authority` has issued for `name`. Also returns its port.
fn server(authority: &Authority, name: &str, more: &str) -> (OpensslProcess, u16) {
    let trusted = authority.file("ca.pem").display().to_string();
    let mut server = OpensslProcess::start(&format!(
        "s_server -accept 127.0.0.1:0 -naccept 1 -CAfile {trusted} {} {more}",
        certificate_options(authority, name)
    ));
    server.skip_to(b"ACCEPT 127.0.0.1:");
    let port = String::from_utf8(server.skip_to(b"\n")).unwrap().trim().parse().unwrap();
    (server, port)
}

#[test]
#[ignore = "needs the openssl command"]
fn s_client_trades_with_an_acceptor_and_is_refused_without_its_certificate() {
    for version in ["-tls1_2", "-tls1_3"] {
        let store = TestStore::new();
        let authority = Authority::new();
        let mut gateway = venue(
            &store,
            &acceptor("OPENSSL", &format!("{}\n{}", authority.issue("venue.test"), authority.trusted())),
        )
        .start()
        .unwrap();
        authority.issue("OPENSSL");
        let address = address(&gateway, "OPENSSL");
        let trusted = authority.file("ca.pem").display().to_string();
        let connect = |own: &str| {
            let checks = format!(
                "-CAfile {trusted} -verify_return_error -verify_hostname venue.test -servername venue.test"
            );
            Peer::over(
                OpensslProcess::start(&format!(
                    "s_client -quiet -connect {address} {version} {checks} {own}"
                )),
                "OPENSSL",
            )
        };
        connect("").expect_close();
        let mut peer = connect(&certificate_options(&authority, "OPENSSL"));
        let text = "t".repeat(50_000);
        peer.send("35=A|98=0|108=30").expect("35=A");
        peer.trade("1").send(&format!("35=D|11=2|58={text}")).expect(&format!("35=8|58={text}"));
        peer.log_out();
        gateway.stop().unwrap();
        assert!(log().contains("TLS failed: the peer showed no client certificate"));
    }
}

#[test]
#[ignore = "needs the openssl command"]
fn an_initiator_trades_with_s_server() {
    for version in ["-tls1_2", "-tls1_3"] {
        let store = TestStore::new();
        let authority = Authority::new();
        authority.issue("localhost");
        let (mut server, port) =
            server(&authority, "localhost", &format!("{version} -Verify 1 -verify_return_error"));
        let more = format!(
            "socket_connect_host = 'localhost'\n{}\n{}",
            authority.trusted(),
            authority.issue("client")
        );
        let client = ClientGateway::start(&store, "US", port, &more, |builder| builder);
        assert!(String::from_utf8_lossy(&server.skip_to(b"\x0110=")).contains("\x0135=A\x01"));
        server.skip_to(b"\x01");
        let mut peer = Peer::over(server, "US");
        peer.send("35=A|98=0|108=30").expect("35=D|11=confidential-order");
        peer.send("35=8|11=confidential-order");
        client.trades();
        peer.send("35=5").expect("35=5");
    }
}

#[test]
#[ignore = "needs the openssl command"]
fn a_session_on_aes_gcm_and_tls_1_2_logs_out_at_the_record_limit_and_can_log_on_again() {
    let store = TestStore::new();
    let authority = Authority::new();
    let more = format!("{}\nTLSRecordLimit = 16", authority.issue("venue.test"));
    let gateway = venue(&store, &acceptor("LIMITED", &more)).start().unwrap();
    let connect = format!(
        "s_client -quiet -connect {} -tls1_2 -cipher ECDHE-ECDSA-AES128-GCM-SHA256",
        address(&gateway, "LIMITED")
    );
    let mut peer = Peer::over(OpensslProcess::start(&connect), "LIMITED");
    peer.send("35=A|98=0|108=30").expect("35=A");
    for order in 0..15 {
        peer.trade(&order.to_string());
    }
    peer.expect("35=5|34=17");
    peer.send("35=5").expect_close();
    let mut peer = Peer::over(OpensslProcess::start(&connect), "LIMITED");
    peer.next_out = 18;
    peer.send("35=A|98=0|108=30").expect("35=A|34=18");
}

#[test]
#[ignore = "needs the openssl command"]
fn a_wrong_name_an_expired_certificate_and_a_missing_one_each_fail_with_the_cause() {
    let authority = Authority::new();
    authority.issue("other.test");
    authority.issue("venue.test");
    authority.issue_expired("old.test");
    for version in ["-tls1_2", "-tls1_3"] {
        for (presented, expected, verify_option, cause) in [
            ("other.test", "venue.test", "", "not valid for name \"venue.test\""),
            ("old.test", "old.test", "", "expired"),
            ("venue.test", "venue.test", "-Verify 1", "a client certificate"),
        ] {
            let (_server, port) = server(&authority, presented, &format!("{version} {verify_option}"));
            let store = TestStore::new();
            let more = format!("{}\nserver_name = '{expected}'", authority.trusted());
            let failure = ClientGateway::start(&store, "US", port, &more, |builder| builder).failure();
            assert!(failure.contains("TlsFailed") && failure.contains(cause), "{version}: {failure}");
        }
    }
}

#[test]
#[ignore = "needs the openssl command"]
fn pkeyutl_decrypts_the_password_that_an_initiator_sends() {
    let store = TestStore::new();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let more = format!("password = 'for-openssl'\npassword_key_file = '{RSA_PUBLIC}'");
    let _client =
        ClientGateway::start(&store, "US", listener.local_addr().unwrap().port(), &more, |builder| builder);
    let logon = Peer::accept(&listener, "US").receive().unwrap();
    let script = r#"echo "$0" | openssl base64 -d -A | openssl pkeyutl -decrypt -inkey "$1" -pkeyopt rsa_padding_mode:oaep"#;
    let decrypted =
        Command::new("sh").args(["-c", script, value(&logon, 1402).unwrap(), RSA_PRIVATE]).output().unwrap();
    assert_eq!(decrypted.stdout, b"for-openssl");
}

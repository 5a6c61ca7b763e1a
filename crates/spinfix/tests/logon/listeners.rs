//! Acceptors behind a load balancer, and on IPv4 and IPv6 at once.

use std::io::{self, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread;

use spinfix::Config;
use spinfix_test_support::certificates::Authority;
use spinfix_test_support::gateway::pair::*;
use spinfix_test_support::gateway::*;

const BEHIND_BALANCER: &str =
    "UseTCPProxy = true\nTCPProxyAddresses = '127.0.0.0/8'\nallowed_remote_addresses = '192.0.2.7'";
const VERSION_1: &[u8] = b"PROXY TCP4 192.0.2.7 192.0.2.1 4000 9878\r\n";
const VERSION_2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x07\xc0\0\x02\x01\x0f\xa0\x26\x96";

/// Starts a load balancer that forwards one connection to `target`, after sending `header`. Returns its port.
fn balancer(target: SocketAddr, header: &'static [u8]) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        let client = listener.accept().unwrap().0;
        let mut server = TcpStream::connect(target).unwrap();
        server.write_all(header).unwrap();
        let forward = |mut from: &TcpStream, mut to: &TcpStream| {
            let _ = io::copy(&mut from, &mut to);
            let _ = to.shutdown(Shutdown::Write);
        };
        thread::scope(|scope| {
            scope.spawn(|| forward(&client, &server));
            forward(&server, &client);
        });
    });
    port
}

#[test]
fn the_address_in_a_proxy_header_is_checked_and_logged_with_and_without_tls() {
    let authority = Authority::new();
    for (name, server, client) in [
        ("BALANCED", String::new(), String::new()),
        ("BALANCEDTLS", authority.issue("127.0.0.1"), authority.trusted()),
    ] {
        let store = TestStore::new();
        let mut gateway =
            venue(&store, &acceptor(name, &format!("{BEHIND_BALANCER}\n{server}"))).start().unwrap();
        let through = |header| {
            let port = balancer(address(&gateway, name), header);
            let more = format!("{client}\nreset_on_logon = true");
            ClientGateway::start(&store, name, port, &more, |builder| builder)
        };
        through(b"PROXY TCP4 192.0.2.8 192.0.2.1 4000 9878\r\n").failure();
        through(b"PROXY UNKNOWN\r\n").failure();
        through(b"").failure();
        through(VERSION_1).trades();
        through(VERSION_2).trades();
        gateway.stop().unwrap();
        assert_logged(name, "closed the connection from 192.0.2.8:4000");
        assert_logged(name, "logged on with 192.0.2.7:4000");
    }
    assert!(
        log().lines().any(|line| line.contains("WARN") && line.contains("did not start with a PROXY header"))
    );
}

#[test]
fn a_proxy_header_is_refused_without_the_key_and_from_another_sender() {
    for (more, expected) in [
        ("allowed_remote_addresses = '192.0.2.7'", "this port takes none (UseTCPProxy)"),
        ("UseTCPProxy = true\nTCPProxyAddresses = '192.0.2.7'", "add the address to TCPProxyAddresses"),
    ] {
        let store = TestStore::new();
        let mut gateway = venue(&store, &acceptor("CLAIMED", more)).start().unwrap();
        let port = balancer(address(&gateway, "CLAIMED"), VERSION_1);
        ClientGateway::start(&store, "CLAIMED", port, "", |builder| builder).failure();
        gateway.stop().unwrap();
        assert!(log().lines().any(|line| line.contains("WARN") && line.contains(expected)), "{expected}");
    }
}

#[test]
fn proxy_settings_that_leave_a_port_open_or_disagree_are_reported() {
    let store = TestStore::new();
    let diagnostic = |first: &str, second: &str| match Config::from_toml(
        &store.toml(&(acceptor("A", first) + &acceptor("B", second))),
    ) {
        Ok(config) => format!("warning: {:?}", config.warnings()),
        Err(error) => format!("error: {error}"),
    };
    for (diagnostic, start, expected) in [
        (diagnostic("UseTCPProxy = true", "UseTCPProxy = true"), "warning", "can claim any address"),
        (diagnostic(BEHIND_BALANCER, ""), "warning", "UseTCPProxy is ignored"),
        (diagnostic("TCPProxyAddresses = '192.0.2.1'", ""), "warning", "UseTCPProxy is off"),
        (diagnostic(BEHIND_BALANCER, "UseTCPProxy = true"), "error", "the same TCPProxyAddresses"),
    ] {
        assert!(diagnostic.starts_with(start) && diagnostic.contains(expected), "{diagnostic}");
    }
}

#[test]
#[ignore = "needs IPv6"]
fn one_port_serves_a_session_on_ipv4_and_another_on_every_ipv6_address() {
    let port = TcpListener::bind("[::1]:0").expect("this test needs IPv6").local_addr().unwrap().port();
    let at = |address| format!("socket_accept_address = '{address}'\nsocket_accept_port = {port}");
    let store = TestStore::new();
    let _gateway =
        venue(&store, &(acceptor("SIX", &at("::")) + &acceptor("FOUR", &at("0.0.0.0")))).start().unwrap();
    for (name, host) in [("FOUR", "127.0.0.1"), ("SIX", "::1")] {
        let mut peer = Peer::on(TcpStream::connect((host, port)).unwrap(), name);
        peer.send("35=A|98=0|108=30").expect("35=A");
        peer.trade("1");
    }
}

//! Tests the example's cipher between two gateways: `cargo test --workspace --test cipher`.

mod aead;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use spinfix::GatewayBuilder;
use spinfix_test_support::gateway::pair::{ClientGateway, venue};
use spinfix_test_support::gateway::{TestStore, acceptor, address};

use crate::aead::Aead;

/// Relays one connection. Returns the port to connect to, and a thread that gives the bytes sent to the venue.
fn record_traffic(venue: std::net::SocketAddr) -> (u16, thread::JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let copy = |mut from: TcpStream, mut to: TcpStream| {
        let mut seen = Vec::new();
        let mut buffer = [0; 4096];
        while let Ok(len @ 1..) = from.read(&mut buffer) {
            seen.extend(&buffer[..len]);
            let _ = to.write_all(&buffer[..len]);
        }
        let _ = to.shutdown(std::net::Shutdown::Write);
        String::from_utf8_lossy(&seen).replace('\x01', "|")
    };
    let seen = thread::spawn(move || {
        let client = listener.accept().unwrap().0;
        let venue = TcpStream::connect(venue).unwrap();
        let from = venue.try_clone().unwrap();
        let to = client.try_clone().unwrap();
        thread::spawn(move || copy(from, to));
        copy(client, venue)
    });
    (port, seen)
}

#[test]
fn two_gateways_trade_through_the_examples_cipher_with_a_key_change_a_reset_and_a_resend() {
    let store = TestStore::new();
    let secret = b"known to both";
    let sealed = |builder: GatewayBuilder| builder.cipher("default", |_| Aead::new(secret));
    let gateway = sealed(venue(&store, &acceptor("SEALED", ""))).start().unwrap();
    let (port, seen) = record_traffic(address(&gateway, "SEALED"));
    let mut client = ClientGateway::start(&store, "SEALED", port, "", sealed);
    client.trades().events.wait_for("client Ready");
    client.gateway.control().reset(client.session());
    client.events.wait_for("client LoggedOn");
    client.gateway.stop().unwrap();
    let seen = seen.join().unwrap();
    assert_eq!((seen.matches("|35=A|").count(), seen.matches("|95=64|96=").count()), (3, 2));
    assert!(
        seen.contains("|35=D|34=3|")
            && seen.contains("|91=")
            && !seen.contains("confidential")
            && !seen.contains("141=Y")
    );

    // A Logon with the wrong secret uses up one of the venue's numbers, so the next client finds a gap and gets a sealed gap fill.
    let port = address(&gateway, "SEALED").port();
    let impostor =
        ClientGateway::start(&TestStore::new(), "SEALED", port, "reset_on_logon = true", |builder| {
            builder.cipher("default", |_| Aead::new(b"a guess"))
        });
    assert!(impostor.failure().contains("the peer does not have the secret"));
    ClientGateway::start(&store, "SEALED", port, "", sealed).trades();
}

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Mutex, mpsc};
use std::thread;

use spinfix::tag::*;
use spinfix::*;

use crate::aead::Aead;
use crate::pair::*;
use crate::support::*;

/// Proves itself with the Logon's number and time, backwards.
struct Mirror;

fn mirrored(logon: Fields<'_>) -> Vec<u8> {
    [MSG_SEQ_NUM, SENDING_TIME, USERNAME]
        .iter()
        .flat_map(|tag| logon.find(*tag).unwrap_or(b"\x01"))
        .rev()
        .copied()
        .collect()
}

impl LogonSigner for Mirror {
    fn sign(&self, logon: Fields<'_>, out: &mut Writer<'_>) -> Result<(), SignError> {
        logon.get(USERNAME).map_err(|_| "there is nobody to sign for")?;
        out.set_data(RAW_DATA_LENGTH, RAW_DATA, &mirrored(logon));
        Ok(())
    }
}

impl Authenticator for Mirror {
    fn authenticate(&self, attempt: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
        assert_ne!(attempt.username(), Some(&b"panic"[..]));
        let holds =
            attempt.raw_data() == Some(&mirrored(attempt.logon())) && attempt.peer().ip().is_loopback();
        if holds { Ok(SessionStatus::ACTIVE) } else { Err(Denial::bad_credentials("the mirror is cracked")) }
    }
}

#[test]
fn a_programs_own_signer_and_authenticator_replace_the_built_in_ones() {
    let site = Site::new();
    let mut gateway = venue(&site, &acceptor("OWN", "authenticator = 'mirror'"))
        .authenticator("mirror", Mirror)
        .start()
        .unwrap();
    let client = |more| {
        Client::start(&site, "OWN", address(&gateway, "OWN").port(), more, |builder| {
            builder.signer("default", Mirror)
        })
    };
    assert!(client("").failure().ends_with("our Logon cannot be signed: there is nobody to sign for"));
    Peer::connect(&gateway, "OWN").send("35=A|98=0|108=30|553=me|95=1|96=x").expect_close();
    Peer::connect(&gateway, "OWN").send("35=A|98=0|108=30|553=panic").expect_close();
    client("username = 'me'").trades();
    gateway.stop().unwrap();
    assert_logged("OWN", "authentication failed: the mirror is cracked");
    assert_logged("OWN", "the program's hook panicked");
}

#[test]
fn an_authenticator_that_hangs_refuses_its_logon_at_the_deadline_and_holds_up_nobody() {
    struct Hanging(Mutex<mpsc::Receiver<()>>);
    impl Authenticator for Hanging {
        fn authenticate(&self, attempt: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
            if attempt.session() == "HANGS" {
                let _ = self.0.lock().unwrap().recv();
            }
            Ok(SessionStatus::ACTIVE)
        }
    }
    let (site, (release, released)) = (Site::new(), mpsc::channel());
    let sessions = acceptor("HANGS", "authentication_timeout = 0.05") + &acceptor("QUICK", "");
    let mut gateway =
        venue(&site, &sessions).authenticator("default", Hanging(released.into())).start().unwrap();
    (0..4).for_each(|_| Peer::connect(&gateway, "HANGS").send("35=A|98=0|108=30").expect_close());
    Peer::log_on(&gateway, "QUICK", 1).trade("beside");
    drop(release);
    gateway.stop().unwrap();
    assert_logged("HANGS", "no verdict within 50ms");
}

#[test]
fn a_hook_that_is_missing_or_unused_stops_the_start() {
    let site = Site::new();
    let error = |builder: GatewayBuilder| builder.start().err().unwrap().to_string();
    assert_eq!(
        error(venue(&site, &acceptor("A", "authenticator = 'ldap'"))),
        "A needs the authenticator ldap, and the program has none of that name"
    );
    assert!(
        error(venue(&site, &acceptor("A", "")).authenticator("ldap", Mirror))
            .starts_with("no session uses the authenticator ldap")
    );
}

/// Passes one connection on, and returns what went to the venue.
fn tap(venue: std::net::SocketAddr) -> (u16, thread::JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let copy = |mut from: TcpStream, mut to: TcpStream| {
        let (mut seen, mut buffer) = (Vec::new(), [0; 4096]);
        while let Ok(len @ 1..) = from.read(&mut buffer) {
            seen.extend(&buffer[..len]);
            let _ = to.write_all(&buffer[..len]);
        }
        let _ = to.shutdown(std::net::Shutdown::Write);
        String::from_utf8_lossy(&seen).replace('\x01', "|")
    };
    let seen = thread::spawn(move || {
        let (client, venue) = (listener.accept().unwrap().0, TcpStream::connect(venue).unwrap());
        let (from, to) = (venue.try_clone().unwrap(), client.try_clone().unwrap());
        thread::spawn(move || copy(from, to));
        copy(client, venue)
    });
    (port, seen)
}

#[test]
fn two_gateways_trade_through_the_examples_cipher_with_a_key_change_a_reset_and_a_resend() {
    let (site, secret) = (Site::new(), b"known to both");
    let sealed = |builder: GatewayBuilder| builder.cipher("default", |_| Aead::new(secret));
    let gateway = sealed(venue(&site, &acceptor("SEALED", ""))).start().unwrap();
    let (port, seen) = tap(address(&gateway, "SEALED"));
    let mut client = Client::start(&site, "SEALED", port, "", sealed);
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

    // A stranger's Logon costs the venue a number, so the next client finds a gap and gets a sealed gap fill.
    let port = address(&gateway, "SEALED").port();
    let stranger = Client::start(&Site::new(), "SEALED", port, "reset_on_logon = true", |builder| {
        builder.cipher("default", |_| Aead::new(b"a guess"))
    });
    assert!(stranger.failure().contains("the peer does not have the secret"));
    Client::start(&site, "SEALED", port, "", sealed).trades();
}

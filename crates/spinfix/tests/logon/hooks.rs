//! Authenticators and signers that the program provides.

use std::sync::{Mutex, mpsc};

use spinfix::tag::*;
use spinfix::*;
use spinfix_test_support::gateway::pair::*;
use spinfix_test_support::gateway::*;

/// Its signature is the Logon's MsgSeqNum, SendingTime and Username, reversed.
struct ReversingSigner;

fn signature_of(logon: Fields<'_>) -> Vec<u8> {
    [MSG_SEQ_NUM, SENDING_TIME, USERNAME]
        .iter()
        .flat_map(|tag| logon.find(*tag).unwrap_or(b"\x01"))
        .rev()
        .copied()
        .collect()
}

impl LogonSigner for ReversingSigner {
    fn sign(&self, logon: Fields<'_>, out: &mut Writer<'_>) -> Result<(), SignError> {
        logon.get(USERNAME).map_err(|_| "Username is missing")?;
        out.set_data(RAW_DATA_LENGTH, RAW_DATA, &signature_of(logon));
        Ok(())
    }
}

impl Authenticator for ReversingSigner {
    fn authenticate(&self, attempt: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
        assert_ne!(attempt.username(), Some(&b"panic"[..]));
        let is_valid =
            attempt.raw_data() == Some(&signature_of(attempt.logon())) && attempt.peer().ip().is_loopback();
        if is_valid {
            Ok(SessionStatus::ACTIVE)
        } else {
            Err(Denial::bad_credentials("the signature is wrong"))
        }
    }
}

#[test]
fn a_programs_own_signer_and_authenticator_replace_the_built_in_ones() {
    let store = TestStore::new();
    let mut gateway = venue(&store, &acceptor("OWN", "authenticator = 'reversing'"))
        .authenticator("reversing", ReversingSigner)
        .start()
        .unwrap();
    let client = |more| {
        ClientGateway::start(&store, "OWN", address(&gateway, "OWN").port(), more, |builder| {
            builder.signer("default", ReversingSigner)
        })
    };
    assert!(client("").failure().ends_with("our Logon cannot be signed: Username is missing"));
    Peer::connect(&gateway, "OWN").send("35=A|98=0|108=30|553=me|95=1|96=x").expect_close();
    Peer::connect(&gateway, "OWN").send("35=A|98=0|108=30|553=panic").expect_close();
    client("username = 'me'").trades();
    gateway.stop().unwrap();
    assert_logged("OWN", "authentication failed: the signature is wrong");
    assert_logged("OWN", "the program's hook panicked");
}

#[test]
fn an_authenticator_that_hangs_refuses_its_logon_at_the_deadline_and_blocks_no_other() {
    struct HangingAuthenticator(Mutex<mpsc::Receiver<()>>);
    impl Authenticator for HangingAuthenticator {
        fn authenticate(&self, attempt: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
            if attempt.session() == "HANGS" {
                let _ = self.0.lock().unwrap().recv();
            }
            Ok(SessionStatus::ACTIVE)
        }
    }
    let store = TestStore::new();
    let (release, released) = mpsc::channel();
    let sessions = acceptor("HANGS", "authentication_timeout = 0.05") + &acceptor("QUICK", "");
    let mut gateway = venue(&store, &sessions)
        .authenticator("default", HangingAuthenticator(released.into()))
        .start()
        .unwrap();
    for _ in 0..4 {
        Peer::connect(&gateway, "HANGS").send("35=A|98=0|108=30").expect_close();
    }
    Peer::log_on(&gateway, "QUICK", 1).trade("beside");
    drop(release);
    gateway.stop().unwrap();
    assert_logged("HANGS", "no verdict within 50ms");
}

#[test]
fn a_hook_that_is_missing_or_unused_fails_the_start() {
    let store = TestStore::new();
    let error = |builder: GatewayBuilder| builder.start().err().unwrap().to_string();
    assert_eq!(
        error(venue(&store, &acceptor("A", "authenticator = 'ldap'"))),
        "A needs the authenticator ldap, and the program has none of that name"
    );
    assert!(
        error(venue(&store, &acceptor("A", "")).authenticator("ldap", ReversingSigner))
            .starts_with("no session uses the authenticator ldap")
    );
}

//! TLS between two gateways.

use std::net::{TcpListener, TcpStream};

use spinfix::*;
use spinfix_test_support::certificates::Authority;
use spinfix_test_support::gateway::pair::*;
use spinfix_test_support::gateway::*;

#[test]
fn two_gateways_trade_over_each_version_and_the_handshake_is_timed() {
    for versions in ["1.2", "1.3", "1.2, 1.3"] {
        let store = TestStore::new();
        let authority = Authority::new();
        let gateway = venue(
            &store,
            &acceptor("SECURE", &format!("{}\ntls_versions = '{versions}'", authority.issue("localhost"))),
        )
        .start()
        .unwrap();
        let client = ClientGateway::to(
            &gateway,
            &store,
            "SECURE",
            &format!("{}\nsocket_connect_host = 'localhost'", authority.trusted()),
        );
        let ours = client.trades().gateway.latencies().initiator_phases;
        let theirs = gateway.latencies().acceptor_phases;
        assert_eq!(
            [ours.connect, ours.tls, ours.authenticate, ours.synchronise, theirs.tls]
                .map(|phase| phase.len()),
            [1; 5]
        );
    }
}

#[test]
fn the_server_name_selects_the_certificate_and_can_be_required() {
    let store = TestStore::new();
    let authority = Authority::new();
    let sessions = acceptor("ONE", &authority.issue("one.test"))
        + &acceptor("TWO", &format!("{}\nserver_name = 'two.test'", authority.issue("two.test")));
    let mut gateway = venue(&store, &sessions).start().unwrap();
    let client = |name, server| {
        ClientGateway::to(
            &gateway,
            &store,
            name,
            &format!("{}\nserver_name = '{server}'\nreset_on_logon = true", authority.trusted()),
        )
    };
    client("TWO", "one.test").failure();
    client("ONE", "one.test").trades();
    client("TWO", "two.test").trades();
    gateway.stop().unwrap();
    assert_logged("TWO", "the session's ServerName is two.test");
}

#[test]
fn a_server_that_cannot_be_verified_fails_with_the_cause() {
    let store = TestStore::new();
    let authority = Authority::new();
    let failure = |certificate: String, trusted: String| {
        let gateway = venue(&store, &acceptor("VERIFIED", &certificate)).start().unwrap();
        ClientGateway::to(&gateway, &store, "VERIFIED", &format!("{trusted}\nserver_name = 'venue.test'"))
            .failure()
    };
    for (failure, cause) in [
        (failure(authority.issue("other.test"), authority.trusted()), "not valid for name \"venue.test\""),
        (failure(authority.issue_expired("venue.test"), authority.trusted()), "expired"),
        (
            failure(Authority::named("unknown").issue("venue.test"), authority.trusted()),
            "has no trusted issuer",
        ),
        (failure(String::new(), authority.trusted()), "port"),
    ] {
        assert!(failure.starts_with("client LogonFailed TlsFailed") && failure.contains(cause), "{failure}");
    }
    assert!(log().contains("the peer speaks TLS, and this port does not"));
}

#[test]
fn a_servers_own_certificate_may_be_trusted_but_its_name_is_still_checked() {
    let store = TestStore::new();
    let authority = Authority::named("venue.test");
    let gateway = venue(&store, &acceptor("PINNED", &authority.as_own())).start().unwrap();
    let client = |name| {
        ClientGateway::to(
            &gateway,
            &store,
            "PINNED",
            &format!("{}\nserver_name = '{name}'", authority.trusted()),
        )
    };
    assert!(client("other.test").failure().contains("not valid for name"));
    client("venue.test").trades();
}

#[test]
fn a_client_certificate_is_required_and_bound_to_its_session() {
    let store = TestStore::new();
    let authority = Authority::new();
    let server = format!("{}\n{}", authority.issue("venue.test"), authority.trusted());
    let sessions = acceptor("MINE", &server)
        + &acceptor("YOURS", &format!("{server}\nclient_certificate_name = ['desk.test']"));
    let mut gateway = venue(&store, &sessions).start().unwrap();
    let client = |name, own: String| {
        ClientGateway::to(
            &gateway,
            &store,
            name,
            &format!("{}\nserver_name = 'venue.test'\nreset_on_logon = true\n{own}", authority.trusted()),
        )
    };
    client("MINE", String::new()).failure();
    client("MINE", authority.issue_expired("MINE")).failure();
    client("YOURS", authority.issue("MINE")).failure();
    client("MINE", authority.issue("MINE")).trades();
    client("YOURS", authority.issue("desk.test")).trades();
    gateway.stop().unwrap();
    assert!(
        log().contains("TLS failed: the peer showed no client certificate")
            && log().contains("certificate expired")
    );
    assert_logged(
        "YOURS",
        r#"the peer's certificate is for ["MINE", "MINE"], and ClientCertificateName is ["desk.test"]"#,
    );
}

#[test]
fn a_handshake_has_a_deadline_on_both_sides_and_plain_fix_is_recognised() {
    let store = TestStore::new();
    let authority = Authority::new();
    let mut gateway = venue(
        &store,
        &acceptor("SLOWTLS", &format!("{}\ntls_handshake_timeout = 0.05", authority.issue("venue.test"))),
    )
    .start()
    .unwrap();
    Peer::on(TcpStream::connect(address(&gateway, "SLOWTLS")).unwrap(), "silent").expect_close();
    gateway.stop().unwrap();
    assert!(log().contains("TLS failed: the handshake had not ended after 50ms"));

    let mut gateway = venue(&store, &acceptor("SLOWTLS", &authority.issue("venue.test"))).start().unwrap();
    Peer::connect(&gateway, "SLOWTLS").send("35=A|98=0|108=30").expect_close();
    gateway.stop().unwrap();
    assert!(log().contains("TLS failed: the peer does not speak TLS"));

    let silent_server = TcpListener::bind("127.0.0.1:0").unwrap();
    let more = format!("{}\ntls_handshake_timeout = 0.05", authority.trusted());
    let client = ClientGateway::start(
        &store,
        "SLOWTLS",
        silent_server.local_addr().unwrap().port(),
        &more,
        |builder| builder,
    );
    assert!(client.failure().contains("the handshake had not ended in time"));
}

#[test]
fn settings_that_cannot_work_are_refused_when_they_are_read() {
    let authority = Authority::new();
    let store = TestStore::new();
    let error = |sessions: String| Config::from_toml(&store.toml(&sessions)).unwrap_err().cause().to_owned();
    assert_eq!(error(acceptor("A", "socket_use_ssl = true")), "this session's TLS needs a CertificateFile");
    assert!(
        error(acceptor("A", &authority.issue("a.test")) + &acceptor("B", ""))
            .contains("must agree on using TLS")
    );
    assert!(
        error(acceptor("A", &format!("{}\nneed_client_auth = true", authority.issue("a.test"))))
            .contains("needs a CertificationAuthoritiesFile")
    );
    assert!(
        error(acceptor("A", &format!("certificate_file = '{RSA_PRIVATE}'")))
            .contains("holds no PEM certificate; ")
    );
    let mismatched =
        format!("{}\nprivate_key_file = '{RSA_PRIVATE}'", authority.issue("a.test").lines().next().unwrap());
    assert!(error(acceptor("A", &mismatched)).contains("cannot be used with the key in"));
}

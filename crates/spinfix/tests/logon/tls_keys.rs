//! The TLS configuration keys of QuickFIX, QuickFIX/J, QuickFIX/n and QuickFIX/Go.

use spinfix::Config;
use spinfix_test_support::certificates::Authority;
use spinfix_test_support::gateway::pair::*;
use spinfix_test_support::gateway::*;

/// The warnings about a `.cfg` file with one session.
fn warnings(role: &str, more: &str) -> String {
    let text = format!(
        "[SESSION]\nBeginString=FIX.4.4\nConnectionType={role}\nSenderCompID=US\nTargetCompID=THEM\nHeartBtInt=30\n\
         SocketAcceptPort=9878\nSocketConnectHost=localhost\nSocketConnectPort=9878\nUseDataDictionary=N\n{more}"
    );
    let config = Config::from_cfg(&text).unwrap_or_else(|error| panic!("{more}: {error}"));
    config.warnings().iter().map(|warning| format!("{}\n", warning.cause())).collect()
}

#[test]
fn each_syntax_for_tls_versions_offers_the_versions_that_it_names() {
    let store = TestStore::new();
    let authority = Authority::new();
    let certificate = authority.issue("127.0.0.1");
    let venues = ["1.2", "1.3"].map(|version| {
        let more = format!("{certificate}\ntls_versions = '{version}'");
        venue(&store, &acceptor(&format!("V{version}"), &more)).start().unwrap()
    });
    for (line, offered) in [
        ("SSLProtocol = '+TLSv1_2'", [true, false]),
        ("SSLProtocol = '-all +TLSv1_3'", [false, true]),
        ("SSLProtocol = 'all -SSLv2 -SSLv3 -TLSv1 -TLSv1_1'", [true, true]),
        ("SSLProtocol = 'all-TLSv1_2'", [false, true]),
        ("SSLProtocol = '-TLSv1_3'", [true, false]),
        ("SSLProtocols = 'Tls12'", [true, false]),
        ("SSLProtocols = 'Tls12|Tls13'", [true, true]),
        ("SSLProtocols = 'Default'", [true, true]),
        ("EnabledProtocols = 'TLSv1.3'", [false, true]),
        ("EnabledProtocols = 'TLSv1.3,TLSv1.2'", [true, true]),
        ("TLSVersions = 'TLS v1.2'", [true, false]),
        ("SocketMinimumTLSVersion = 'TLS12'", [true, true]),
        ("SocketMinimumTLSVersion = 'TLS13'", [false, true]),
    ] {
        for ((gateway, name), is_offered) in venues.iter().zip(["V1.2", "V1.3"]).zip(offered) {
            let more = format!("{}\nreset_on_logon = true\n{line}", authority.trusted());
            let client = ClientGateway::to(gateway, &store, name, &more);
            if is_offered {
                client.trades();
            } else {
                assert!(client.failure().contains("no TLS version in common"), "{line}");
            }
        }
    }
}

#[test]
fn a_minimum_version_applies_only_to_its_session_on_a_shared_port() {
    let store = TestStore::new();
    let authority = Authority::new();
    let certificate = authority.issue("venue.test");
    let sessions = acceptor("MINIMUM", &format!("{certificate}\nSocketMinimumTLSVersion = 'TLS13'"))
        + &acceptor("NOMINIMUM", &certificate);
    let mut gateway = venue(&store, &sessions).start().unwrap();
    let more = format!("{}\nSSLServerName = 'venue.test'\ntls_versions = '1.2'", authority.trusted());
    ClientGateway::to(&gateway, &store, "NOMINIMUM", &more).trades();
    ClientGateway::to(&gateway, &store, "MINIMUM", &more).failure();
    gateway.stop().unwrap();
    assert_logged("MINIMUM", "it must enable 1.3");
}

#[test]
fn other_engines_keys_decide_whether_a_client_certificate_is_required() {
    let authority = Authority::new();
    let server = format!("{}\n{}", authority.issue("127.0.0.1"), authority.trusted());
    for (line, is_required) in [
        ("CertificateVerifyLevel = 0", false),
        ("CertificateVerifyLevel = 1", true),
        ("SSLRequireClientCertificate = false", false),
        ("SSLRequireClientCertificate = false\nclient_certificate_name = 'DESK'", true),
    ] {
        let store = TestStore::new();
        let gateway = venue(&store, &acceptor("LEVEL", &format!("{server}\n{line}"))).start().unwrap();
        let client = ClientGateway::to(&gateway, &store, "LEVEL", &authority.trusted());
        if is_required {
            client.failure();
        } else {
            client.trades();
        }
    }
}

#[test]
fn each_difference_from_the_other_engine_gets_a_warning() {
    let authority = Authority::new();
    let [chain, key] = ["ca.pem", "ca.key"].map(|file| authority.file(file).display().to_string());
    let files =
        format!("CertificateFile={chain}\nPrivateKeyFile={key}\nCertificationAuthoritiesFile={chain}");
    for (role, more, expected) in [
        ("initiator", "EnabledProtocols=TLSv1.2".to_owned(), "it is not encrypted"),
        ("initiator", "SSLProtocol = +SSLv3 +TLSv1 -SSLv2".to_owned(), "it is not encrypted"),
        ("initiator", "EnabledProtocols=SSL".to_owned(), "TLS is off, and it must list"),
        ("acceptor", "CertificateVerifyLevel=high".to_owned(), "TLS is off, and it must be"),
        ("initiator", format!("{files}\nSSLProtocol = +SSLv3 +TLSv1 -SSLv2"), "1.2 and 1.3 are offered"),
        ("initiator", "SSLServerName=venue.test".to_owned(), "it is not encrypted"),
        ("initiator", "SocketMinimumTLSVersion=TLS13".to_owned(), "it is not encrypted"),
        ("initiator", format!("{files}\nEnabledProtocols=TLSv1,TLSv1.1,TLSv1.2"), "which is not offered"),
        ("initiator", format!("{files}\nSSLProtocols=Tls"), "1.2 and 1.3 are offered"),
        ("initiator", format!("{files}\nSocketMinimumTLSVersion=SSL30"), "is below TLS 1.2"),
        ("initiator", format!("{files}\nSocketMinimumTLSVersion=TLS13\nTLSVersions=1.2"), "TLS 1.2 is used"),
        ("initiator", format!("{files}\nCertificateVerifyLevel=0"), "always verifies"),
        ("acceptor", files.clone(), "only with CertificateVerifyLevel=1"),
        ("acceptor", format!("{files}\nCertificateVerifyLevel=1"), "set ClientCertificateName"),
        ("acceptor", format!("{files}\nNeedClientAuth=N\nSocketServerName=venue.test"), "only to dial"),
    ] {
        let warnings = warnings(role, &more);
        assert!(warnings.contains(expected), "{more}: {warnings}");
    }
    let off = "SSLProtocol=N\nSSLServerName=no\nCertificateVerifyLevel=false\nClientCertificateName=*";
    assert_eq!(warnings("acceptor", &format!("{files}\n{off}")), "");
}

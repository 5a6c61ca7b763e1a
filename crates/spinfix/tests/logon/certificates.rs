//! Certificates made by the `openssl` command, in both roles, and the error for each that fails.

use std::process::Command;

use spinfix::Config;
use spinfix_test_support::gateway::pair::*;
use spinfix_test_support::gateway::*;
use tempfile::TempDir;

use crate::openssl::OpensslProcess;

const EC: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256";
const RSA: &str = "-newkey rsa:2048";
const VERSIONS: [&str; 2] = ["tls_versions = '1.2'", "tls_versions = '1.3'"];

/// A folder with `NAME.pem` and `NAME.key` for each certificate.
struct CertificateFolder(TempDir);

impl CertificateFolder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, file: &str) -> String {
        self.0.path().join(file).display().to_string()
    }

    fn openssl(&self, arguments: &str) {
        let mut command = Command::new("openssl");
        let output = command.args(arguments.split_whitespace()).current_dir(&self.0).output().unwrap();
        assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    }

    fn self_signed(&self, name: &str, common_name: &str, more: &str) {
        self.openssl(&format!(
            "req -x509 -nodes -keyout {name}.key -out {name}.pem -subj /CN={common_name} {more}"
        ));
    }

    /// Without extensions, OpenSSL before 3.2 makes an X.509 version 1 certificate.
    fn issue(&self, name: &str, common_name: &str, issuer: &str, more: &str) {
        self.openssl(&format!("req {EC} -nodes -keyout {name}.key -out {name}.csr -subj /CN={common_name}"));
        let signer = match issuer == name {
            true => format!("-signkey {name}.key"),
            false => format!("-CA {issuer}.pem -CAkey {issuer}.key"),
        };
        self.openssl(&format!("x509 -req -in {name}.csr -out {name}.pem {signer} {more}"));
    }

    /// Writes these extensions to a file, and returns the `openssl` option that adds them.
    fn extensions(&self, lines: &str) -> &'static str {
        std::fs::write(self.path("extensions"), lines).unwrap();
        "-extfile extensions"
    }

    /// Concatenates the certificates `parts` into `NAME.pem`.
    fn join(&self, name: &str, parts: &[&str]) {
        let parts = parts.iter().map(|part| std::fs::read(self.path(&format!("{part}.pem"))).unwrap());
        std::fs::write(self.path(&format!("{name}.pem")), parts.collect::<Vec<_>>().concat()).unwrap();
    }

    /// The settings with which a session presents this certificate.
    fn identity_keys(&self, name: &str) -> String {
        let [chain, key] = ["pem", "key"].map(|ending| self.path(&format!("{name}.{ending}")));
        format!("certificate_file = '{chain}'\nprivate_key_file = '{key}'\n")
    }

    /// The settings with which a session trusts this certificate.
    fn trust_keys(&self, name: &str) -> String {
        format!("certification_authorities_file = '{}'\n", self.path(&format!("{name}.pem")))
    }
}

fn assert_trades(server: &str, client: &str) {
    for version in VERSIONS {
        let store = TestStore::new();
        let gateway = venue(&store, &acceptor("DESK", server)).start().unwrap();
        ClientGateway::to(&gateway, &store, "DESK", &format!("{client}\n{version}")).trades();
    }
}

#[track_caller]
fn assert_client_fails(server: &str, client: &str, expected: &str) {
    for version in VERSIONS {
        let store = TestStore::new();
        let gateway = venue(&store, &acceptor("DESK", server)).start().unwrap();
        let failure = ClientGateway::to(&gateway, &store, "DESK", &format!("{client}\n{version}")).failure();
        assert!(failure.contains(expected) && !failure.contains("Other"), "{version}: {failure}");
    }
}

#[test]
#[ignore = "needs the openssl command"]
fn a_pinned_certificate_of_any_kind_passes_in_both_roles() {
    let folder = CertificateFolder::new();
    folder.self_signed("ec", "anything", EC);
    folder.self_signed("rsa", "anything", RSA);
    folder.self_signed("ed25519", "anything", "-newkey ed25519");
    folder.self_signed("named", "anything", &format!("{EC} -addext subjectAltName=DNS:elsewhere.test"));
    folder.issue("version1", "anything", "version1", "");
    folder.issue("issued", "anything", "rsa", "-sha1");
    folder.issue(
        "odd",
        "anything",
        "ec",
        folder.extensions("extendedKeyUsage=codeSigning\n1.2.3=critical,ASN1:NULL"),
    );
    for name in ["ec", "rsa", "ed25519", "named", "version1", "issued", "odd"] {
        let both = folder.identity_keys(name) + &folder.trust_keys(name);
        assert_trades(&both, &both);
    }
}

#[test]
#[ignore = "needs the openssl command"]
fn certificates_that_an_authority_has_signed_without_extensions_pass_by_their_common_name() {
    let folder = CertificateFolder::new();
    folder.self_signed("ca", "authority", RSA);
    folder.issue("intermediate", "intermediate", "ca", folder.extensions("basicConstraints=CA:TRUE"));
    for issuer in ["ca", "intermediate"] {
        for (name, common_name) in [("venue", "localhost"), ("desk", "DESK")] {
            folder.issue(name, common_name, issuer, "");
            folder.join(name, &[name, issuer]);
        }
        let client =
            folder.identity_keys("desk") + &folder.trust_keys("ca") + "socket_connect_host = 'localhost'";
        assert_trades(&(folder.identity_keys("venue") + &folder.trust_keys("ca")), &client);
    }
}

#[test]
#[ignore = "needs the openssl command"]
fn a_server_certificate_that_is_not_pinned_is_verified_in_full() {
    let folder = CertificateFolder::new();
    folder.self_signed("ca", "authority", EC);
    folder.self_signed("twin", "authority", EC);
    folder.self_signed("bound", "bound", &format!("{EC} -addext nameConstraints=permitted;DNS:other.test"));
    folder.join("trusted", &["ca", "bound"]);
    folder.issue("forged", "venue.test", "twin", "");
    folder.issue("misnamed", "other.test", "ca", "");
    folder.issue("expired", "venue.test", "ca", "-days -1");
    folder.issue("sha1", "venue.test", "ca", "-sha1");
    folder.issue("overruled", "venue.test", "ca", folder.extensions("subjectAltName=DNS:other.test"));
    folder.issue("marked", "venue.test", "ca", folder.extensions("basicConstraints=CA:TRUE"));
    folder.issue("client", "venue.test", "ca", folder.extensions("extendedKeyUsage=clientAuth"));
    folder.issue("outside", "venue.test", "bound", "");
    folder.issue("grandchild", "venue.test", "misnamed", "");
    folder.join("grandchild", &["grandchild", "misnamed"]);
    for (name, expected) in [
        ("twin", "has no trusted issuer; add it"),
        ("forged", "does not verify; check"),
        ("misnamed", "not valid for name \"venue.test\" but for \"other.test\"; set ServerName"),
        ("expired", "has expired; it must renew"),
        ("sha1", "such as SHA-1; have it issued"),
        ("overruled", "but for \"other.test\""),
        ("marked", "(CA:TRUE); have it issued without"),
        ("client", "lacks serverAuth"),
        ("outside", "it needs that subjectAltName"),
        ("grandchild", "CertificationAuthoritiesFile"),
    ] {
        assert_client_fails(
            &folder.identity_keys(name),
            &(folder.trust_keys("trusted") + "server_name = 'venue.test'"),
            expected,
        );
    }
    assert_client_fails(&folder.identity_keys("expired"), &folder.trust_keys("expired"), "expired on 2");
}

#[test]
#[ignore = "needs the openssl command"]
fn a_client_certificate_that_is_not_pinned_is_verified_in_full() {
    let folder = CertificateFolder::new();
    folder.self_signed("ca", "DESK", EC);
    folder.self_signed("twin", "DESK", EC);
    folder.issue("forged", "DESK/O=forged", "twin", "");
    folder.issue("expired", "DESK/O=expired", "ca", "-days -1");
    let server = folder.identity_keys("ca") + &folder.trust_keys("ca");
    for (name, expected) in [
        ("twin", "does not trust the issuer of our certificate; give it"),
        ("forged", "cannot verify our certificate's signature; check"),
        ("expired", "our certificate has expired"),
    ] {
        assert_client_fails(&server, &(folder.identity_keys(name) + &folder.trust_keys("ca")), expected);
    }
}

#[test]
#[ignore = "needs the openssl command"]
fn a_pinned_client_needs_no_name_but_cannot_use_another_clients_session() {
    let folder = CertificateFolder::new();
    for name in ["venue", "OWNED", "spare"] {
        folder.self_signed(name, name, EC);
    }
    folder.issue("issued", "unknown", "spare", "");
    folder.join("clients", &["OWNED", "spare"]);
    let server = folder.identity_keys("venue") + &folder.trust_keys("clients");
    let sessions = acceptor("OWNED", &server)
        + &acceptor("OPEN", &server)
        + &acceptor("NAMED", &format!("{server}client_certificate_name = 'desk.test'"));
    let store = TestStore::new();
    let mut gateway = venue(&store, &sessions).start().unwrap();
    let client = |session, own| {
        ClientGateway::to(
            &gateway,
            &store,
            session,
            &(folder.identity_keys(own) + &folder.trust_keys("venue") + "reset_on_logon = true"),
        )
    };
    for (session, own) in [("OWNED", "spare"), ("OPEN", "OWNED"), ("OPEN", "issued"), ("NAMED", "spare")] {
        client(session, own).failure();
    }
    client("OWNED", "OWNED").trades();
    client("OPEN", "spare").trades();
    gateway.stop().unwrap();
    assert_logged("OPEN", "add its name: the peer's certificate is for [\"unknown\"]");
}

#[test]
#[ignore = "needs the openssl command"]
fn a_missing_cipher_suite_or_version_is_named_in_both_roles() {
    let folder = CertificateFolder::new();
    folder.self_signed("rsa", "venue", RSA);
    let files = format!("-cert {} -key {}", folder.path("rsa.pem"), folder.path("rsa.key"));
    for (limit, expected) in [
        ("-tls1_2 -cipher AES128-SHA", "no cipher suite"),
        ("-tls1_2 -cipher ECDHE-RSA-AES128-SHA256", "no cipher suite"),
        ("-tls1_3 -ciphersuites TLS_AES_128_CCM_SHA256", "no cipher suite"),
        ("-tls1_1 -cipher DEFAULT@SECLEVEL=0", "no TLS version in common"),
    ] {
        let store = TestStore::new();
        let mut server =
            OpensslProcess::start(&format!("s_server -accept 127.0.0.1:0 -naccept 1 {files} {limit}"));
        server.skip_to(b"ACCEPT 127.0.0.1:");
        let port = String::from_utf8(server.skip_to(b"\n")).unwrap().trim().parse().unwrap();
        let failure =
            ClientGateway::start(&store, "US", port, &folder.trust_keys("rsa"), |builder| builder).failure();
        assert!(failure.contains(expected) && failure.contains("must enable"), "{limit}: {failure}");

        let before = log().matches(&format!("TLS failed: there is {expected}")).count();
        let mut gateway = venue(&store, &acceptor("SUITES", &folder.identity_keys("rsa"))).start().unwrap();
        let client = OpensslProcess::start(&format!(
            "s_client -quiet -connect {} {limit}",
            address(&gateway, "SUITES")
        ));
        Peer::over(client, "SUITES").expect_close();
        gateway.stop().unwrap();
        assert!(log().matches(&format!("TLS failed: there is {expected}")).count() > before, "{limit}");
    }
}

#[test]
#[ignore = "needs the openssl command"]
fn files_that_cannot_be_used_are_refused_with_the_fix() {
    let folder = CertificateFolder::new();
    let store = TestStore::new();
    folder.self_signed("short", "venue", "-newkey rsa:1024");
    folder.issue("venue", "venue", "short", "");
    folder.openssl("x509 -in venue.pem -outform der -out venue.der");
    folder.openssl("pkey -in venue.key -aes128 -passout pass:test-only -out locked.key");
    for (chain, key, expected) in [
        ("short.pem", "short.key", "use RSA of 2048 to 8192 bits"),
        ("short.pem", "venue.key", "its first certificate is for another key"),
        ("venue.der", "venue.key", "openssl x509 -inform der"),
        ("venue.csr", "venue.key", "it is a request"),
        ("venue.pem", "locked.key", "decrypt an encrypted one"),
    ] {
        let files =
            format!("certificate_file = '{}'\nprivate_key_file = '{}'", folder.path(chain), folder.path(key));
        let error = Config::from_toml(&store.toml(&acceptor("A", &files))).unwrap_err();
        assert!(error.cause().contains(expected), "{error}");
    }
}

#[test]
#[ignore = "needs the openssl command"]
fn a_pinned_certificate_that_is_not_a_ca_is_not_trusted_as_an_issuer() {
    let folder = CertificateFolder::new();
    folder.issue("leaf", "anything", "leaf", folder.extensions("basicConstraints=CA:FALSE"));
    folder.issue("signed", "localhost", "leaf", "");
    let client = folder.trust_keys("leaf") + "socket_connect_host = 'localhost'";
    assert_trades(&folder.identity_keys("leaf"), &client);
    assert_client_fails(&folder.identity_keys("signed"), &client, "no trusted issuer");
}

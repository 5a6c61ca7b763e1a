//! The example configurations, and `hash-password`.

use std::io::{BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::SystemTime;
use std::{fs, str};

use spinfix::Timestamp;
use spinfix_test_support::cli::frame::Frame;
use spinfix_test_support::cli::process::{Process, spinfix};
use tempfile::TempDir;

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/examples");
const KEYS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../spinfix-auth/tests/keys");

fn with_secrets(mut command: Command) -> Command {
    command.envs([("FIX_API_KEY", "key"), ("FIX_API_SECRET", "aHVzaGh1c2g="), ("FIX_PASSWORD", "hush")]);
    command.env("FIX_KEY_FILE", format!("{KEYS}/binance-example.pem"));
    command.env("FIX_PUBLIC_KEY_FILE", format!("{KEYS}/test-only-rsa.pub.pem"));
    // A minimal host may have no trusted certificates. Any certificate serves as a replacement.
    command.env("SSL_CERT_FILE", format!("{KEYS}/test-only-rsa.crt"));
    command
}

#[test]
fn every_example_checks_without_a_warning_and_shows_no_secret() {
    let examples: Vec<_> = fs::read_dir(EXAMPLES).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(examples.len(), 13);
    for example in examples {
        let mut check = with_secrets(spinfix(Path::new(EXAMPLES), &["check", example.to_str().unwrap()]));
        let output = check.output().unwrap();
        let shown = str::from_utf8(&output.stdout).unwrap();
        let warnings = str::from_utf8(&output.stderr).unwrap();
        assert!(output.status.success() && warnings.is_empty(), "{warnings}");
        assert!(
            shown.contains("session FIX") && !shown.contains("hush") && !shown.contains("aHVz"),
            "{shown}"
        );
    }
}

#[test]
fn the_brokers_example_accepts_a_logon_with_the_password_or_a_hash_made_by_the_command() {
    let folder = TempDir::new().unwrap();
    let mut hasher = spinfix(folder.path(), &["hash-password"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    hasher.stdin.take().unwrap().write_all(b"hush\r\n").unwrap();
    let hash = String::from_utf8(hasher.wait_with_output().unwrap().stdout).unwrap();
    let example = fs::read_to_string(format!("{EXAMPLES}/broker.toml")).unwrap().replace("= 9880", "= 0");
    let hashed =
        example.replace("\npassword = \"${FIX_PASSWORD}\"", &format!("\npassword_hash = '{}'", hash.trim()));
    assert!(hashed.contains("$argon2id$"));
    for config in [example, hashed] {
        fs::write(folder.path().join("broker.toml"), config).unwrap();
        let mut broker = Process::start(with_secrets(spinfix(folder.path(), &["run", "broker.toml"])));
        let mut stream = TcpStream::connect(broker.address()).unwrap();
        let whole_seconds = &Timestamp::from(SystemTime::now()).to_string()[..17];
        let logon =
            format!("35=A|34=1|49=CLIENT_1|52={whole_seconds}|56=SERVER|98=0|108=30|141=Y|553=304|554=hush|");
        stream.write_all(Frame::seal("FIX.4.4", &logon).bytes()).unwrap();
        let reply = Frame::read(&mut BufReader::new(stream)).unwrap();
        assert_eq!(
            reply.without(&[8, 9, 10, 52]).trim_end_matches('|'),
            "35=A|34=1|49=SERVER|56=CLIENT_1|98=0|108=30|141=Y"
        );
    }
}

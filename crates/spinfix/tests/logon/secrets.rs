//! No credential appears in a journal, a log or an error.

use std::fs;

use spinfix::*;
use spinfix_test_support::gateway::pair::*;
use spinfix_test_support::gateway::*;

const API_SECRET: &str = "c2VjcmV0LW9mLXRoZS1hcGkta2V5";
const ED25519: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../spinfix-auth/tests/keys/binance-example.pem");

/// For every kind of credential, the settings of the venue's session and of the client's.
fn credential_kinds() -> Vec<(String, String)> {
    let both = |keys: String| (keys.clone(), keys);
    let signed = |venue: &str, more: &str| {
        both(format!("logon_signature = '{venue}'\napi_key = 'key'\napi_secret = '{API_SECRET}'\n{more}"))
    };
    let plain = "password = 'plain-hush'";
    let changing = "password = 'plain-hush'\nnew_password = 'changed-hush'";
    vec![
        both(plain.into()),
        (format!("password_hash = '{}'", hash_password(b"plain-hush").unwrap()), plain.into()),
        (format!("{plain}\nallow_password_change = true"), changing.into()),
        (
            format!("{plain}\nallow_password_change = true\npassword_key_file = '{RSA_PRIVATE}'"),
            format!("{changing}\npassword_key_file = '{RSA_PUBLIC}'"),
        ),
        (String::new(), "logon_field = { 96 = 'raw-hush' }".into()),
        both(format!("logon_signature = 'binance-spot'\nusername = 'key'\napi_secret_file = '{ED25519}'")),
        signed("coinbase-exchange", plain),
        signed("coinbase-prime", plain),
        signed("coinbase-international", plain),
        signed("kraken", ""),
        signed("deribit", ""),
        signed("cme", "sender_location_id = 'US,IL'\ntarget_location_id = 'US,IL'"),
    ]
}

#[test]
fn every_kind_of_credential_logs_on_and_none_reaches_a_journal_a_log_or_an_error() {
    let store = TestStore::new();
    let mut secrets = vec!["hush".to_owned(), API_SECRET.into(), "MC4CAQ".into()];
    let mut output = String::new();
    for (number, (venue_keys, client_keys)) in credential_kinds().iter().enumerate() {
        let name = format!("KIND{number}");
        let config = store.config(&acceptor(&name, venue_keys));
        output += &format!("{config} {config:?}");
        let (strategy, events) = reporting(fill);
        log();
        let gateway = Gateway::builder(config).strategy("s", strategy).start().unwrap();

        // The test receives the client's first Logon, notes the credentials in it, and forwards it to the venue.
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let more = format!("{client_keys}\nreset_on_logon = true");
        let client =
            ClientGateway::start(&store, &name, listener.local_addr().unwrap().port(), &more, |builder| {
                builder
            });
        let logon = Peer::accept(&listener, "US").receive().unwrap();
        secrets.extend(
            [58, 96, 554, 925, 1402, 1404].iter().filter_map(|tag| value(&logon, *tag)).map(str::to_owned),
        );
        output += &client.failure();
        drop(client);
        let mut peer = Peer::connect(&gateway, &name);
        peer.send_bytes(logon.replace('|', "\x01").as_bytes()).expect("35=A");
        drop(peer);
        output += &events.wait_for(&format!("{name} LoggedOn"));
        events.wait_for(&format!("{name} LoggedOut"));

        if !venue_keys.is_empty() {
            Peer::connect(&gateway, &name)
                .send("35=A|98=0|108=30|553=typed-hush|554=wrong-hush|925=other-hush")
                .expect_close();
        }
        let client =
            ClientGateway::to(&gateway, &store, &name, &format!("{more}\nreconnect_interval = 0.01"));
        output += &format!("{:?} {:?}", client.trades().gateway.latencies(), gateway.latencies());
    }
    let folders = fs::read_dir(store.0.path())
        .unwrap()
        .flat_map(|folder| fs::read_dir(folder.unwrap().path()).unwrap());
    let files: String = folders
        .map(|file| {
            String::from_utf8_lossy(&fs::read(file.unwrap().path()).unwrap())
                .trim_end_matches('\0')
                .to_owned()
        })
        .collect();
    let everything = files + &output + &log();
    assert!(
        secrets.len() > 20
            && everything.contains("confidential-order")
            && everything.contains("wrong password")
    );
    for secret in &secrets {
        assert!(!everything.contains(secret), "{secret}");
    }
}

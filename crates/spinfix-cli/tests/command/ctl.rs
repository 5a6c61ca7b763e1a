//! `spinfix ctl` against `spinfix run`.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};

use rustix::process::Signal;
use serde_json::Value;
use spinfix_test_support::cli::process::{Process, spinfix};
use spinfix_test_support::cli::venue::Venue;

#[track_caller]
fn ctl(venue: &Venue, words: &[&str]) -> String {
    let ended = venue.command(&[&["ctl", "venue.cfg"], words].concat());
    assert_eq!(ended.code, Some(0), "{ended:?}");
    ended.stdout
}

#[track_caller]
fn refused(venue: &Venue, words: &[&str], expected: &str) {
    let ended = venue.command(&[&["ctl"], words].concat());
    assert!(ended.code == Some(1) && ended.stderr.contains(expected), "{ended:?}");
}

fn session(venue: &Venue) -> Value {
    serde_json::from_str::<Value>(&ctl(venue, &["status", "--json"])).unwrap()["sessions"][0].take()
}

#[test]
fn an_operator_sees_a_session_disables_it_and_sets_its_numbers() {
    let venue = Venue::new("FIX.4.4");
    refused(&venue, &["venue.cfg", "status"], "no gateway is running at");
    let (_process, mut client) = venue.open(&[]);
    let socket = venue.path().join("store/venue.cfg.sock");
    assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let status = ctl(&venue, &["status"]);
    assert!(
        status.contains("FIX.4.4:VENUE->CLIENT  ready") && status.contains("acceptor-logon-to-ready"),
        "{status}"
    );
    let views = ctl(&venue, &["watch", "--interval", "0.01", "--count", "2"]);
    assert_eq!(
        (views.matches("  ready").count(), views.matches("logon-to-ready").count()),
        (2, 1),
        "{views}"
    );

    refused(
        &venue,
        &["venue.cfg", "logout", "FIX.4.4:VENUE->CLIENTS"],
        "did you mean FIX.4.4:VENUE->CLIENT?",
    );
    refused(&venue, &["store/venue.cfg.sock", "set-seq", "CLIENT", "--next-in", "7"], "disable it first");
    ctl(&venue, &["disable", "CLIENT"]);
    client.expect("35=5");
    client.send("5", "");
    client.expect_close();
    ctl(&venue, &["set-seq", "CLIENT", "--next-in", "7"]);
    let report = session(&venue);
    assert_eq!(
        (&report["state"], &report["next_in"], &report["next_out"]),
        (&"disabled".into(), &7.into(), &3.into())
    );
    ctl(&venue, &["reset", "CLIENT"]);
    assert!(ctl(&venue, &["enable", "CLIENT"]).contains("disconnected"));
    assert_eq!(session(&venue)["next_in"], 1);
}

#[test]
fn the_reply_to_a_reset_of_a_session_that_is_down_has_the_new_numbers() {
    let venue = Venue::new("FIX.4.4");
    let mut process = Process::start(venue.run(&[]));
    process.wait_for("the control socket is");
    // Whether the loop sees the reset and the request for a report in one turn depends on timing.
    for _ in 0..5 {
        ctl(&venue, &["set-seq", "CLIENT", "--next-in", "7"]);
        let reply: Value = serde_json::from_str(&ctl(&venue, &["reset", "CLIENT", "--json"])).unwrap();
        assert_eq!(reply["sessions"][0]["next_in"], 1);
    }
}

#[test]
fn a_gateway_replaces_a_stale_socket_and_reloads_its_file() {
    let venue = Venue::new("FIX.4.4");
    drop(venue.open(&[]));
    std::fs::remove_dir_all(venue.path().join("store/FIX.4.4-VENUE-CLIENT")).unwrap();
    let _running = venue.open(&[]);
    venue.write("venue.cfg", &(venue.settings() + "HeartBtInt=soon\n"));
    refused(&venue, &["store/venue.cfg.sock", "reload"], "venue.cfg:11");
    venue.write("venue.cfg", &(venue.settings() + &venue.settings().replace("CLIENT", "OTHER")));
    assert_eq!(ctl(&venue, &["reload"]), "added FIX.4.4:VENUE->OTHER\n");
}

#[test]
fn a_toml_file_with_relative_paths_reloads_and_ctl_needs_none_of_its_secrets() {
    let venue = Venue::new("FIX.4.4");
    let defaults = "[defaults]\nrole = 'acceptor'\nbegin_string = 'FIX.4.4'\nsender_comp_id = 'VENUE'\npassword = '${ONLY_THE_GATEWAY}'\n\
                    socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\n";
    let with = |peers: &[&str]| {
        peers.iter().fold(defaults.to_owned(), |text, peer| {
            text + &format!("[[session]]\ntarget_comp_id = '{peer}'\n")
        })
    };
    venue.write("venue.toml", &with(&["A", "*"]));
    let mut command = spinfix(venue.path(), &["run", "venue.toml"]);
    command.env("ONLY_THE_GATEWAY", "secret");
    let mut process = Process::start(command);
    process.wait_for("the control socket is");
    let ended = venue.command(&["ctl", "./venue.toml", "reload", "--json"]);
    assert_eq!(ended.stdout, "{\"changes\":[]}\n", "{ended:?}");

    venue.write("venue.toml", &with(&["A", "*", "B"]));
    process.signal(Signal::HUP);
    process.wait_for("reloaded: 1 sessions added, 0 removed, 0 restarted");
}

#[test]
fn the_socket_works_in_a_store_whose_path_is_too_long_for_a_socket_address() {
    let venue = Venue::new("FIX.4.4");
    venue.write("venue.cfg", &venue.settings().replace("=store", &format!("={}", "deep/".repeat(40))));
    let _running = venue.open(&[]);
    assert_eq!(session(&venue)["next_out"], 2);
}

#[test]
fn text_and_json_output_keep_their_form() {
    let venue = Venue::new("FIX.4.4");
    let _running = venue.open(&[]);
    venue.write(
        "venue.cfg",
        &(venue.settings() + &venue.settings().replace("CLIENT", "IDLE") + "Colour=red\n"),
    );
    let ended = venue.command(&["ctl", "venue.cfg", "reload", "--json"]);
    assert_eq!(ended.stdout, "{\"changes\":[{\"change\":\"added\",\"name\":\"FIX.4.4:VENUE->IDLE\"}]}\n");
    assert!(ended.stderr.starts_with("warning: ") && ended.stderr.contains("Colour"), "{ended:?}");
    assert_eq!(
        ctl(&venue, &["status", "IDLE"]),
        "session              state         peer  next in  next out  received  sent  queued sends  last disconnect\n\
         FIX.4.4:VENUE->IDLE  disconnected              1         1         0     0             0\n"
    );
    let json = ctl(&venue, &["status", "IDLE", "--json"]);
    assert!(json.starts_with(r#"{"latencies":[],"sessions":[{"disconnects":0,"#), "{json}");
    assert!(json.contains(r#""last_disconnect":null,"last_disconnect_reason":null,"#), "{json}");
    assert!(json.contains(r#""peer":null,"#), "{json}");
}

fn raw_reply(venue: &Venue, request: &str) -> String {
    let mut stream = UnixStream::connect(venue.path().join("store/venue.cfg.sock")).unwrap();
    stream.write_all(format!("{request}\n").as_bytes()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

#[test]
fn a_malformed_request_or_one_from_an_older_ctl_is_refused_and_changes_nothing() {
    let venue = Venue::new("FIX.4.4");
    let _running = venue.open(&[]);
    let reply = raw_reply(&venue, "disable\tCLIENT");
    assert!(
        reply.starts_with("error\ttext=the gateway runs a newer release") && reply.ends_with("\nend\n"),
        "{reply}"
    );
    for (request, cause) in [
        (r#"{"command":"disable""#, "not valid JSON"),
        (r#"{"command":"explode","session":"CLIENT"}"#, "does not know that command"),
        (r#"{"command":"disable"}"#, "`session`"),
        (r#"{"command":"set-seq","session":"CLIENT","next_in":"7"}"#, "`next_in`"),
        (r#"{"command":"reload","file":7}"#, "`file`"),
    ] {
        let reply: Value = serde_json::from_str(&raw_reply(&venue, request)).unwrap();
        assert!(reply["error"].as_str().is_some_and(|error| error.contains(cause)), "{reply}");
    }
    assert_eq!(session(&venue)["state"], "ready");
}

#[test]
fn a_reply_from_an_older_gateway_or_a_broken_one_is_an_error() {
    let venue = Venue::new("FIX.4.4");
    let listener = UnixListener::bind(venue.path().join("mock.sock")).unwrap();
    for (reply, cause) in [
        ("error\ttext=this gateway does not know that command\nend\n", "the gateway runs an older release"),
        (r#"{"result":{"sess"#, "has closed the connection"),
        ("[]\n", "has no result"),
        ("{\"result\":{}}\n", "has no sessions"),
    ] {
        let listener = listener.try_clone().unwrap();
        let gateway = std::thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            let mut request = String::new();
            BufReader::new(&stream).read_line(&mut request).unwrap();
            stream.write_all(reply.as_bytes()).unwrap();
            request
        });
        refused(&venue, &["mock.sock", "status", "CLIENT"], cause);
        // An older gateway refuses every request that has no tab and is not one of its command words.
        let request = gateway.join().unwrap();
        assert!(request.starts_with('{') && !request.contains('\t'), "{request}");
    }
}

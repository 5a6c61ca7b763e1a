//! `spinfix ctl` against `spinfix run`.

use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::process::{Process, spinfix};
use crate::venue::Venue;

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
fn an_operator_sees_a_session_takes_it_down_and_sets_its_numbers() {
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
fn a_reload_reads_the_file_again_also_after_a_kill_has_left_the_socket_behind() {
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
fn a_toml_file_with_relative_paths_reloads_and_is_steered_without_its_secrets() {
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
fn a_store_that_is_deeper_than_a_socket_address_can_say_has_its_socket_too() {
    let venue = Venue::new("FIX.4.4");
    venue.write("venue.cfg", &venue.settings().replace("=store", &format!("={}", "deep/".repeat(40))));
    let _running = venue.open(&[]);
    assert_eq!(session(&venue)["next_out"], 2);
}

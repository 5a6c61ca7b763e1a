//! When `spinfix run` does not start.

use spinfix_test_support::cli::process::Ended;
use spinfix_test_support::cli::venue::Venue;

#[track_caller]
fn assert_refused(run: &Ended, words: &[&str]) {
    assert_eq!(run.code, Some(1), "{run:?}");
    let error = run.stderr.lines().find(|line| line.starts_with("error: "));
    assert!(error.is_some_and(|error| words.iter().all(|word| error.contains(word))), "{run:?}");
}

#[test]
fn a_second_process_on_the_same_store_is_refused_and_the_first_keeps_trading() {
    let venue = Venue::new("FIX.4.4");
    let (_process, mut client) = venue.open(&[]);
    assert_refused(&venue.command(&["run", "venue.cfg"]), &["store", "in use by another gateway"]);
    client.send_order("A");
    client.expect("35=8|34=2|11=A");
}

#[test]
fn a_core_that_does_not_exist_is_refused_for_the_loop() {
    let venue = Venue::new("FIX.4.4");
    let config = "[gateway]\ncore = 1023\n[[session]]\nrole = 'acceptor'\nbegin_string = 'FIX.4.4'\n\
                  sender_comp_id = 'VENUE'\ntarget_comp_id = 'CLIENT'\n\
                  socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\n";
    venue.write("venue.toml", config);
    assert_refused(&venue.command(&["run", "venue.toml"]), &["core 1023", "does not exist"]);
}

#[test]
fn a_core_that_does_not_exist_is_refused_for_the_strategy() {
    let run = Venue::new("FIX.4.4").command(&["run", "venue.cfg", "--strategy-core", "99999"]);
    assert_refused(&run, &["core 99999", "does not exist"]);
}

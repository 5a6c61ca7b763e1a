//! Stopping `spinfix run`.

use rustix::process::Signal;
use spinfix_test_support::cli::venue::Venue;

#[test]
fn sigint_logs_the_peer_out_and_exits_with_0() {
    stop_with(Signal::INT);
}

#[test]
fn sigterm_logs_the_peer_out_and_exits_with_0() {
    stop_with(Signal::TERM);
}

fn stop_with(signal: Signal) {
    let venue = Venue::new("FIX.4.4");
    let (process, mut client) = venue.open(&[]);
    process.signal(signal);
    client.expect("35=5|34=2");
    client.send("5", "");
    client.expect_close();
    drop(client);
    let ended = process.finish();
    assert_eq!(ended.code, Some(0), "{ended:?}");
}

#[test]
fn a_repeated_signal_does_not_cut_the_logout_short() {
    let venue = Venue::new("FIX.4.4");
    let (mut process, mut client) = venue.open(&[]);
    process.signal(Signal::TERM);
    client.expect("35=5|34=2");
    process.signal(Signal::TERM);
    process.wait_for("already stopping");
    client.send("5", "");
    client.expect_close();
    drop(client);
    assert_eq!(process.finish().code, Some(0));
}

#[test]
fn a_signal_after_the_first_second_ends_the_process() {
    let venue = Venue::new("FIX.4.4");
    let (process, mut client) = venue.open(&[]);
    process.signal(Signal::TERM);
    client.expect("35=5|34=2");
    // This sleep is part of the test: a second signal ends the process only after one second.
    std::thread::sleep(std::time::Duration::from_secs(1));
    process.signal(Signal::INT);
    assert_eq!(process.finish().code, Some(130));
}

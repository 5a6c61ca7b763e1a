//! Stopping `spinfix run`.

use rustix::process::Signal;

use crate::venue::Venue;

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

//! What survives `kill -9`.

use rustix::process::Signal;
use spinfix_test_support::cli::venue::Venue;

const CHANGED_BY_A_RESEND: &[u32] = &[9, 10, 43, 52, 122];

#[test]
fn numbers_and_messages_survive_a_kill_with_rings() {
    kill_and_resume(&[]);
}

#[test]
fn numbers_and_messages_survive_a_kill_inline() {
    kill_and_resume(&["--inline"]);
}

fn kill_and_resume(options: &[&str]) {
    let venue = Venue::new("FIX.4.4");
    let (process, mut client) = venue.open(options);
    client.send_order("A");
    let fill = client.expect("35=8|34=2|11=A");
    process.signal(Signal::KILL);
    assert_eq!(process.finish().code, None);

    let next_seq_num = client.next_seq_num;
    let (_process, mut client) = venue.start(options);
    client.next_seq_num = next_seq_num;
    assert_eq!(client.log_on().get(34), Some("3"));

    // If the inbound number had been lost, a ResendRequest would come first.
    client.send_order("B");
    let mut next = client.expect("35=8|34=4");
    // If the kill lands between the fill and the order's acknowledgement, the fill is correctly repeated.
    if next.has("11=A|97=Y") {
        assert_eq!((next.get(37), next.get(17)), (fill.get(37), fill.get(17)));
        next = client.expect("35=8|34=5");
    }
    assert!(next.has("11=B") && next.get(17) != fill.get(17), "{next:?} after {fill:?}");

    client.send("2", "7=2|16=2|");
    let copy = client.expect("35=8|34=2|43=Y");
    assert_eq!(copy.without(CHANGED_BY_A_RESEND), fill.without(CHANGED_BY_A_RESEND));
    assert_eq!(copy.get(122), fill.get(52));
}

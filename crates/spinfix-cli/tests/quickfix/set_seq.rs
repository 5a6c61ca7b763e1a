//! `spinfix journal set-seq`, which transfers the sequence numbers from any other kind of store.

use jiff::{Timestamp, ToSpan};
use spinfix_test_support::cli::process::Ended;
use spinfix_test_support::cli::venue::Venue;

fn set_seq(venue: &Venue, arguments: &[&str]) -> Ended {
    venue.command(&[&["journal", "set-seq", "venue.cfg"], arguments].concat())
}

#[test]
fn numbers_are_set_before_the_first_start_and_cancel_the_reset_that_was_due() {
    let venue = Venue::new("FIX.4.4");
    let start = (Timestamp::now() - 2.hours()).strftime("%H:%M:%S");
    venue.write("venue.cfg", &format!("{}StartTime={start}\nEndTime={start}\n", venue.settings()));
    let set = set_seq(&venue, &["CLIENT", "--next-in", "40", "--next-out", "70"]);
    assert!(set.code == Some(0) && set.stderr.is_empty(), "{set:?}");
    let (_gateway, mut client) = venue.start(&[]);
    client.next_seq_num = 40;
    assert!(client.log_on().has("34=70"));
    client.send_order("A");
    client.expect("35=8|34=71");
}

#[test]
fn a_higher_number_keeps_what_can_be_resent_and_a_lower_one_does_not() {
    let venue = Venue::new("FIX.4.4");
    let (gateway, mut client) = venue.open(&[]);
    client.send_order("A");
    client.expect("35=8|34=2");
    assert!(set_seq(&venue, &["CLIENT", "--next-out", "9"]).stderr.contains("a gateway is running"));
    drop(client);
    gateway.stop();

    for (next_in, next_out, answer) in [(3, "9", "35=8|34=2|11=A"), (5, "4", "35=4|34=2")] {
        assert_eq!(set_seq(&venue, &["FIX.4.4:VENUE->CLIENT", "--next-out", next_out]).code, Some(0));
        let (gateway, mut client) = venue.start(&[]);
        client.next_seq_num = next_in;
        assert_eq!(client.log_on().get(34), Some(next_out));
        client.send("2", "7=2|16=2|");
        client.expect(answer);
        drop(client);
        gateway.stop();
    }
}

#[test]
fn set_seq_cancels_a_reset_that_the_peer_has_not_been_told_of() {
    let venue = Venue::new("FIX.4.4");
    let (mut gateway, mut client) = venue.open(&[]);
    client.send("5", "");
    client.expect("35=5");
    drop(client);
    gateway.wait_for("disconnected");
    assert_eq!(venue.command(&["ctl", "venue.cfg", "reset", "CLIENT"]).code, Some(0));
    gateway.stop();

    let set = set_seq(&venue, &["CLIENT", "--next-in", "1"]);
    assert!(set.stdout.contains("inbound 1 (was 1), outbound 1 (was 1)"), "{set:?}");
    let (_gateway, mut client) = venue.start(&[]);
    client.next_seq_num = 3;
    assert_eq!(client.log_on().get(141), None);
    client.expect("35=2|7=1");
}

#[test]
fn bad_arguments_change_nothing_and_a_closed_schedule_gets_a_warning() {
    let venue = Venue::new("FIX.4.4");
    let cases: [(&[&str], _); 4] = [
        (&["CLIENT"], "--next-in"),
        (&["CLIENT", "--next-in", "0"], "the least is 1"),
        (&["CLIENT", "--next-out", "9999999999999999"], "16 digits"),
        (&["NOBODY", "--next-in", "2"], "there is no session NOBODY"),
    ];
    for (arguments, words) in cases {
        let ended = set_seq(&venue, arguments);
        assert!(ended.code != Some(0) && ended.stderr.contains(words), "{ended:?}");
    }
    assert!(!venue.path().join("store").exists());
    assert!(venue.command(&["journal", "dump", "venue.cfg"]).stderr.contains("has a journal yet"));

    let [start, end] = [2, 3].map(|hours| (Timestamp::now() + hours.hours()).strftime("%H:%M:%S"));
    venue.write("venue.cfg", &format!("{}StartTime={start}\nEndTime={end}\n", venue.settings()));
    assert!(set_seq(&venue, &["CLIENT", "--next-in", "2"]).stderr.contains("resets both numbers"));
}

#[test]
fn a_journal_command_reports_every_error_of_its_configuration() {
    let venue = Venue::new("FIX.4.4");
    venue.write("venue.cfg", &format!("{}MaxLatency=little\nLogonTimeout=soon\n", venue.settings()));
    let others = ["import", "verify"].map(|name| venue.command(&["journal", name, "venue.cfg"]));
    for ended in others.into_iter().chain([set_seq(&venue, &["CLIENT", "--next-in", "4"])]) {
        assert!(ended.stderr.contains("MaxLatency") && ended.stderr.contains("LogonTimeout"), "{ended:?}");
    }
}

//! A gateway that needs segments which are no longer mapped.

use std::fs;

use spinfix_test_support::cli::client::Client;
use spinfix_test_support::cli::process::{Process, spinfix};
use spinfix_test_support::cli::venue::Venue;

use crate::store::{RUN, SESSION, VenueJournal, connect};

/// This many messages fill more than 50 segments.
const MESSAGES: u64 = 2000;

fn venue() -> Venue {
    Venue::with_keys("FileStoreSegmentSize=64KiB").with_history(MESSAGES, 1000, 64 << 10)
}

fn log_on(venue: &Venue) -> (Process, Client) {
    let mut process = Process::start(spinfix(venue.path(), RUN));
    let mut client = connect(process.address());
    client.log_on();
    (process, client)
}

#[test]
fn scattered_requests_in_one_write_each_get_their_own_message() {
    let venue = venue();
    let (process, mut client) = log_on(&venue);
    let asked: Vec<_> = (1..=200).map(|step| step * 733 % MESSAGES + 1).collect();
    let requests = asked.iter().map(|seq_num| client.next_frame("2", &format!("7={seq_num}|16={seq_num}|")));
    let bytes: Vec<_> = requests.flat_map(|frame| frame.bytes().to_vec()).collect();
    client.write(&bytes).unwrap();
    asked.iter().for_each(|seq_num| _ = client.expect(&format!("35=8|34={seq_num}|43=Y")));
    client.send("3", "45=5|");
    client.send("1", "112=END|");
    client.expect("35=0|112=END");
    let mappings = fs::read_to_string(format!("/proc/{}/maps", process.id())).unwrap();
    assert!(mappings.matches(SESSION).count() < 10, "{mappings}");
}

#[test]
fn a_resend_that_meets_damage_ends_in_a_logout_and_not_in_a_gap_fill() {
    let venue = venue();
    venue.edit(3, |bytes| bytes[20_000] ^= 1);
    let (mut process, mut client) = log_on(&venue);
    client.send("2", "7=1|16=0|");
    let mut frames = std::iter::from_fn(|| client.receive());
    let ending =
        (1..).zip(&mut frames).find(|(seq_num, frame)| !frame.has(&format!("35=8|34={seq_num}|43=Y")));
    let (resent, logout) = ending.unwrap();
    assert!(resent > 50 && logout.has("35=5"), "{resent} {logout:?}");
    process.wait_for("0000000003.journal is damaged at byte");
}

#[test]
fn a_reject_of_a_message_in_a_damaged_segment_does_not_block_the_session() {
    let venue = venue();
    venue.edit(2, |bytes| bytes[20_000] ^= 1);
    let (_process, mut client) = log_on(&venue);
    client.send("3", "45=60|");
    client.send("1", "112=END|");
    client.expect("35=0|112=END");
}

//! The system calls of each sync mode, and which messages wait for them.

use std::fs;

use spinfix_test_support::cli::client::Client;
use spinfix_test_support::cli::venue::Venue;

use crate::store::{RUN, VenueJournal, connect};
use crate::traced::Traced;

const SYNCS: &str = "msync,fsync,fdatasync";

/// The offset that the first segment's header records as synced.
fn synced_mark(venue: &Venue) -> usize {
    u32::from_le_bytes(fs::read(venue.segment(1)).unwrap()[32..36].try_into().unwrap()) as usize
}

/// How many bytes from the start of the first segment the traced calls have synced, without a gap.
fn synced_by(lines: &[String]) -> usize {
    let range = |line: &String| {
        let (address, rest) = line.split_once("msync(0x")?.1.split_once(", ")?;
        let address = usize::from_str_radix(address, 16).ok()?;
        let len = rest.split_once(", MS_SYNC")?.0;
        Some((address, address + len.parse::<usize>().ok()?))
    };
    let ranges: Vec<_> = lines.iter().filter_map(range).collect();
    let start = ranges.first().map_or(0, |range| range.0);
    ranges.iter().fold(start, |end, range| if range.0 <= end { end.max(range.1) } else { end }) - start
}

/// Logs on and trades through outbound message 20, and calls `on_answer` with each number as it arrives.
fn trade(client: &mut Client, on_answer: impl Fn(u64)) {
    client.log_on();
    on_answer(1);
    for seq_num in 2..=20 {
        client.send_order(&format!("O{seq_num}"));
        client.expect(&format!("35=8|34={seq_num}"));
        on_answer(seq_num);
    }
}

fn expect_each_answer_to_be_synced(venue: &Venue, client: &mut Client) {
    trade(client, |seq_num| assert!(synced_mark(venue) >= venue.end_of_sent(seq_num), "{seq_num}"));
}

#[test]
fn with_sync_on_each_answer_is_marked_as_synced_when_it_arrives() {
    let venue = Venue::with_keys("FileStoreSync=Y");
    let (_gateway, mut client) = venue.start(&[]);
    expect_each_answer_to_be_synced(&venue, &mut client);
}

#[test]
#[ignore = "needs strace"]
fn with_sync_on_every_answer_waits_for_a_slow_disk() {
    let venue = Venue::with_keys("FileStoreSync=Y");
    let mut gateway = Traced::start(venue.path(), "msync", "delay_enter=20ms", RUN);
    expect_each_answer_to_be_synced(&venue, &mut connect(gateway.address().unwrap()));
    gateway.stop();
    assert!(synced_by(&gateway.seen) >= venue.end_of_sent(20), "{:#?}", gateway.seen);
}

#[test]
#[ignore = "needs strace"]
fn with_sync_on_nothing_is_sent_or_delivered_once_a_sync_has_failed() {
    // The three syncs are for the Logon response, the order and its report.
    for failing in 1..=3 {
        let venue = Venue::with_keys("FileStoreSync=Y");
        let mut gateway = Traced::start(venue.path(), "msync", &format!("error=EIO:when={failing}"), RUN);
        let mut client = connect(gateway.address().unwrap());
        client.send("A", "98=0|108=600|");
        if failing > 1 {
            client.expect("35=A");
            client.send_order("O");
        }
        client.expect_close();
        let dump = venue.command(&["journal", "dump", "store"]);
        assert_eq!(dump.stdout.contains("|35=8|"), failing == 3, "{failing}: {}", dump.stdout);
    }
}

#[test]
#[ignore = "needs strace"]
fn an_interval_syncs_all_that_was_written_without_being_asked() {
    let venue = Venue::with_keys("FileStoreSyncInterval=0.02");
    let mut gateway = Traced::start(venue.path(), "msync", "", RUN);
    let mut client = connect(gateway.address().unwrap());
    trade(&mut client, |_| ());
    let end = venue.end_of_sent(20);
    while synced_by(&gateway.seen) < end {
        gateway.next_line().unwrap();
    }
}

#[test]
#[ignore = "needs strace"]
fn a_long_interval_syncs_at_shutdown_and_the_default_never_syncs() {
    for (keys, syncs) in [("FileStoreSyncInterval=3600", true), ("", false)] {
        let venue = Venue::with_keys(keys);
        let mut gateway = Traced::start(venue.path(), SYNCS, "", RUN);
        trade(&mut connect(gateway.address().unwrap()), |_| assert_eq!(synced_mark(&venue), 0));
        gateway.stop();
        assert_eq!(synced_by(&gateway.seen) >= venue.end_of_sent(20), syncs, "{:#?}", gateway.seen);
        assert_eq!(gateway.seen.iter().any(|line| line.contains("sync(")), syncs, "{:#?}", gateway.seen);
    }
}

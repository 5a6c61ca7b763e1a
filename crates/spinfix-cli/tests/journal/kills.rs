//! A repair and a recovery, killed at each system call that changes a file.

use std::fs;

use spinfix_test_support::cli::venue::Venue;

use crate::store::{RUN, SESSION, VenueJournal};
use crate::traced::Traced;

const REPAIR: &[&str] = &["journal", "repair", "store"];
/// With `?`, strace ignores a system call that the architecture lacks.
const CHANGES: [&str; 7] =
    ["?mkdir,mkdirat", "write", "fsync", "linkat", "?rename,?renameat", "renameat2", "?unlink,unlinkat"];

/// 500 messages in four segments.
fn venue() -> Venue {
    Venue::with_keys("").with_history(500, 150, 64 << 10)
}

/// For each kind of system call, has `survives` kill the process at the first such call, then at the second, and so
/// on, until the process finishes without being killed.
fn at_every_change(survives: impl Fn(&str, &str) -> bool) {
    let kills = |calls| (1..).take_while(|nth| !survives(calls, &format!("signal=KILL:when={nth}"))).count();
    assert!(CHANGES.into_iter().map(kills).sum::<usize>() >= 10);
}

fn expect_resend(venue: &Venue, gap_fill: &str, is_resent: impl Fn(u64) -> bool) {
    let (_gateway, mut client) = venue.start(&[]);
    assert_eq!(client.log_on().get(34), Some("501"));
    client.send("2", "7=1|16=500|");
    for seq_num in 1..=500 {
        if is_resent(seq_num) {
            client.expect(&format!("35=8|34={seq_num}|43=Y"));
        } else if is_resent(seq_num - 1) {
            client.expect(&format!("35=4|34={seq_num}|{gap_fill}"));
        }
    }
}

fn after_power_loss() -> Venue {
    let venue = venue();
    let hole = venue.end_of_sent(20).next_multiple_of(8);
    venue.edit(1, |bytes| bytes[hole..hole.next_multiple_of(4096) + 4096].fill(0));
    venue
}

#[test]
fn after_power_loss_a_gateway_resends_what_came_before_and_gap_fills_the_rest() {
    expect_resend(&after_power_loss(), "36=501", |seq_num| seq_num <= 20);
}

#[test]
#[ignore = "needs strace"]
fn a_recovery_that_is_killed_anywhere_gives_the_same_result() {
    at_every_change(|calls, fault| {
        let venue = after_power_loss();
        let survived = Traced::start(venue.path(), calls, fault, RUN).address().is_some();
        expect_resend(&venue, "36=501", |seq_num| seq_num <= 20);
        let files = fs::read_dir(venue.path().join(SESSION)).unwrap().map(|entry| entry.unwrap().path());
        let torn = files.filter(|path| path.to_string_lossy().contains(".torn"));
        let saved: String =
            torn.map(|path| String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned()).collect();
        assert!(
            (60..=500).step_by(20).all(|seq_num| saved.contains(&format!("\x0134={seq_num}\x01"))),
            "{calls} {fault}"
        );
        survived
    });
}

#[test]
#[ignore = "needs strace"]
fn a_repair_that_is_killed_anywhere_is_finished_by_the_next() {
    at_every_change(|calls, fault| {
        let venue = venue();
        let end = venue.end_of_sent(20);
        venue.edit(1, |bytes| bytes[end - 20] ^= 1);
        let damaged = fs::read(venue.segment(1)).unwrap();
        let survived = Traced::start(venue.path(), calls, fault, REPAIR).succeeds();
        let original = venue.path().join(format!("{SESSION}@original1/0000000001.journal"));
        let was_finished = original.exists();

        let again = venue.command(REPAIR);
        let expected = if was_finished { "nothing to repair" } else { "lost outbound MsgSeqNum 20:" };
        assert!(again.code == Some(0) && again.stdout.contains(expected), "{calls} {fault}: {again:#?}");
        assert!(fs::read(original).unwrap() == damaged, "{calls} {fault}");
        expect_resend(&venue, "36=21", |seq_num| seq_num != 20);
        survived
    });
}

//! Holes: pages that never reached the disk, although later pages did.

use std::fs;

use spinfix_journal::*;
use tempfile::TempDir;

use crate::support::*;

fn lose_page(folder: &TempDir, page: usize) {
    edit(&segment(folder, 1), |bytes| bytes[page * 4096..][..4096].fill(0));
}

/// A closed journal of 50 messages, which end in page 1, followed by the records that `append_more` appends.
fn fifty_messages_and(append_more: impl FnOnce(&mut TestJournal)) -> TempDir {
    let folder = TempDir::new().unwrap();
    let mut journal = open(&folder);
    journal.send(50, "a");
    append_more(&mut journal);
    folder
}

#[test]
fn after_any_lost_page_all_earlier_records_remain_and_no_number_is_reused() {
    for page in 0..4 {
        let (folder, first) = written(150, SyncMode::None);
        lose_page(&folder, page);
        let kept = (page * 4096).saturating_sub(first) as u64 / 128;
        for torn_files in [1, 0] {
            let mut journal = open(&folder);
            assert_eq!(
                (journal.state().next_out, journal.recovered.torn_files.len()),
                (151, torn_files),
                "page {page}"
            );
            assert!(journal.next_id > 150);
            assert!(
                (1..=150)
                    .all(|seq_num| journal.sent(seq_num) == (seq_num <= kept).then(|| frame("a", seq_num)))
            );
        }
        assert_eq!(damage(folder.path()), []);
    }
}

#[test]
fn everything_after_the_hole_is_saved_in_torn_files() {
    let (folder, _) = written(1000, SyncMode::None);
    lose_page(&folder, 2);
    let journal = open(&folder);
    let saved: Vec<u8> =
        journal.recovered.torn_files.iter().flat_map(|tear| fs::read(&tear.saved_as).unwrap()).collect();
    let saved = String::from_utf8_lossy(&saved);
    assert!((96..=1000).all(|seq_num| saved.contains(&format!("a {seq_num:06} "))));
    assert_eq!(journal.state().next_out, 1001);
}

#[test]
fn numbers_are_skipped_when_no_message_after_the_hole_shows_them() {
    // After the hole there are only acknowledgements, or only the end of one record.
    for (sends, acknowledgements) in [(40, 100), (45, 0)] {
        let folder = fifty_messages_and(|journal| {
            journal.send(sends, "a");
            (0..acknowledgements).for_each(|_| _ = journal.append(Record::Acknowledged { id: 0 }));
        });
        lose_page(&folder, 2);
        let mut journal = open(&folder);
        assert!((51 + sends..200).contains(&journal.state().next_out), "{:?}", journal.state());
        assert_eq!(journal.sent(62), Some(frame("a", 62)));
    }
}

#[test]
fn a_reset_in_or_after_the_hole_is_repeated() {
    // The new sequence ends at a lower or at a higher number than the old sequence.
    for (before_reset, after_reset, period) in
        [(20, 40, 0), (20, 150, 0), (60, 5, 9), (60, 300, 9), (20, 900, 9)]
    {
        let folder = fifty_messages_and(|journal| {
            journal.append(Record::Consumed { next_in: 70, frame: b"" });
            journal.send(before_reset, "a");
            journal.reset(9);
            journal.send(after_reset, "b");
            journal.receive();
        });
        lose_page(&folder, 2);
        let mut journal = open(&folder);
        let state = journal.state();
        assert_eq!((state.next_in, state.next_out, state.period), (1, after_reset + 1, period));
        assert!((1..=after_reset).all(|seq_num| journal.sent(seq_num).is_none()));
    }
}

#[test]
fn inbound_messages_after_the_hole_are_requested_again() {
    let folder = fifty_messages_and(|journal| {
        journal.receive();
        journal.send(60, "a");
        journal.receive();
    });
    lose_page(&folder, 2);
    let journal = open(&folder);
    assert_eq!((journal.state().next_in, journal.state().last_received), (2, 51));
}

#[test]
fn a_queued_send_stays_queued_only_if_it_cannot_have_been_sent() {
    for (mode, first_queued) in [(SyncMode::None, 52), (SyncMode::Always, 51)] {
        let folder = fifty_messages_and(|journal| {
            let [queued_id, _] = [journal.queue(), journal.queue()];
            journal.send(60, "a");
            journal.append(Record::Sent(Sent { seq_num: 111, queued_id, ..Sent::default() }));
        });
        lose_page(&folder, 2);
        let journal = try_open(folder.path(), mode).unwrap();
        assert_eq!(journal.recovered.queued.as_ref().unwrap().entry().unwrap().id, first_queued);
        assert_eq!(journal.state().next_out, 112);
    }
}

#[test]
fn an_unsynced_reset_is_discarded_if_sends_wait_for_the_sync() {
    let folder = fifty_messages_and(|journal| {
        journal.send(60, "a");
        journal.reset(0);
        journal.send(1, "b");
    });
    lose_page(&folder, 2);
    let mut journal = try_open(folder.path(), SyncMode::Always).unwrap();
    assert_eq!((journal.state().next_out, journal.sent(1)), (63, Some(frame("a", 1))));
}

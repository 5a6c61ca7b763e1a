//! Finding damage, and saving the valid records.

use std::fs;
use std::thread;

use spinfix_journal::*;

use crate::support::*;

/// Where the record of a message starts in the first segment.
fn offset_of(seq_num: usize) -> usize {
    64 + 104 + (seq_num - 1) * 128
}

#[test]
fn only_the_damaged_messages_are_lost_and_the_original_is_kept() {
    let (store, folder) = session(1000, SyncMode::None);
    fs::write(folder.path().join("password"), "changed").unwrap();
    edit(&segment(&folder, 1), |bytes| {
        [10, 200].into_iter().for_each(|lost| bytes[offset_of(lost) + 60] ^= 1)
    });
    let before = files(folder.path());
    let offsets: Vec<_> = damage(folder.path()).into_iter().map(|damage| damage.offset).collect();
    assert_eq!(offsets, [offset_of(10), offset_of(200)]);

    let Repaired { original, losses } = repair(folder.path()).unwrap().unwrap();
    assert_eq!((losses.kept, losses.sent, losses.may_hide_reset), (998, vec![10..11, 200..201], false));
    assert!(files(&original) == before);
    assert_eq!(fs::read(folder.path().join("password")).unwrap(), b"changed");
    assert_eq!(session_folders(store.path()).unwrap(), [folder.path()]);
    assert!(repair(folder.path()).unwrap().is_none());
    let mut journal = open(&folder);
    assert_eq!(journal.state().next_out, 1001);
    for seq_num in (1..=1000).chain((1..=1000).rev()) {
        assert_eq!(journal.sent(seq_num), (seq_num != 10 && seq_num != 200).then(|| frame("a", seq_num)));
    }
}

#[test]
fn numbers_that_a_lost_end_may_have_used_are_skipped() {
    let (_store, folder) = session(100, SyncMode::Always);
    edit(&segment(&folder, 1), |bytes| bytes[offset_of(91)..].fill(0));
    let losses = repair(folder.path()).unwrap().unwrap().losses;
    assert!(losses.skipped.start == 91 && losses.skipped.end > 100, "{losses:?}");
    let mut journal = try_open(folder.path(), SyncMode::Always).unwrap();
    assert_eq!((journal.state().next_out, journal.sent(90)), (losses.skipped.end, None));
    assert!(losses.may_hide_reset);
}

#[test]
fn a_torn_tail_after_damage_skips_its_number_and_earlier_messages_are_still_resent() {
    let (_store, folder) = session(100, SyncMode::None);
    edit(&segment(&folder, 1), |bytes| {
        [50, 100].into_iter().for_each(|lost| bytes[offset_of(lost) + 60] ^= 1)
    });
    repair(folder.path()).unwrap().unwrap();
    let mut journal = open(&folder);
    assert!(journal.state().next_out > 100);
    assert!([1, 99].into_iter().all(|seq_num| journal.sent(seq_num) == Some(frame("a", seq_num))));
}

#[test]
fn a_lost_end_of_unknown_length_is_reported() {
    let (_store, folder) = session(700, SyncMode::None);
    (2..9).for_each(|number| _ = fs::remove_file(segment(&folder, number)));
    assert!(repair(folder.path()).unwrap().unwrap().losses.end_is_unknown);
}

#[test]
fn a_lost_start_with_no_later_outbound_number_is_reported_as_an_unknown_end() {
    let (_store, folder) = session(200, SyncMode::None);
    let mut journal = open(&folder);
    (0..45).for_each(|_| _ = journal.append(Record::Note { bytes: &[1; 1000] }));
    drop(journal);
    fs::remove_file(segment(&folder, 1)).unwrap();
    // Damage the checkpoint, which is the only record that shows that 200 numbers were used.
    edit(&segment(&folder, 2), |bytes| bytes[100] ^= 1);
    let losses = repair(folder.path()).unwrap().unwrap().losses;
    assert!(losses.kept > 0 && losses.end_is_unknown, "{losses:?}");
}

#[test]
fn a_lost_reset_does_not_bring_the_old_sequence_back() {
    // The first surviving message of the new sequence is numbered below, at or above the end of the old sequence.
    for lost_sends in [2, 5, 8] {
        let (_store, folder) = session(5, SyncMode::None);
        let mut journal = open(&folder);
        journal.append(Record::Reset { next_in: 1, next_out: 1, period: 0, origin: None });
        journal.send(10, "b");
        drop(journal);
        edit(&segment(&folder, 1), |bytes| bytes[offset_of(6)..][..48 + lost_sends * 128].fill(0xff));
        assert!(repair(folder.path()).unwrap().unwrap().losses.may_hide_reset);
        let mut journal = open(&folder);
        for seq_num in 1..=10 {
            assert_eq!(journal.sent(seq_num), (seq_num > lost_sends as u64).then(|| frame("b", seq_num)));
        }
    }
}

#[test]
fn after_a_lost_reset_the_old_period_and_inbound_number_are_not_used() {
    let (_store, folder) = session(0, SyncMode::None);
    let mut journal = open(&folder);
    journal.append(Record::Reset { next_in: 50, next_out: 1, period: 1000, origin: None });
    journal.send(5, "a");
    // An operator sets the number, so it does not decrease at this reset.
    journal.reset(2000);
    journal.skip_to(6);
    journal.send(1, "b");
    drop(journal);
    edit(&segment(&folder, 1), |bytes| bytes[offset_of(6) + 48..][..96].fill(0xff));
    assert!(repair(folder.path()).unwrap().unwrap().losses.may_hide_reset);
    let mut journal = open(&folder);
    let State { next_in, next_out, period, .. } = journal.state();
    assert_eq!((next_in, next_out, period), (1, 7, 0));
    assert_eq!((journal.sent(5), journal.sent(6)), (None, Some(frame("b", 6))));
}

#[test]
fn neither_a_large_loss_nor_numbers_set_by_an_operator_look_like_a_reset() {
    let (_store, folder) = session(20, SyncMode::None);
    let mut journal = open(&folder);
    journal.skip_to(5000);
    journal.append(Record::Consumed { next_in: 9000, frame: b"" });
    journal.append(Record::Consumed { next_in: 3, frame: b"" });
    drop(journal);
    edit(&segment(&folder, 1), |bytes| bytes[offset_of(3)..offset_of(21)].fill(0xff));
    let losses = repair(folder.path()).unwrap().unwrap().losses;
    assert_eq!((losses.may_hide_reset, losses.received), (false, vec![]));
    let mut journal = open(&folder);
    assert_eq!((journal.state().next_in, journal.state().next_out), (3, 5000));
    assert_eq!((journal.sent(2), journal.sent(3)), (Some(frame("a", 2)), None));
}

#[test]
fn what_a_repair_wrote_counts_as_synced() {
    let (_store, folder) = session(200, SyncMode::None);
    edit(&segment(&folder, 1), |bytes| bytes[1000] ^= 1);
    repair(folder.path()).unwrap().unwrap();
    edit(&segment(&folder, 1), |bytes| bytes[8192..12288].fill(0));
    assert!(matches!(try_open(folder.path(), SyncMode::None), Err(OpenError::Damaged { .. })));
}

#[test]
fn lost_inbound_messages_and_possible_duplicate_sends_are_reported() {
    let (_store, folder) = session(0, SyncMode::None);
    let mut journal = open(&folder);
    let queued_id = journal.append(Record::Queued { token: 1, msg_type: [0; 8], body: b"" });
    journal.append(Record::Sent(Sent { seq_num: 1, queued_id, ..Sent::default() }));
    (1..=2).for_each(|seq_num| _ = journal.append(Record::Received { seq_num, frame: b"" }));
    drop(journal);
    edit(&segment(&folder, 1), |bytes| bytes[offset_of(1) + 48..][..48 + 32].fill(0xff));
    let losses = repair(folder.path()).unwrap().unwrap().losses;
    assert_eq!((losses.received.first(), losses.may_send_again), (Some(&(1..2)), true));
    assert_eq!((losses.state.next_in, losses.state.next_out), (3, 2));
}

#[test]
fn the_draft_of_an_interrupted_repair_is_neither_used_nor_removed() {
    let (store, folder) = session(20, SyncMode::None);
    let draft = std::path::PathBuf::from(format!("{}@draft1", folder.path().display()));
    fs::create_dir(&draft).unwrap();
    fs::write(draft.join("0000000001.journal"), "half").unwrap();
    edit(&segment(&folder, 1), |bytes| bytes[1000] ^= 1);
    assert_eq!(session_folders(store.path()).unwrap(), [folder.path()]);
    assert_eq!(repair(folder.path()).unwrap().unwrap().losses.kept, 19);
    assert_eq!(fs::read(draft.join("0000000001.journal")).unwrap(), b"half");
}

#[test]
fn a_journal_that_is_being_written_shows_no_damage_and_no_gap() {
    let (_store, folder) = session(0, SyncMode::None);
    let mut journal = open(&folder);
    assert!(matches!(repair(folder.path()), Err(OpenError::Locked { .. })));
    for round in 0..30 {
        thread::scope(|scope| {
            scope.spawn(|| {
                let mut next = 1;
                let visit = |finding: Finding<'_>| {
                    match finding {
                        Finding::Record { entry: Entry { record: Record::Sent(sent), .. }, .. } => {
                            assert_eq!(sent.seq_num, next);
                            next += 1;
                        }
                        Finding::Damage(damage) => panic!("{damage:?}"),
                        _ => {}
                    }
                    Ok::<_, OpenError>(())
                };
                scan(folder.path(), visit).unwrap();
                assert!(next > round * 500);
            });
            journal.send(500, "a");
        });
    }
}

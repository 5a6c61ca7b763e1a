//! Writing and reopening a journal, also after a crash or a disk fault.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use spinfix_journal::*;
use tempfile::TempDir;

use crate::support::*;

#[test]
fn any_message_is_found_by_number_across_segments_and_restarts() {
    let (folder, _) = written(2000, SyncMode::None);
    let mut journal = open(&folder);
    journal.send(1000, "a");
    assert!(segment(&folder, 5).exists());
    for seq_num in (1..=3000).chain((1..=3000).rev().step_by(37)) {
        assert_eq!(journal.sent(seq_num), Some(frame("a", seq_num)));
    }
    assert_eq!((journal.sent(0), journal.sent(3001)), (None, None));
}

#[test]
fn a_message_is_found_among_many_other_records() {
    let folder = TempDir::new().unwrap();
    let mut journal = open(&folder);
    for next_in in 0..20_000 {
        journal.append(Record::Consumed { next_in, frame: b"" });
        journal.send(u64::from(next_in % 4999 == 0), "a");
    }
    assert!((1..=5).all(|seq_num| journal.sent(seq_num) == Some(frame("a", seq_num))));
}

#[test]
fn messages_are_found_on_both_sides_of_numbers_that_an_operator_skipped() {
    let (folder, _) = written(400, SyncMode::None);
    let mut journal = open(&folder);
    for next_out in [1000, 1 << 40] {
        journal.skip_to(next_out);
        journal.append(Record::Consumed { next_in: 5000 - next_out % 4999, frame: b"" });
        journal.send(400, "a");
    }
    let state = journal.state();
    let far = 1 << 40;
    for mut journal in [Some(journal), None].into_iter().map(|live| live.unwrap_or_else(|| open(&folder))) {
        assert_eq!(journal.state(), state);
        let asked = (1..1500).chain(far - 9..far + 409);
        for seq_num in asked.clone().chain(asked.rev()) {
            let was_sent = [1, 1000, far].iter().any(|first| (*first..first + 400).contains(&seq_num));
            assert_eq!(journal.sent(seq_num), was_sent.then(|| frame("a", seq_num)), "{seq_num}");
        }
    }
    assert_eq!(damage(folder.path()), []);
}

#[test]
fn a_number_that_one_sequence_skipped_is_found_in_the_next() {
    let folder = TempDir::new().unwrap();
    let mut journal = open(&folder);
    journal.skip_to(100);
    assert_eq!(journal.sent(2), None);
    journal.reset(0);
    journal.send(3, "b");
    assert_eq!(journal.sent(2), Some(frame("b", 2)));
}

#[test]
fn the_first_checkpoint_has_the_time_of_day_and_does_not_count_as_activity() {
    let now_ns = || std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
    let before = now_ns();
    let (folder, _) = written(0, SyncMode::None);
    let after = now_ns();
    let journal = open(&folder);
    assert!((before..=after).contains(&journal.recovered.journal.sequence_start().entry().unwrap().time_ns));
    assert_eq!(journal.recovered.last_time_ns, 0);
}

#[test]
fn nothing_from_before_a_reset_is_found() {
    let (folder, _) = written(900, SyncMode::None);
    let mut journal = open(&folder);
    assert!(journal.sent(2).is_some());
    journal.append(Record::Reset { next_in: 1, next_out: 1, period: 86_400, origin: None });
    journal.send(400, "b");
    for mut journal in [Some(journal), None].into_iter().map(|live| live.unwrap_or_else(|| open(&folder))) {
        assert!((1..=400).rev().all(|seq_num| journal.sent(seq_num) == Some(frame("b", seq_num))));
        assert_eq!(journal.sent(401), None);
        assert_eq!((journal.state().next_out, journal.state().period), (401, 86_400));
    }
}

#[test]
fn unfinished_work_is_found_again_even_across_a_reset() {
    let folder = TempDir::new().unwrap();
    let mut journal = open(&folder);
    let queued = |body| Record::Queued { token: 9, msg_type: *b"D\0\0\0\0\0\0\0", body };
    let done = journal.append(Record::Received { seq_num: 1, frame: b"done" });
    let open_order = journal.append(Record::Received { seq_num: 2, frame: b"open" });
    let queued_id = journal.append(queued(b"left"));
    journal.append(queued(b"waits"));
    journal.append(Record::Sent(Sent { seq_num: 1, queued_id, ..Sent::default() }));
    journal.append(Record::Acknowledged { id: done });
    journal.append(Record::Redelivered { id: open_order });
    journal.append(Record::Redelivered { id: open_order });
    journal.append(Record::Reset { next_in: 1, next_out: 1, period: 0, origin: None });
    journal.send(1000, "a");
    let state = journal.state();
    let last_id = journal.next_id - 1;
    drop(journal);

    let journal = open(&folder);
    assert_eq!((journal.state(), journal.recovered.last_id, state.redeliveries), (state, last_id, 2));
    let received =
        Entry { id: open_order, time_ns: 7, record: Record::Received { seq_num: 2, frame: b"open" } };
    assert_eq!(journal.recovered.unacknowledged.as_ref().unwrap().entry(), Some(received));
    assert_eq!(journal.recovered.queued.as_ref().unwrap().entry().unwrap().record, queued(b"waits"));
}

#[test]
fn a_message_larger_than_a_segment_gets_a_larger_segment() {
    let folder = TempDir::new().unwrap();
    let large = vec![b'L'; 1 << 20];
    open(&folder).append(Record::Sent(Sent { seq_num: 1, frame: &large, ..Sent::default() }));
    assert_eq!(open(&folder).sent(1), Some(large));
}

#[test]
fn a_file_truncated_at_any_byte_opens_with_all_earlier_records() {
    let (folder, first) = written(3, SyncMode::None);
    let original = fs::read(segment(&folder, 1)).unwrap();
    for len in 0..=first + 3 * 128 {
        fs::write(segment(&folder, 1), &original[..len]).unwrap();
        let mut journal = open(&folder);
        let kept = len.saturating_sub(first) as u64 / 128;
        assert_eq!(journal.state().next_out, kept + 1, "cut at {len}");
        journal.send(1, "b");
        drop(journal);
        assert_eq!(open(&folder).sent(kept + 1), Some(frame("b", kept + 1)), "cut at {len}");
    }
}

#[test]
fn a_record_without_its_first_word_is_a_torn_tail() {
    let (folder, first) = written(3, SyncMode::None);
    edit(&segment(&folder, 1), |bytes| bytes[first + 256..][..8].fill(0));
    let journal = open(&folder);
    assert_eq!((journal.state().next_out, journal.recovered.torn_files.len()), (3, 1));
    drop(journal);
    assert!(open(&folder).recovered.torn_files.is_empty());
}

#[test]
fn any_flipped_bit_in_the_middle_is_reported_with_its_offset() {
    let (folder, first) = written(20, SyncMode::None);
    let original = fs::read(segment(&folder, 1)).unwrap();
    let bad_record = first + 5 * 128;
    for bit in 0..128 * 8 {
        let mut damaged = original.clone();
        damaged[bad_record + bit / 8] ^= 1 << (bit % 8);
        fs::write(segment(&folder, 1), &damaged).unwrap();
        let error = try_open(folder.path(), SyncMode::None).err();
        assert!(
            matches!(error, Some(OpenError::Damaged { offset, .. }) if offset == bad_record),
            "bit {bit}: {error:?}"
        );
        assert_eq!(fs::read(segment(&folder, 1)).unwrap(), damaged);
    }
}

#[test]
fn losing_synced_bytes_is_damage() {
    let (folder, _) = written(100, SyncMode::Interval(Duration::from_secs(3600)));
    edit(&segment(&folder, 1), |bytes| bytes[8192..].fill(0));
    let error = try_open(folder.path(), SyncMode::None).err().unwrap().to_string();
    assert!(
        error.contains("0000000001.journal is damaged at byte 8104: the bytes had been synced to the disk"),
        "{error}"
    );
}

#[test]
fn opening_and_a_scan_report_the_same_damage() {
    type Change = fn(&mut [u8]);
    let synced = SyncMode::Interval(Duration::from_secs(3600));
    let cases: [(SyncMode, Change, &str); 4] = [
        (SyncMode::None, |bytes| bytes[1000] ^= 1, "the journal continues"),
        (synced, |bytes| bytes[1000] ^= 1, "had been synced"),
        (synced, |bytes| bytes[8192..12288].fill(0), "had been synced"),
        (SyncMode::None, give_first_message_an_unknown_kind, "unknown kind"),
    ];
    for (sync, change, expected) in cases {
        let (folder, _) = written(150, sync);
        edit(&segment(&folder, 1), |bytes| change(bytes));
        let Some(OpenError::Damaged { offset, cause, .. }) = try_open(folder.path(), sync).err() else {
            panic!("opening finds no damage where it should say: {expected}");
        };
        assert!(cause.contains(expected), "{cause}");
        let found = damage(folder.path());
        assert_eq!((found.len(), found[0].offset, found[0].cause), (1, offset, cause));
    }
}

fn give_first_message_an_unknown_kind(bytes: &mut [u8]) {
    let record = &mut bytes[168..][..128];
    record[24] = 99;
    let len = u32::from_le_bytes(record[..4].try_into().unwrap());
    let checksum = crc32c::crc32c_append(1 << 24 ^ 168 ^ len << 16, &record[8..]);
    record[4..8].copy_from_slice(&checksum.to_le_bytes());
}

#[test]
fn a_missing_segment_is_damage() {
    let (folder, _) = written(1500, SyncMode::None);
    fs::remove_file(segment(&folder, 2)).unwrap();
    assert!(
        try_open(folder.path(), SyncMode::None).err().unwrap().to_string().contains("0000000002.journal")
    );
}

#[test]
fn a_requested_sync_covers_all_that_was_written() {
    let folder = TempDir::new().unwrap();
    let mut journal = try_open(folder.path(), SyncMode::Always).unwrap();
    journal.send(700, "a");
    assert!(journal.recovered.journal.synced() < journal.recovered.journal.position());
    journal.recovered.journal.request_sync();
    journal.wait_until(|journal| journal.synced() == journal.position());
}

#[test]
fn each_sync_mode_syncs_at_the_right_time() {
    let [due, not_due] = [Duration::ZERO, Duration::from_secs(3600)].map(SyncMode::Interval);
    // Whether the journal is synced without a request, and whether it is synced after it is closed.
    for (mode, expected) in [
        (SyncMode::None, [false, false]),
        (due, [true, true]),
        (not_due, [false, true]),
        (SyncMode::Always, [false, true]),
    ] {
        let folder = TempDir::new().unwrap();
        let mut journal = open_manual(&folder, options(mode));
        journal.send(3, "a");
        journal.run_manager();
        let is_synced = || fs::read(segment(&folder, 1)).unwrap()[32..36] == (168u32 + 3 * 128).to_le_bytes();
        let before_close = is_synced();
        journal.manager.close(journal.recovered.journal);
        assert_eq!([before_close, is_synced()], expected, "{mode:?}");
    }
}

#[test]
fn a_journal_cannot_be_opened_twice() {
    let parent = TempDir::new().unwrap();
    let path = parent.path().join("session");
    let first = try_open(&path, SyncMode::None).unwrap();
    assert!(matches!(try_open(&path, SyncMode::None), Err(OpenError::Locked { .. })));
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!((mode(&path), mode(&path.join("0000000001.journal"))), (0o700, 0o600));
    drop(first);
    assert!(try_open(&path, SyncMode::None).is_ok());
}

#[test]
fn with_syncing_on_a_lost_header_or_last_segment_is_damage() {
    let damages: [fn(&TempDir); 3] = [
        |folder| edit(&segment(folder, 1), |bytes| bytes[..512].fill(0)),
        |folder| edit(&segment(folder, 1), Vec::clear),
        |folder| (2..9).for_each(|number| _ = fs::remove_file(segment(folder, number))),
    ];
    for damage in damages {
        let (folder, _) = written(700, SyncMode::Always);
        damage(&folder);
        assert!(matches!(
            try_open(folder.path(), SyncMode::Always),
            Err(OpenError::Damaged { offset: 0, .. })
        ));
    }
}

#[test]
fn a_file_truncated_inside_its_header_is_repaired() {
    for len in (0..64).step_by(8) {
        let (_store, folder) = session(3, SyncMode::None);
        edit(&segment(&folder, 1), |bytes| bytes.truncate(len));
        assert!(matches!(try_open(folder.path(), SyncMode::Always), Err(OpenError::Damaged { .. })), "{len}");
        assert!(repair(folder.path()).unwrap().is_some(), "{len}");
        try_open(folder.path(), SyncMode::Always).unwrap().send(1, "b");
    }
}

#[test]
fn a_header_that_leaves_no_room_to_write_is_damage() {
    for len in [64, 160, 192, 64 + 104 + 128] {
        let (_store, folder) = session(1, SyncMode::None);
        edit(&segment(&folder, 1), |bytes| {
            bytes.truncate(len);
            bytes[16..24].copy_from_slice(&(len as u64).to_le_bytes());
            let checksum = crc32c::crc32c(&bytes[..28]);
            bytes[28..32].copy_from_slice(&checksum.to_le_bytes());
        });
        assert!(matches!(try_open(folder.path(), SyncMode::None), Err(OpenError::Damaged { .. })), "{len}");
        assert!(repair(folder.path()).unwrap().is_some(), "{len}");
        open(&folder).send(1, "b");
    }
}

#[test]
fn every_file_and_folder_of_a_store_is_private() {
    fn count_private(path: &Path) -> usize {
        assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o077, 0, "{path:?}");
        1 + fs::read_dir(path)
            .into_iter()
            .flatten()
            .map(|entry| count_private(&entry.unwrap().path()))
            .sum::<usize>()
    }
    let parent = TempDir::new().unwrap();
    let path = parent.path().join("store/session");
    try_open(&path, SyncMode::None).unwrap().send(20, "a");
    edit(&path.join("0000000001.journal"), |bytes| bytes[9000] = 1);
    assert_eq!(try_open(&path, SyncMode::None).unwrap().recovered.torn_files.len(), 1);
    edit(&path.join("0000000001.journal"), |bytes| bytes[1000] ^= 1);
    repair(&path).unwrap().unwrap();
    // The store, and two folders that each hold a lock, a segment and a `.torn` file.
    assert!(count_private(&parent.path().join("store")) >= 9);
}

//! Reading segments that are no longer mapped, and the costs that must not grow with a journal's age.

use std::fs;
use std::time::Duration;

use spinfix_journal::*;
use tempfile::TempDir;

use super::reclaiming::{fill_to, resident_kib};
use crate::support::*;

/// Enough messages for 40 segments, of which opening replays fewer than ten.
const MANY: u64 = 12_500;
const HINT: &str = "sequence-start";

fn manual(folder: &TempDir) -> TestJournal {
    open_manual(folder, options(SyncMode::None))
}

/// A closed journal with the records that `write` appends.
fn closed(write: impl FnOnce(&mut TestJournal)) -> TempDir {
    let folder = TempDir::new().unwrap();
    write(&mut manual(&folder));
    folder
}

fn mappings(folder: &TempDir) -> usize {
    let path = folder.path().canonicalize().unwrap();
    fs::read_to_string("/proc/self/maps").unwrap().matches(path.to_str().unwrap()).count()
}

/// Reads a message as the loop does.
fn loaded(journal: &mut TestJournal, seq_num: u64) -> Option<Vec<u8>> {
    if !journal.recovered.journal.is_loaded(seq_num) {
        journal.manager.run_once();
        assert!(journal.recovered.journal.is_loaded(seq_num), "{seq_num}");
    }
    journal.sent(seq_num)
}

/// How many `read` calls this thread has made. Reading a file's checkpoint takes one call.
fn read_calls() -> u64 {
    let counts = fs::read_to_string("/proc/thread-self/io").unwrap();
    counts.lines().find_map(|line| line.strip_prefix("syscr: ")).unwrap().parse().unwrap()
}

#[test]
fn sealed_segments_are_mapped_only_while_they_are_read() {
    let folder = TempDir::new().unwrap();
    let mut journal = manual(&folder);
    journal.send(MANY, "a");
    for mut journal in [Some(journal), None].into_iter().map(|live| live.unwrap_or_else(|| manual(&folder))) {
        journal.run_manager();
        assert!(mappings(&folder) <= 3);
        for seq_num in (1..=MANY).chain((1..=MANY).map(|step| step * 7919 % MANY + 1).take(500)) {
            assert_eq!(loaded(&mut journal, seq_num), Some(frame("a", seq_num)));
            assert!(seq_num % 100 != 0 || mappings(&folder) <= 5);
        }
        journal.recovered.journal.release_segments();
        journal.run_manager();
        assert!(mappings(&folder) <= 2);
    }
}

#[test]
fn the_loop_waits_for_the_manager_and_maps_nothing_itself() {
    let folder = closed(|journal| {
        journal.queue();
        journal.send(MANY, "a");
    });
    let mut journal = manual(&folder);
    let mut cursor = journal.recovered.queued.take().unwrap();
    let mut sent = 0;
    let mut waits = 0;
    let before = mappings(&folder);
    assert!((0..3).all(|_| !journal.recovered.journal.is_loaded(5000)));
    assert_eq!(mappings(&folder), before);

    while let Some(entry) = cursor.entry() {
        if let Record::Sent(message) = entry.record {
            sent += 1;
            assert_eq!(message.seq_num, sent);
        }
        if !cursor.try_advance() {
            assert!(!cursor.try_seek(&mut 10, |entry| entry.record != Record::Seal));
            assert_eq!(cursor.entry().unwrap().record, Record::Seal);
            journal.manager.run_once();
            assert!(cursor.try_advance() && mappings(&folder) <= 5);
            waits += 1;
        }
    }
    assert_eq!((sent, cursor.position()), (MANY, journal.recovered.journal.position()));
    assert!(waits > 20, "{waits}");
}

#[test]
fn readers_at_different_positions_all_make_progress_with_a_threaded_manager() {
    let folder = TempDir::new().unwrap();
    let mut journal = open(&folder);
    let mut cursors = [journal.recovered.journal.end(), journal.recovered.journal.end()];
    journal.send(MANY, "a");
    for seq_num in 1..=MANY {
        journal.send(1, "a");
        let far = MANY - seq_num / 10 * 10 + 1;
        for asked in [seq_num].into_iter().chain((seq_num % 50 == 0).then_some(far)) {
            journal.wait_until(|journal| journal.is_loaded(asked));
            assert_eq!(journal.sent(asked), Some(frame("a", asked)));
        }
        for (cursor, speed) in cursors.iter_mut().zip([1, 2]) {
            let target = seq_num * speed;
            let wanted =
                |entry: &Entry<'_>| matches!(entry.record, Record::Sent(sent) if sent.seq_num == target);
            journal.wait_until(|_| cursor.try_seek(&mut 10, wanted));
        }
    }
}

#[test]
fn a_segment_requested_before_a_reset_is_not_used_for_a_resend() {
    let folder = closed(|journal| journal.send(MANY, "a"));
    let mut journal = manual(&folder);
    assert!(!journal.recovered.journal.is_loaded(2000));
    journal.reset(0);
    journal.manager.run_once();
    journal.send(5000, "b");
    assert!((1..=5000).rev().all(|seq_num| loaded(&mut journal, seq_num) == Some(frame("b", seq_num))));
}

#[test]
fn scattered_searches_read_few_checkpoints() {
    let folder = closed(|journal| journal.send(MANY, "a"));
    let mut journal = manual(&folder);
    journal.run_manager();
    let before = read_calls();
    assert!(loaded(&mut journal, 5000).is_some());
    assert!(read_calls() - before < 16);
    assert!((1..=1000).all(|step| loaded(&mut journal, step * 7919 % MANY + 1).is_some()));
    assert!(read_calls() - before < 16 + segments(&folder).len() as u64);
}

#[test]
fn opening_needs_only_the_newest_segments_and_the_start_of_the_sequence() {
    for resets in [false, true] {
        let folder = closed(|journal| {
            journal.send(1000, "a");
            if resets {
                journal.reset(0);
            }
            journal.send(MANY, "a");
        });
        let (state, start) = {
            let journal = manual(&folder);
            (journal.state(), journal.recovered.journal.sequence_start().position())
        };
        (6..20).for_each(|number| edit(&segment(&folder, number), |bytes| bytes.fill(0xff)));
        let journal = manual(&folder);
        assert_eq!((journal.state(), journal.recovered.journal.sequence_start().position()), (state, start));
        assert_eq!(journal.recovered.last_time_ns, 7);
    }
}

#[test]
fn the_start_of_the_sequence_is_found_with_any_hint_or_none() {
    // The epoch wraps at 256, so the checkpoints show no trace of 256 or 512 resets.
    for resets in [256, 512, 1] {
        let folder = closed(|journal| journal.send(2000, "a"));
        let outdated = fs::read(folder.path().join(HINT)).unwrap();
        let mut journal = manual(&folder);
        (0..resets).for_each(|_| journal.reset(0));
        journal.skip_to(3000);
        journal.send(MANY, "b");
        drop(journal);
        let current = fs::read(folder.path().join(HINT)).unwrap();
        let foreign = fs::read(closed(|journal| journal.send(MANY, "c")).path().join(HINT)).unwrap();
        let flipped = (0..current.len()).step_by(8).map(|at| {
            let mut bytes = current.clone();
            bytes[at] ^= 1;
            bytes
        });
        for hint in flipped.chain([current.clone(), outdated, foreign, Vec::new()]) {
            fs::write(folder.path().join(HINT), hint).unwrap();
            let mut journal = manual(&folder);
            assert_eq!([1, 1999].map(|seq_num| loaded(&mut journal, seq_num)), [None, None], "{resets}");
            assert_eq!(loaded(&mut journal, 3000), Some(frame("b", 3000)));
        }
    }
}

#[test]
fn unfinished_work_is_found_however_old_it_is() {
    let mut ids = [0; 2];
    let folder = closed(|journal| {
        journal.send(1000, "a");
        ids[0] = journal.receive();
        journal.send(1000, "a");
        ids[1] = journal.queue();
        journal.reset(0);
        journal.send(MANY, "b");
    });
    let Recovered { unacknowledged, queued, .. } = manual(&folder).recovered;
    assert_eq!([unacknowledged, queued].map(|cursor| cursor.unwrap().entry().unwrap().id), ids);
}

#[test]
fn damage_in_an_old_segment_is_a_failure_and_never_a_gap() {
    let damages: [fn(&TempDir); 4] = [
        |folder| edit(&segment(folder, 3), |bytes| bytes[9000] ^= 1),
        |folder| edit(&segment(folder, 3), |bytes| bytes[100] ^= 1),
        |folder| edit(&segment(folder, 3), |bytes| bytes[3] ^= 1),
        |folder| fs::remove_file(segment(folder, 3)).unwrap(),
    ];
    for damage in damages {
        let folder = closed(|journal| journal.send(MANY, "a"));
        let mut journal = manual(&folder);
        let original = fs::read(segment(&folder, 3)).unwrap();
        damage(&folder);
        let in_third = 800;
        for second in 1..=3 {
            assert!(!journal.recovered.journal.is_loaded(in_third));
            journal.manager.run_once_at(second * 1_000_000_000);
            assert!(journal.recovered.journal.take_read_failure().is_some());
            assert!(journal.recovered.journal.take_read_failure().is_none());
        }
        fs::write(segment(&folder, 3), original).unwrap();
        assert!(!journal.recovered.journal.is_loaded(in_third));
        journal.manager.run_once_at(4_000_000_000);
        assert_eq!(loaded(&mut journal, in_third), Some(frame("a", in_third)));
    }
}

#[test]
fn a_hole_in_an_old_segment_loses_only_the_rest_of_that_segment() {
    for (page, has_hint) in [(0, true), (2, true), (0, false), (2, false)] {
        let folder = closed(|journal| journal.send(MANY, "a"));
        let mut lost = Vec::new();
        let collect_lost = |finding: Finding<'_>| {
            if let Finding::Record { segment: 3, offset, entry: Entry { record: Record::Sent(sent), .. } } =
                finding
                && offset + 128 > page * 4096
            {
                lost.push(sent.seq_num);
            }
            Ok::<_, OpenError>(())
        };
        scan(folder.path(), collect_lost).unwrap();
        edit(&segment(&folder, 3), |bytes| bytes[page * 4096..][..4096].fill(0));
        if !has_hint {
            fs::remove_file(folder.path().join(HINT)).unwrap();
        }
        let mut journal = manual(&folder);
        assert_eq!((journal.state().next_out, journal.recovered.torn_files.len()), (MANY + 1, 0));
        for seq_num in 1..3000 {
            assert_eq!(
                loaded(&mut journal, seq_num),
                (!lost.contains(&seq_num)).then(|| frame("a", seq_num))
            );
        }
    }
}

#[test]
fn a_reset_in_the_hole_of_an_old_segment_still_ends_the_old_sequence() {
    let folder = closed(|journal| {
        journal.send(70, "a");
        journal.reset(0);
        journal.send(MANY, "b");
    });
    edit(&segment(&folder, 1), |bytes| bytes[8192..][..4096].fill(0));
    let mut journal = manual(&folder);
    assert!((1..=70).all(|seq_num| loaded(&mut journal, seq_num).is_none()));
    assert_eq!(loaded(&mut journal, 1000), Some(frame("b", 1000)));
}

#[test]
fn if_sends_wait_for_the_sync_all_unsynced_segments_are_replayed() {
    let folder = TempDir::new().unwrap();
    let copy = TempDir::new().unwrap();
    let mut journal = open_manual(&folder, options(SyncMode::Always));
    let queued_id = journal.queue();
    journal.send(70, "a");
    journal.append(Record::Sent(Sent { seq_num: 71, queued_id, ..Sent::default() }));
    journal.send(MANY, "a");
    files(folder.path())
        .into_iter()
        .for_each(|(name, bytes)| fs::write(copy.path().join(name), bytes).unwrap());
    edit(&segment(&copy, 1), |bytes| bytes[8192..][..4096].fill(0));
    let recovered = open_manual(&copy, options(SyncMode::Always)).recovered;
    assert_eq!(recovered.queued.unwrap().entry().unwrap().id, queued_id, "the queued message was never sent");
}

#[test]
fn turning_syncing_on_does_not_go_back_to_an_old_hole() {
    let folder = closed(|journal| journal.send(MANY, "a"));
    edit(&segment(&folder, 3), |bytes| bytes[8192..][..4096].fill(0));
    manual(&folder).send(1, "a");
    let mut journal = open_manual(&folder, options(SyncMode::Always));
    assert_eq!((loaded(&mut journal, MANY), journal.recovered.torn_files.len()), (Some(frame("a", MANY)), 0));
}

/// Writes `len` bytes at 8 KiB a minute, with a reset after every `sequence_len` bytes.
fn write_slowly(folder: &TempDir, len: u64, sequence_len: u64) -> TestJournal {
    let mut journal = open_manual(folder, Options { max_segment_len: 64 << 20, ..options(SyncMode::None) });
    for step in 1..=len >> 13 {
        journal.manager.run_once_at(Duration::from_secs(60 * step).as_nanos() as u64);
        journal.append(Record::Note { bytes: &[1; 8160] });
        if (step << 13) % sequence_len == 0 {
            journal.reset(0);
        }
    }
    journal
}

#[test]
fn the_segments_of_a_quiet_session_grow_with_its_sequence_but_its_memory_does_not() {
    let folder = TempDir::new().unwrap();
    drop(write_slowly(&folder, 24 << 20, u64::MAX));
    assert!(segments(&folder).len() < 45, "{:?}", segments(&folder));
    for len in 1..=12 {
        let mut journal = write_slowly(&folder, len << 14, u64::MAX);
        journal.recovered.journal.release_segments();
        journal.manager.run_once_at(u64::MAX);
        let resident: Vec<_> =
            segments(&folder).iter().map(|number| resident_kib(&folder, *number)).collect();
        assert!(resident.iter().sum::<usize>() <= 144, "{resident:?}");
    }

    let folder = TempDir::new().unwrap();
    let _journal = write_slowly(&folder, 24 << 20, 1 << 20);
    let longest = files(folder.path()).into_values().map(|bytes| bytes.len()).max().unwrap();
    assert!((128 << 10..1 << 20).contains(&longest), "{longest}");
}

#[test]
fn segments_that_wait_for_a_sync_are_unmapped_after_it() {
    let folder = TempDir::new().unwrap();
    let mut journal = open_manual(&folder, options(SyncMode::Always));
    fill_to(&mut journal, &folder, 6);
    journal.recovered.journal.request_sync();
    journal.run_manager();
    assert_eq!(journal.recovered.journal.synced(), journal.recovered.journal.position());
    assert_eq!(mappings(&folder), 2);
}

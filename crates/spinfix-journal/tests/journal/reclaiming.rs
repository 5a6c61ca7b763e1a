//! The files and pages that the manager frees once the writer has passed them.

use std::fs;
use std::time::{Duration, UNIX_EPOCH};

use spinfix_journal::*;
use tempfile::TempDir;

use crate::support::*;

const DAY: Duration = Duration::from_secs(86_400);

fn open_retaining(folder: &TempDir, sync: SyncMode) -> TestJournal {
    open_manual(folder, Options { retention: Some(DAY), ..options(sync) })
}

/// Sends until the writer is in segment `number`.
pub fn fill_to(journal: &mut TestJournal, folder: &TempDir, number: u32) {
    while fs::read(segment(folder, number)).ok().is_none_or(|bytes| bytes[64] == 0) {
        journal.send(50, "a");
    }
}

fn oldest(journal: &TestJournal, folder: &TempDir) -> u32 {
    journal.run_manager();
    segments(folder)[0]
}

#[test]
fn only_segments_before_the_current_sequence_are_deleted() {
    for sync in [SyncMode::None, SyncMode::Interval(Duration::ZERO), SyncMode::Always] {
        let folder = TempDir::new().unwrap();
        let mut journal = open_retaining(&folder, sync);
        fill_to(&mut journal, &folder, 3);
        assert_eq!(oldest(&journal, &folder), 1);
        journal.reset(0);
        journal.send(1000, "b");
        assert_eq!(oldest(&journal, &folder), 3, "{sync:?}");
        drop(journal);
        assert_eq!(damage(folder.path()), []);
        let mut journal = open_retaining(&folder, sync);
        assert_eq!(oldest(&journal, &folder), 3);
        assert!((1..=1000).all(|seq_num| journal.sent(seq_num) == Some(frame("b", seq_num))));
    }
}

#[test]
fn a_segment_stays_until_its_last_record_is_old_enough() {
    let folder = TempDir::new().unwrap();
    let mut journal = open_manual(&folder, options(SyncMode::None));
    let now = UNIX_EPOCH.elapsed().unwrap();
    for (number, time) in [(2, now - 3 * DAY), (3, now - DAY / 2), (4, now + DAY)] {
        journal.time_ns = time.as_nanos() as u64;
        fill_to(&mut journal, &folder, number);
    }
    journal.reset(0);
    assert_eq!(oldest(&journal, &folder), 1);
    drop(journal);
    for (retention, expected) in [(4 * DAY, 1), (DAY, 2), (Duration::ZERO, 3)] {
        let journal = open_manual(&folder, Options { retention: Some(retention), ..options(SyncMode::None) });
        assert_eq!(oldest(&journal, &folder), expected);
    }
}

#[test]
fn segments_with_a_time_in_the_future_count_as_old_as_later_segments() {
    let folder = TempDir::new().unwrap();
    let mut journal = open_retaining(&folder, SyncMode::None);
    let now = UNIX_EPOCH.elapsed().unwrap();
    for (number, time) in [(3, now + 400 * DAY), (4, now - 2 * DAY), (5, now)] {
        journal.time_ns = time.as_nanos() as u64;
        fill_to(&mut journal, &folder, number);
    }
    journal.reset(0);
    assert_eq!(oldest(&journal, &folder), 4);
}

#[test]
fn a_segment_stays_for_an_unacknowledged_message_a_queued_send_and_a_reader() {
    let folder = TempDir::new().unwrap();
    let mut journal = open_retaining(&folder, SyncMode::Always);
    let received = journal.receive();
    fill_to(&mut journal, &folder, 2);
    let queued = journal.queue();
    fill_to(&mut journal, &folder, 3);
    let reader = journal.recovered.journal.end();
    fill_to(&mut journal, &folder, 4);
    journal.reset(0);
    assert_eq!(oldest(&journal, &folder), 1);
    journal.append(Record::Acknowledged { id: received });
    assert_eq!(oldest(&journal, &folder), 2);
    journal.append(Record::Dropped { id: queued });
    assert_eq!(oldest(&journal, &folder), 3);
    drop(reader);
    assert_eq!(oldest(&journal, &folder), 4);
}

#[test]
fn an_unsynced_record_does_not_allow_a_deletion() {
    let sync = SyncMode::Interval(DAY);
    let folder = TempDir::new().unwrap();
    let mut journal = open_retaining(&folder, sync);
    fill_to(&mut journal, &folder, 3);
    journal.reset(0);
    assert_eq!(oldest(&journal, &folder), 1);
    drop(journal);
    assert_eq!(oldest(&open_retaining(&folder, SyncMode::Interval(Duration::ZERO)), &folder), 3);
}

#[test]
fn deletions_during_a_scan_are_not_damage() {
    let folder = TempDir::new().unwrap();
    let mut journal = open_retaining(&folder, SyncMode::None);
    fill_to(&mut journal, &folder, 4);
    journal.reset(0);
    let mut last_segment = 0;
    let visit = |finding: Finding<'_>| {
        let Finding::Record { segment, .. } = finding else { panic!("{finding:?}") };
        if std::mem::replace(&mut last_segment, segment) == 0 {
            assert_eq!(oldest(&journal, &folder), 4);
        }
        Ok::<_, OpenError>(())
    };
    scan(folder.path(), visit).unwrap();
    assert_eq!(last_segment, 4);
}

#[test]
fn the_loss_of_an_oldest_segment_that_is_needed_is_damage() {
    let needs: [(fn(&mut TestJournal), _, _); 3] = [
        (|_| (), false, "the start of the current sequence"),
        (|journal| _ = journal.receive(), true, "an unacknowledged message"),
        (|journal| _ = journal.queue(), true, "a waiting send"),
    ];
    for (need, resets, cause) in needs {
        let (_store, folder) = session(0, SyncMode::None);
        let mut journal = open(&folder);
        need(&mut journal);
        fill_to(&mut journal, &folder, 2);
        if resets {
            journal.reset(0);
        }
        journal.send(1, "b");
        let next_out = journal.state().next_out;
        drop(journal);
        fs::remove_file(segment(&folder, 1)).unwrap();

        let error = try_open(folder.path(), SyncMode::None).err().unwrap().to_string();
        assert!(error.contains("0000000001.journal is damaged") && error.contains(cause), "{error}");
        let found = damage(folder.path());
        assert_eq!((found.len(), &found[0].path), (1, &segment(&folder, 1)));
        let losses = repair(folder.path()).unwrap().unwrap().losses;
        assert_eq!((losses.damage.len(), losses.sent.is_empty(), losses.end_is_unknown), (1, resets, false));
        let mut journal = open(&folder);
        let state = journal.state();
        assert_eq!((state.next_out, journal.sent(next_out - 1)), (next_out, Some(frame("b", next_out - 1))));
        assert_eq!(
            (state.last_received, state.last_queued),
            (0, 0),
            "the session must not wait for lost records"
        );
    }
}

#[test]
fn a_spare_segment_alone_is_damage_and_not_a_new_journal() {
    let (_store, folder) = session(0, SyncMode::None);
    let mut journal = open_manual(&folder, options(SyncMode::None));
    journal.send(200, "a");
    journal.run_manager();
    drop(journal);
    fs::remove_file(segment(&folder, 1)).unwrap();
    assert_eq!(segments(&folder), [2]);
    assert!(matches!(try_open(folder.path(), SyncMode::None), Err(OpenError::Damaged { .. })));
    assert!(repair(folder.path()).unwrap().unwrap().losses.end_is_unknown);
}

/// How much of a segment is in this process's memory.
pub fn resident_kib(folder: &TempDir, number: u32) -> usize {
    let maps = fs::read_to_string("/proc/self/smaps").unwrap();
    let path = segment(folder, number).canonicalize().unwrap();
    let Some((_, mapping)) = maps.split_once(path.to_str().unwrap()) else { return 0 };
    mapping.split_once("Rss:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn the_pages_that_a_resend_or_a_backlog_has_passed_are_released() {
    let folder = TempDir::new().unwrap();
    let len = 24 << 20;
    let frame = [b'x'; 100_000];
    let options = Options { first_segment_len: len, max_segment_len: len, ..options(SyncMode::None) };
    let mut journal = open_manual(&folder, options);
    (1..=260).for_each(|seq_num| {
        _ = journal.append(Record::Sent(Sent { seq_num, frame: &frame, ..Sent::default() }))
    });
    journal.run_manager();
    assert_eq!(resident_kib(&folder, 1), 0);
    drop(journal);

    let mut journal = open_manual(&folder, options);
    assert_eq!(resident_kib(&folder, 1), 0);
    let check = |journal: &TestJournal| {
        journal.manager.run_once();
        assert!(resident_kib(&folder, 1) < 7 << 10);
    };
    for seq_num in (1..=260).chain((1..=260).rev().step_by(7)) {
        assert!(journal.sent(seq_num).unwrap() == frame);
        check(&journal);
    }
    journal.recovered.journal.release_segments();
    let mut backlog = journal.recovered.journal.sequence_start().clone();
    while let Some(entry) = backlog.entry() {
        assert!(!matches!(entry.record, Record::Sent(sent) if sent.frame != frame));
        backlog.advance();
        check(&journal);
    }
    assert_eq!(resident_kib(&folder, 1), 0);
}

//! How a process's limits affect a journal. Limits are global, so a test that changes one runs in its own process.
//!
//! This is a separate program because a child process holds its parent's file locks until it calls `exec`. That would
//! make tests that reopen a journal fail at random.

mod support;

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::process::{Resource, Rlimit, Uid, getuid, setrlimit};
use spinfix_journal::*;
use support::*;
use tempfile::TempDir;

/// Runs the calling test again in a new process. In that process, this function calls `test`.
fn in_own_process(test: impl FnOnce()) {
    const MARKER: &str = "SPINFIX_TEST_CHILD";
    if std::env::var_os(MARKER).is_some() {
        return test();
    }
    let name = std::thread::current().name().unwrap().to_owned();
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--include-ignored", "--exact", &name])
        .env(MARKER, "1")
        .output()
        .unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && stdout.contains("1 passed"), "{}: {stdout}", output.status);
}

fn lock_memory(flags: i32) {
    // SAFETY: `mlockall` takes no pointer, and does not change the contents of memory.
    assert_eq!(unsafe { libc::mlockall(flags) }, 0);
}

fn limit_file_size(len: Option<u64>) {
    setrlimit(Resource::Fsize, Rlimit { current: len, maximum: None }).unwrap();
}

/// How much of a folder's files is in this process's memory.
fn resident_kib(folder: &TempDir) -> usize {
    let maps = fs::read_to_string("/proc/self/smaps").unwrap();
    let kib = |mapping: &str| mapping.split_once("Rss:")?.1.split_whitespace().next()?.parse::<usize>().ok();
    maps.split(folder.path().to_str().unwrap()).skip(1).map(|mapping| kib(mapping).unwrap()).sum()
}

#[test]
#[ignore = "needs the right to lock memory"]
fn a_journal_releases_its_pages_even_after_mlockall() {
    in_own_process(|| {
        let folder = TempDir::new().unwrap();
        let len = 32 << 20;
        let frame = [b'x'; 100_000];
        let options = Options { max_segment_len: len, ..options(SyncMode::None) };
        let mut journal = open_manual(&folder, options);
        lock_memory(libc::MCL_CURRENT | libc::MCL_FUTURE);
        for seq_num in 1..=900 {
            journal.append(Record::Sent(Sent { seq_num, frame: &frame, ..Sent::default() }));
        }
        drop(journal);
        let mut journal = open_manual(&folder, options);
        for seq_num in 1..=900 {
            assert!(journal.sent(seq_num).unwrap() == frame);
            journal.manager.run_once();
            assert!(seq_num % 50 != 0 || resident_kib(&folder) < len >> 10);
        }
        journal.recovered.journal.release_segments();
        let before = resident_kib(&folder);
        assert!(journal.sent(450).is_some() && resident_kib(&folder) < before + (5 << 10));
        // This faults in and locks everything that is mapped now.
        lock_memory(libc::MCL_CURRENT);
        let locked = resident_kib(&folder);
        assert!(journal.sent(500).is_some());
        journal.manager.run_once();
        assert!(resident_kib(&folder) + (8 << 10) < locked);
    });
}

#[test]
fn segments_stay_within_the_limit_on_file_size() {
    in_own_process(|| {
        let folder = TempDir::new().unwrap();
        limit_file_size(Some(200_000));
        let options =
            Options { first_segment_len: 1 << 20, max_segment_len: 1 << 30, ..options(SyncMode::None) };
        let mut journal = open_manual(&folder, options);
        journal.send(5000, "a");
        for _ in 0..3 {
            assert!(!journal.recovered.journal.has_room(300_000));
            journal.manager.run_once();
            if let Some(error) = journal.recovered.journal.space_failure() {
                assert_eq!(error.kind(), std::io::ErrorKind::FileTooLarge);
                return journal.send(5000, "a");
            }
        }
        panic!("a message that is too large for any file caused no failure");
    });
}

#[test]
fn a_limit_on_file_size_that_allows_no_segment_is_an_error() {
    in_own_process(|| {
        let new = TempDir::new().unwrap();
        let (_store, torn) = session(100, SyncMode::None);
        let (_other, damaged) = session(100, SyncMode::None);
        edit(&segment(&torn, 1), |bytes| bytes[13_000] = 1);
        edit(&segment(&damaged, 1), |bytes| bytes[1000] ^= 1);
        limit_file_size(Some(4096));
        let opened = [&new, &torn].map(|folder| try_open(folder.path(), SyncMode::None).err());
        for error in opened.into_iter().chain([repair(damaged.path()).err()]) {
            assert!(error.unwrap().to_string().contains("ulimit -f"));
        }
        limit_file_size(None);
        assert_eq!(open(&torn).state().next_out, 101);
    });
}

#[test]
fn a_store_whose_parent_cannot_be_read_is_synced() {
    in_own_process(|| {
        // Root may read any folder. The manager has no threads, so only this thread needs another user.
        if getuid().is_root() {
            rustix::thread::set_thread_uid(Uid::from_raw(65534)).unwrap();
        }
        let parent = TempDir::new().unwrap();
        let store = TempDir::new_in(&parent).unwrap();
        let folder = TempDir::new_in(&store).unwrap();
        let set_modes =
            |mode| [&store, &parent].map(|it| fs::set_permissions(it, Permissions::from_mode(mode)).unwrap());
        set_modes(0o300);
        assert!(fs::read_dir(&parent).is_err());
        let mut journal = open_manual(&folder, options(SyncMode::Always));
        journal.send(1000, "a");
        journal.recovered.journal.request_sync();
        journal.wait_until(|journal| journal.synced() == journal.position());
        set_modes(0o700);
    });
}

#[test]
fn the_last_segment_number_is_an_error_and_does_not_wrap() {
    let (folder, _) = written(0, SyncMode::None);
    let mut bytes = fs::read(segment(&folder, 1)).unwrap();
    files(folder.path()).into_keys().for_each(|name| fs::remove_file(folder.path().join(name)).unwrap());
    bytes[8..16].copy_from_slice(&u64::from(u32::MAX).to_le_bytes());
    let checksum = crc32c::crc32c(&bytes[..28]);
    bytes[28..32].copy_from_slice(&checksum.to_le_bytes());
    // A reset replaces the checkpoint, so that the journal may begin with this segment.
    bytes[64..].fill(0);
    for (at, word) in [(64, 48u64), (88, 1 << 8 | 11), (96, 1)] {
        bytes[at..at + 8].copy_from_slice(&word.to_le_bytes());
    }
    let checksum = crc32c::crc32c_append(u32::MAX ^ 64 ^ 48 << 16, &bytes[72..112]);
    bytes[68..72].copy_from_slice(&checksum.to_le_bytes());
    fs::write(segment(&folder, u32::MAX), bytes).unwrap();

    let mut journal = open_manual(&folder, options(SyncMode::None));
    journal.send(200, "a");
    journal.run_manager();
    assert!(journal.recovered.journal.space_failure().is_some());
    assert_eq!((segments(&folder), journal.sent(200)), (vec![u32::MAX], Some(frame("a", 200))));
}

//! Helpers that both test programs use.
#![allow(dead_code, reason = "each test program uses only some of the helpers")]

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

use spinfix_journal::*;
use tempfile::TempDir;

pub const SEGMENT_LEN: usize = 64 * 1024;

/// An open journal with its manager.
pub struct TestJournal {
    pub recovered: Recovered,
    pub next_id: u64,
    /// The time of the next records.
    pub time_ns: u64,
    /// `None` if the manager has no threads.
    woken: Option<mpsc::Receiver<()>>,
    pub manager: JournalManager,
}

pub fn options(sync: SyncMode) -> Options {
    Options { sync, first_segment_len: SEGMENT_LEN, max_segment_len: SEGMENT_LEN, retention: None }
}

pub fn try_open(path: &Path, sync: SyncMode) -> Result<TestJournal, OpenError> {
    let (wake, woken) = mpsc::channel();
    let mut manager = JournalManager::start(|| (), move || _ = wake.send(())).unwrap();
    let recovered = manager.open(path, options(sync))?;
    Ok(TestJournal { next_id: recovered.last_id + 1, time_ns: 7, recovered, woken: Some(woken), manager })
}

/// The manager has no threads. It runs only when the test calls it, or when the journal is full.
pub fn open_manual(folder: &TempDir, options: Options) -> TestJournal {
    let mut manager = JournalManager::manual();
    let recovered = manager.open(folder.path(), options).unwrap();
    TestJournal { next_id: recovered.last_id + 1, time_ns: 7, recovered, woken: None, manager }
}

pub fn open(folder: &TempDir) -> TestJournal {
    try_open(folder.path(), SyncMode::None).unwrap()
}

impl TestJournal {
    pub fn state(&self) -> State {
        *self.recovered.journal.state()
    }

    pub fn wait_until(&mut self, mut done: impl FnMut(&mut Journal) -> bool) {
        while !done(&mut self.recovered.journal) {
            match &self.woken {
                Some(woken) => woken.recv_timeout(Duration::from_secs(30)).unwrap(),
                None => self.manager.run_once(),
            }
        }
    }

    pub fn append(&mut self, record: Record<'_>) -> u64 {
        let len = if let Record::Sent(sent) = record { sent.frame.len() } else { 0 };
        self.wait_until(|journal| journal.has_room(len));
        self.recovered.journal.append(self.next_id, self.time_ns, record).unwrap();
        self.next_id += 1;
        self.next_id - 1
    }

    pub fn send(&mut self, count: u64, label: &str) {
        for _ in 0..count {
            let seq_num = self.state().next_out;
            let frame = frame(label, seq_num);
            self.append(Record::Sent(Sent { seq_num, resendable: true, frame: &frame, ..Sent::default() }));
        }
    }

    pub fn reset(&mut self, period: u64) {
        self.append(Record::Reset { next_in: 1, next_out: 1, period, origin: None });
    }

    /// Sets the next outbound number, as an operator does.
    pub fn skip_to(&mut self, next_out: u64) {
        self.append(Record::Sent(Sent { seq_num: next_out - 1, ..Sent::default() }));
    }

    pub fn queue(&mut self) -> u64 {
        self.append(Record::Queued { token: 1, msg_type: *b"D\0\0\0\0\0\0\0", body: b"waits" })
    }

    pub fn receive(&mut self) -> u64 {
        self.append(Record::Received { seq_num: self.state().next_in, frame: b"order" })
    }

    /// Lets a manual manager finish its work. One round may request a sync that the next round needs.
    pub fn run_manager(&self) {
        for _ in 0..3 {
            self.manager.run_once();
        }
    }

    /// The frame that a resend would repeat.
    pub fn sent(&mut self, seq_num: u64) -> Option<Vec<u8>> {
        self.recovered.journal.sent(seq_num).map(|sent| sent.frame.to_vec()).filter(|frame| !frame.is_empty())
    }
}

pub fn frame(label: &str, seq_num: u64) -> Vec<u8> {
    format!("{label} {seq_num:06} {}", "x".repeat(70)).into_bytes()
}

pub fn segment(folder: &TempDir, number: u32) -> PathBuf {
    folder.path().join(format!("{number:010}.journal"))
}

/// The numbers of a folder's segments, in ascending order.
pub fn segments(folder: &TempDir) -> Vec<u32> {
    let names = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut numbers: Vec<_> = names.filter_map(|name| name.strip_suffix(".journal")?.parse().ok()).collect();
    numbers.sort_unstable();
    numbers
}

/// A closed journal of `count` sent messages, each a record of 128 bytes, and the offset of the first message.
pub fn written(count: u64, sync: SyncMode) -> (TempDir, usize) {
    let folder = TempDir::new().unwrap();
    try_open(folder.path(), sync).unwrap().send(count, "a");
    (folder, 64 + 104)
}

pub fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

/// Every file of a folder, by name.
pub fn files(folder: &Path) -> BTreeMap<std::ffi::OsString, Vec<u8>> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap())).collect()
}

pub fn damage(folder: &Path) -> Vec<Damage> {
    let mut found = Vec::new();
    let visit = |finding: Finding<'_>| {
        if let Finding::Damage(damage) = finding {
            found.push(damage);
        }
        Ok::<_, OpenError>(())
    };
    scan(folder, visit).unwrap();
    found
}

/// A store and a session folder in it, filled as by [`written`]. Dropping the store also removes the folders that a
/// repair creates.
pub fn session(count: u64, sync: SyncMode) -> (TempDir, TempDir) {
    let store = TempDir::new().unwrap();
    let folder = TempDir::new_in(&store).unwrap();
    try_open(folder.path(), sync).unwrap().send(count, "a");
    (store, folder)
}

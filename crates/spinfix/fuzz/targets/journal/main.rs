//! A journal that is written, damaged, and then scanned, opened and repaired.
//!
//! Each line is a letter and up to three numbers. A lowercase letter appends a record (see [`write`]), and an
//! uppercase letter damages the files afterwards (see [`edit`]). The line `M` recomputes the checksums, so that wrong
//! content passes them. A line `y` turns syncing on.

#![no_main]

mod edit;
mod line;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use spinfix_journal::*;
use spinfix_test_support::scratch::Scratch;

use crate::write::{FinalState, OpenJournal};

const MAX_LINES: usize = 48;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let lines: Vec<_> = input.split(|byte| *byte == b'\n').filter_map(line::parse).take(MAX_LINES).collect();
    let has = |letter| lines.iter().any(|line| line.0 == letter);
    let sync = if has(b'y') { SyncMode::Always } else { SyncMode::None };
    let scratch = Scratch::new();
    let folder = scratch.0.join("session");
    let copy = scratch.0.join("copy");

    let written = write::write(&folder, sync, &lines);
    let intact = ScanResult::of(&folder).unwrap();
    assert!(!intact.is_damaged && !intact.is_torn, "a journal that was closed is valid");
    edit::edit(&folder, intact.records.keys().copied(), &lines);
    // With recomputed checksums, the files can hold any content, so it is not compared with what was written.
    let written = (!has(b'M')).then_some(&written);

    let before = files(&folder);
    let found = ScanResult::of(&folder);
    assert!(files(&folder) == before, "a scan changes nothing");
    let found = match found {
        Err(OpenError::Version { .. }) => return assert!(written.is_none()),
        found => found.unwrap(),
    };
    let is_true = |(place, record)| intact.records.get(place) == Some(record);
    assert!(written.is_none() || found.records.iter().all(is_true), "a scan invents no record");

    // If the last records are gone without a trace, recovery cannot know about them.
    let ending = written.filter(|_| found.records.keys().last() == intact.records.keys().last());

    fs::create_dir(&copy).unwrap();
    before.iter().for_each(|(name, bytes)| fs::write(copy.join(name), bytes).unwrap());
    match OpenJournal::new(&copy, sync) {
        Ok(mut open) => {
            // With syncing on, the records after a hole were never sent, so their numbers may be used again.
            if let Some(written) = ending.filter(|_| sync == SyncMode::None) {
                check_continues(&mut open, written);
            }
            check_use(open, &copy, sync, written.is_some());
        }
        Err(error) => {
            assert!(found.is_damaged, "a journal that passes the scan opens: {error}");
            assert!(matches!(error, OpenError::Damaged { .. }) && files(&copy) == before, "{error}");
        }
    }

    let repaired = repair(&folder).unwrap();
    assert_eq!(repaired.is_some(), found.is_damaged);
    assert!(files(repaired.as_ref().map_or(&folder, |repaired| &repaired.original)) == before);
    if let Some(Repaired { losses, .. }) = repaired {
        check_repaired(&folder, &found, &losses, ending);
        check_use(OpenJournal::new(&folder, SyncMode::Always).unwrap(), &folder, sync, written.is_some());
    }
});

/// `written` is given if the last record that was written is valid.
fn check_repaired(folder: &Path, found: &ScanResult, losses: &Losses, written: Option<&FinalState>) {
    let after = ScanResult::of(folder).unwrap();
    assert!(!after.is_damaged && !after.is_torn, "a repaired journal is valid");
    let mut kept = after.records.values();
    let mut required = found.records.values().filter(|record| record.must_be_kept);
    assert!(required.all(|record| kept.any(|other| other == record)), "every valid record is kept, in order");
    let mut open = OpenJournal::new(folder, SyncMode::None).unwrap();
    assert_eq!((open.state().next_in, open.state().next_out), (losses.state.next_in, losses.state.next_out));
    if let Some(written) = written.filter(|_| !losses.end_is_unknown) {
        check_continues(&mut open, written);
    }
}

/// No number is used twice, and no older sequence comes back.
fn check_continues(open: &mut OpenJournal, written: &FinalState) {
    assert!(open.state().next_out >= written.next_out, "numbers before {} are used again", written.next_out);
    assert!(resent_tokens(open).iter().all(|token| *token == written.token), "an older sequence is resent");
}

fn resent_tokens(open: &mut OpenJournal) -> BTreeSet<u64> {
    let next_out = open.state().next_out;
    let mut tokens = BTreeSet::new();
    for seq_num in 0..=MAX_LINES as u64 {
        let Some(sent) = open.recovered.journal.sent(seq_num) else { continue };
        assert!(sent.seq_num == seq_num && seq_num < next_out);
        tokens.extend(sent.resendable.then_some(sent.token));
    }
    tokens
}

/// An opened journal resends from one sequence only, accepts a record, and still has that record when it is reopened.
fn check_use(mut open: OpenJournal, folder: &Path, sync: SyncMode, is_as_written: bool) {
    let state = open.state();
    assert!(resent_tokens(&mut open).len() <= 1 || !is_as_written, "two sequences are resent as one");
    if let Some(entry) = open.recovered.unacknowledged.as_ref().map(|cursor| cursor.entry().unwrap()) {
        assert!(matches!(entry.record, Record::Received { .. }) && entry.id > state.acknowledged);
    }
    if let Some(entry) = open.recovered.queued.as_ref().map(|cursor| cursor.entry().unwrap()) {
        assert!(matches!(entry.record, Record::Queued { .. }) && entry.id > state.dequeued);
    }

    let sent = Sent { seq_num: state.next_out.min(MAX_NUMBER), frame: b"new", ..Sent::default() };
    open.append(Record::Sent(sent));
    let state = open.state();
    drop(open);
    let mut again = OpenJournal::new(folder, sync).unwrap();
    assert_eq!((again.state(), &again.recovered.torn_files[..]), (state, &[][..]));
    assert!(!is_as_written || again.recovered.journal.sent(sent.seq_num) == Some(sent));
}

#[derive(Default)]
struct ScanResult {
    /// By segment and offset.
    records: BTreeMap<(u64, usize), Summary>,
    is_damaged: bool,
    is_torn: bool,
}

#[derive(PartialEq)]
struct Summary {
    /// The entry as `Debug` shows it, but with a checksum for its bytes.
    text: String,
    /// Not a checkpoint or a seal, which a repair may rewrite.
    must_be_kept: bool,
}

impl Summary {
    fn of(mut entry: Entry<'_>) -> Self {
        let bytes = match &mut entry.record {
            Record::Sent(Sent { frame, .. }) | Record::Received { frame, .. } => std::mem::take(frame),
            Record::Consumed { frame: bytes, .. } | Record::Queued { body: bytes, .. } => {
                std::mem::take(bytes)
            }
            Record::Note { bytes } => std::mem::take(bytes),
            _ => &[],
        };
        let must_be_kept = !matches!(entry.record, Record::Checkpoint(_) | Record::Seal);
        Self { text: format!("{entry:?} {}", crc32c::crc32c(bytes)), must_be_kept }
    }
}

impl ScanResult {
    fn of(folder: &Path) -> Result<Self, OpenError> {
        let mut found = Self::default();
        scan(folder, |finding| {
            match finding {
                Finding::Record { segment, offset, entry } => {
                    assert!(found.records.keys().next_back() < Some(&(segment, offset)) && !found.is_torn);
                    found.records.insert((segment, offset), Summary::of(entry));
                }
                Finding::Damage(_) => found.is_damaged = true,
                Finding::TornTail { .. } => found.is_torn = true,
            }
            Ok::<_, OpenError>(())
        })?;
        Ok(found)
    }
}

fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name().into(), fs::read(entry.path()).unwrap())).collect()
}

//! Seeded runs of appending, crashing and damaging, checked against a list of what was appended.

use std::collections::BTreeMap;
use std::fs;
use std::time::Duration;

use spinfix_journal::*;
use tempfile::TempDir;

use crate::support::*;

struct Rng(u64);

impl Rng {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound
    }
}

/// What must hold if the journal ends with a record.
#[derive(Clone, Default)]
struct Step {
    id: u64,
    state: State,
    /// The messages of the current sequence, each as its id and length.
    sent: BTreeMap<u64, (u64, usize)>,
    /// The ids of the unacknowledged messages, and of the sends that are still queued.
    unacknowledged: Vec<u64>,
    waiting: Vec<u64>,
}

impl Step {
    /// Whether the journal holds this step's messages and unfinished work. It must have just been opened.
    fn is_held_by(&self, journal: &mut TestJournal) -> bool {
        let id_at = |cursor: &Option<Cursor>| cursor.as_ref().map(|cursor| cursor.entry().unwrap().id);
        id_at(&journal.recovered.unacknowledged).as_ref() == self.unacknowledged.first()
            && id_at(&journal.recovered.queued).as_ref() == self.waiting.first()
            && self.sent.iter().all(|(seq_num, message)| journal.sent(*seq_num) == Some(body(*message)))
    }

    /// Whether every message that the journal would resend is this step's.
    fn agrees_with(&self, journal: &mut TestJournal) -> bool {
        (1..self.state.next_out).all(|seq_num| {
            journal
                .sent(seq_num)
                .is_none_or(|frame| Some(frame) == self.sent.get(&seq_num).copied().map(body))
        })
    }
}

/// CI runs a few seeds. `SEEDS=5000 cargo test -p spinfix-journal --test journal random` runs more.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(usual, |count| count.parse().unwrap())
}

fn body((id, len): (u64, usize)) -> Vec<u8> {
    format!("{id} {}", "x".repeat(len)).into_bytes()
}

fn append_some(journal: &mut TestJournal, steps: &mut Vec<Step>, rng: &mut Rng) {
    for _ in 0..1 + rng.below(120) {
        let Step { state, mut sent, mut unacknowledged, mut waiting, .. } = steps[steps.len() - 1].clone();
        let message = (journal.next_id, rng.below(1500));
        let frame = &body(message);
        let id = journal.append(match rng.below(120) {
            0 => {
                sent.clear();
                Record::Reset { next_in: 1, next_out: 1, period: message.0, origin: None }
            }
            1 => Record::Sent(Sent { seq_num: state.next_out + rng.below(300) as u64, ..Sent::default() }),
            2 => Record::Consumed { next_in: 1 + rng.below(300) as u64, frame: b"" },
            3..20 => {
                unacknowledged.push(message.0);
                Record::Received { seq_num: state.next_in, frame }
            }
            20..30 => {
                unacknowledged.clear();
                Record::Acknowledged { id: state.last_received.max(state.acknowledged) }
            }
            30..40 => {
                waiting.push(message.0);
                Record::Queued { token: 1, msg_type: *b"D\0\0\0\0\0\0\0", body: frame }
            }
            kind => {
                sent.insert(state.next_out, message);
                let queued_id = if kind < 52 && !waiting.is_empty() { waiting.remove(0) } else { 0 };
                Record::Sent(Sent { seq_num: state.next_out, queued_id, frame, ..Sent::default() })
            }
        });
        steps.push(Step { id, state: journal.state(), sent, unacknowledged, waiting });
    }
}

/// The segment, offset and id of every record, and whether the test appended it (false for a checkpoint or a seal).
fn positions(folder: &TempDir) -> Vec<(u32, usize, u64, bool)> {
    let mut positions = Vec::new();
    let visit = |finding: Finding<'_>| {
        let Finding::Record { segment, offset, entry } = finding else { panic!("{finding:?}") };
        let was_appended = !matches!(entry.record, Record::Seal | Record::Checkpoint(_));
        positions.push((segment as u32, offset, entry.id, was_appended));
        Ok::<_, OpenError>(())
    };
    scan(folder.path(), visit).unwrap();
    positions
}

#[test]
fn a_crash_in_any_record_leaves_exactly_the_earlier_records() {
    for seed in seeds(12) {
        let folder = TempDir::new().unwrap();
        let mut rng = Rng(seed);
        let mut steps = vec![Step::default()];
        let mut journal = open(&folder);
        for _ in 0..6 {
            append_some(&mut journal, &mut steps, &mut rng);
            drop(journal);
            let positions = positions(&folder);
            let torn = positions.len() - 1 - rng.below(positions.len().min(40));
            let (number, offset, ..) = positions[torn];
            match rng.below(3) {
                0 => edit(&segment(&folder, number), |bytes| bytes.truncate(offset + rng.below(24))),
                1 => edit(&segment(&folder, number), |bytes| bytes[offset..].fill(0)),
                _ => edit(&segment(&folder, number), |bytes| {
                    bytes[offset..offset + 8].fill(0);
                    bytes[offset + 32..].fill(0);
                }),
            }
            for later in (number + 1..).take_while(|later| segment(&folder, *later).exists()) {
                edit(&segment(&folder, later), |bytes| bytes[64..].fill(0));
            }
            assert_eq!(damage(folder.path()), [], "seed {seed}");

            let last_id =
                positions[..torn].iter().rfind(|position| position.3).map_or(0, |position| position.2);
            steps.retain(|step| step.id <= last_id);
            journal = open(&folder);
            let expected = &steps[steps.len() - 1];
            assert_eq!(journal.state(), expected.state, "seed {seed}");
            assert!(journal.next_id > last_id, "seed {seed}");
            assert!(expected.is_held_by(&mut journal), "seed {seed}");
        }
    }
}

#[test]
fn after_any_damage_and_a_repair_no_number_is_reused_and_no_wrong_message_is_resent() {
    for seed in seeds(60) {
        let (_store, folder) = session(0, SyncMode::None);
        let mut journal = open(&folder);
        let mut rng = Rng(seed);
        let mut steps = vec![Step::default()];
        (0..4).for_each(|_| append_some(&mut journal, &mut steps, &mut rng));
        let expected = steps.pop().unwrap();
        // A last message, which is never damaged, shows how far the numbers went.
        journal.send(1, "last");
        drop(journal);
        let positions = positions(&folder);
        let (last_number, last_offset, ..) = positions[positions.len() - 1];
        for _ in 0..1 + rng.below(3) {
            let (number, offset, ..) = positions[rng.below(positions.len() - 1)];
            let path = segment(&folder, number);
            let end = if number == last_number { last_offset } else { SEGMENT_LEN };
            match rng.below(6) {
                _ if !path.exists() => {}
                0 if number < last_number => fs::remove_file(path).unwrap(),
                1 if number < last_number => edit(&path, |bytes| bytes.truncate(offset)),
                2 => edit(&path, |bytes| bytes[..64].fill(0)),
                kind => edit(&path, |bytes| {
                    let range = bytes.iter_mut().take(end).skip(offset).take(8 + rng.below(9000));
                    range.for_each(|byte| *byte = if kind == 3 { 0 } else { rng.below(256) as u8 });
                }),
            }
        }
        // The only loss that is not damage is that of a file which retention could have deleted.
        assert!(repair(folder.path()).unwrap().is_some() || !segment(&folder, 1).exists(), "seed {seed}");
        assert_eq!(damage(folder.path()), [], "seed {seed}");
        let mut journal = open(&folder);
        assert_eq!(journal.state().next_out, expected.state.next_out + 1, "seed {seed}");
        assert!(expected.agrees_with(&mut journal), "seed {seed}");
        let state = journal.state();
        let Recovered { unacknowledged, queued, .. } = &journal.recovered;
        assert_eq!(unacknowledged.is_some(), state.last_received > state.acknowledged, "seed {seed}");
        assert_eq!(queued.is_some(), state.last_queued > state.dequeued, "seed {seed}");
    }
}

#[test]
fn after_lost_pages_and_a_crash_in_the_recovery_no_number_or_id_is_reused() {
    for seed in seeds(30) {
        let folder = TempDir::new().unwrap();
        let mut rng = Rng(seed);
        let mut steps = vec![Step::default()];
        let mut journal = open(&folder);
        (0..5).for_each(|_| append_some(&mut journal, &mut steps, &mut rng));
        // A last message, on a page that is not lost, shows how far the numbers went.
        journal.append(Record::Note { bytes: &[1; 4096] });
        journal.send(1, "last");
        let last_id = journal.next_id - 1;
        drop(journal);
        let positions = positions(&folder);
        let last = &steps[steps.len() - 1];
        let mut lost: Vec<_> = (0..1 + rng.below(3))
            .map(|_| positions[rng.below(positions.len())])
            .filter(|position| position.2 <= last.id)
            .map(|(number, offset, ..)| (number, offset / 4096 * 4096))
            .collect();
        lost.sort_unstable();
        lost.iter()
            .for_each(|(number, at)| edit(&segment(&folder, *number), |bytes| bytes[*at..][..4096].fill(0)));
        let Some(&hole) = lost.first() else { continue };
        let before = files(folder.path());

        let mut journal = open(&folder);
        let state = journal.state();
        assert_eq!(state.next_out, last.state.next_out + 1, "seed {seed}");
        assert!(journal.next_id > last_id && last.agrees_with(&mut journal), "seed {seed}");
        let is_before_hole = |id| {
            positions.windows(2).any(|pair| pair[0].2 == id && pair[0].3 && (pair[1].0, pair[1].1) <= hole)
        };
        for (seq_num, message) in last.sent.iter().filter(|(_, message)| is_before_hole(message.0)) {
            assert_eq!(journal.sent(*seq_num), Some(body(*message)), "seed {seed}");
        }
        drop(journal);

        // Simulate a crash in the recovery, before it removed the oldest of the later files.
        segments(&folder)
            .into_iter()
            .filter(|number| *number > hole.0)
            .for_each(|number| fs::remove_file(segment(&folder, number)).unwrap());
        for path in (hole.0 + 1..).take(rng.below(4)).map(|number| segment(&folder, number)) {
            if let Some(bytes) = before.get(path.file_name().unwrap()) {
                fs::write(&path, bytes).unwrap();
            }
        }
        let journal = open(&folder);
        assert_eq!(journal.state(), state, "seed {seed}");
        assert!(journal.next_id > last_id, "seed {seed}");
        assert_eq!(damage(folder.path()), [], "seed {seed}");
    }
}

#[test]
fn retention_deletes_exactly_the_unneeded_segments_even_if_it_is_interrupted() {
    let mut deleted = 0;
    for seed in seeds(9) {
        let folder = TempDir::new().unwrap();
        let mut rng = Rng(seed);
        let mut steps = vec![Step::default()];
        let sync = [SyncMode::None, SyncMode::Interval(Duration::ZERO), SyncMode::Always][seed as usize % 3];
        let options = Options { retention: Some(Duration::ZERO), ..options(sync) };
        for _ in 0..5 {
            let mut journal = open_manual(&folder, options);
            assert_eq!(journal.state(), steps[steps.len() - 1].state, "seed {seed}");
            assert!(steps[steps.len() - 1].is_held_by(&mut journal), "seed {seed}");
            journal.recovered.unacknowledged = None;
            journal.recovered.queued = None;
            (0..2).for_each(|_| append_some(&mut journal, &mut steps, &mut rng));
            let before = files(folder.path());
            let oldest = segments(&folder)[0];
            journal.run_manager();
            drop(journal);

            let last = &steps[steps.len() - 1];
            let needed = [last.unacknowledged.first(), last.waiting.first(), Some(&last.state.period)];
            let needed = *needed.into_iter().flatten().min().unwrap();
            let position = positions(&folder)
                .into_iter()
                .find(|position| position.2 == needed && (position.3 || needed == 0));
            let first = segments(&folder)[0];
            assert_eq!(position.map(|position| position.0), Some(first), "seed {seed}");
            deleted += first - oldest;
            // Simulate a crash before the last deletions.
            for path in (oldest..first).rev().take(rng.below(3)).map(|number| segment(&folder, number)) {
                fs::write(&path, &before[path.file_name().unwrap()]).unwrap();
            }
            assert_eq!(damage(folder.path()), [], "seed {seed}");
        }
    }
    assert!(deleted > 0);
}

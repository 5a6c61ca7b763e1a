//! Seeded runs of appending, crashing and damaging, checked against a list of what was appended.

mod support;

use std::fs;

use spinfix_journal::*;
use support::*;
use tempfile::TempDir;

struct Random(u64);

impl Random {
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
    sent: Vec<(u64, usize)>,
}

fn body((id, len): (u64, usize)) -> Vec<u8> {
    format!("{id} {}", "x".repeat(len)).into_bytes()
}

fn append_some(journal: &mut Open, steps: &mut Vec<Step>, random: &mut Random) {
    for _ in 0..1 + random.below(120) {
        let Step { state, mut sent, .. } = steps[steps.len() - 1].clone();
        let message = (journal.next_id, random.below(1500));
        let frame = &body(message);
        let id = journal.append(match random.below(60) {
            0 => {
                sent.clear();
                Record::Reset { next_in: 1, next_out: 1, period: message.0 }
            }
            1..10 => Record::Received { seq_num: state.next_in, frame },
            10..15 => Record::Acknowledged { id: state.last_received },
            15..20 => Record::Queued { token: 1, msg_type: *b"D\0\0\0\0\0\0\0", body: frame },
            _ => {
                sent.push(message);
                Record::Sent(Sent { seq_num: state.next_out, frame, ..Sent::default() })
            }
        });
        steps.push(Step { id, state: journal.state(), sent });
    }
}

/// The segment, offset and id of every record, and whether it was appended and is not a checkpoint or seal.
fn places(folder: &TempDir) -> Vec<(u32, usize, u64, bool)> {
    let mut places = Vec::new();
    let visit = |finding: Finding<'_>| {
        let Finding::Record { segment, offset, entry } = finding else { panic!("{finding:?}") };
        let was_appended = !matches!(entry.record, Record::Seal | Record::Checkpoint(_));
        places.push((segment as u32, offset, entry.id, was_appended));
        Ok::<_, OpenError>(())
    };
    survey(folder.path(), visit).unwrap();
    places
}

#[test]
fn a_crash_in_any_record_leaves_exactly_those_before_it() {
    for seed in 0..12 {
        let (folder, mut random, mut steps) = (TempDir::new().unwrap(), Random(seed), vec![Step::default()]);
        let mut journal = open(&folder);
        for _ in 0..6 {
            append_some(&mut journal, &mut steps, &mut random);
            drop(journal);
            let places = places(&folder);
            let torn = places.len() - 1 - random.below(places.len().min(40));
            let (number, offset, ..) = places[torn];
            match random.below(3) {
                0 => edit(&segment(&folder, number), |bytes| bytes.truncate(offset + random.below(24))),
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

            let last_id = places[..torn].iter().rfind(|place| place.3).map_or(0, |place| place.2);
            steps.retain(|step| step.id <= last_id);
            journal = open(&folder);
            let expected = &steps[steps.len() - 1];
            assert_eq!(journal.state(), expected.state, "seed {seed}");
            assert!(journal.next_id > last_id, "seed {seed}");
            for (seq_num, message) in (1..).zip(&expected.sent) {
                assert_eq!(journal.sent(seq_num), Some(body(*message)), "seed {seed}");
            }
        }
    }
}

#[test]
fn after_any_damage_and_a_repair_no_number_returns_and_no_wrong_message_is_resent() {
    for seed in 0..60 {
        let (_store, folder) = session(0, SyncMode::None);
        let (mut journal, mut random, mut steps) = (open(&folder), Random(seed), vec![Step::default()]);
        (0..4).for_each(|_| append_some(&mut journal, &mut steps, &mut random));
        let expected = steps.pop().unwrap();
        // A last message, which the damage spares, shows how far the numbers went.
        journal.send(1, "last");
        drop(journal);
        let places = places(&folder);
        let (last_number, last_offset, ..) = places[places.len() - 1];
        for _ in 0..1 + random.below(3) {
            let (number, offset, ..) = places[random.below(places.len() - 1)];
            let (path, end) =
                (segment(&folder, number), if number == last_number { last_offset } else { SEGMENT_LEN });
            match random.below(6) {
                _ if !path.exists() => {}
                0 if number < last_number && number > 1 => fs::remove_file(path).unwrap(),
                1 if number < last_number => edit(&path, |bytes| bytes.truncate(offset)),
                2 => edit(&path, |bytes| bytes[..64].fill(0)),
                kind => edit(&path, |bytes| {
                    let stretch = bytes.iter_mut().take(end).skip(offset).take(8 + random.below(9000));
                    stretch.for_each(|byte| *byte = if kind == 3 { 0 } else { random.below(256) as u8 });
                }),
            }
        }
        assert!(repair(folder.path()).unwrap().is_some(), "seed {seed}");
        assert_eq!(damage(folder.path()), [], "seed {seed}");
        let mut journal = open(&folder);
        assert_eq!(journal.state().next_out, expected.state.next_out + 1, "seed {seed}");
        for (seq_num, message) in (1..).zip(expected.sent) {
            assert!(
                journal.sent(seq_num).is_none_or(|frame| frame == body(message)),
                "seed {seed}: {seq_num}"
            );
        }
    }
}

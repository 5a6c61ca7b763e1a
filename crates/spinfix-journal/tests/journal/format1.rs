//! A journal of format 1, which every release must open. Never regenerate the files in `tests/format1/`.
//!
//! The files are stored without the zeros at their ends.

use std::fs;

use spinfix_journal::*;
use tempfile::TempDir;

use crate::support::*;

const TIME_NS: u64 = 1_790_000_000_000_000_000;
const PERIOD: u64 = 1_789_948_800;
const AT_THE_SEAL: State = State {
    next_in: 4,
    next_out: 3,
    period: PERIOD,
    last_received: 5,
    acknowledged: 4,
    last_queued: 9,
    dequeued: 7,
    redelivered: 5,
    redeliveries: 1,
};
const ORDER: &[u8] = b"8=FIX.4.4\x019=50\x0135=D\x0149=US\x0156=THEM\x0134=2\x01\
    52=20260921-14:13:20\x0111=C\x0110=210\x01";
const UNACKNOWLEDGED: &[u8] = b"8=FIX.4.4\x019=53\x0135=D\x0149=THEM\x0156=US\x0134=3\x01\
    52=20260921-14:13:20\x0158=\x0a\x1b\xff|\x0110=062\x01";

/// The segment, offset and entry of every record.
fn content() -> Vec<(u64, usize, Entry<'static>)> {
    let sent = |seq_num, token, queued_id, resendable, frame| {
        Record::Sent(Sent { seq_num, token, queued_id, resendable, frame })
    };
    let queued = |token, body| Record::Queued { token, msg_type: *b"D\0\0\0\0\0\0\0", body };
    let records = [
        (1, 64, 0, Record::Checkpoint(State::default())),
        (1, 168, 1, Record::Reset { next_in: 1, next_out: 1, period: PERIOD, origin: None }),
        (1, 216, 2, Record::Consumed { next_in: 2, frame: b"35=A\x01" }),
        (1, 256, 3, sent(1, 0, 0, false, b"")),
        (1, 304, 4, Record::Received { seq_num: 2, frame: b"11=A\x01" }),
        (1, 344, 5, Record::Received { seq_num: 3, frame: UNACKNOWLEDGED }),
        (1, 456, 6, queued(21, b"11=B\x01")),
        (1, 512, 7, queued(22, b"11=C\x01")),
        (1, 568, 8, Record::Dropped { id: 6 }),
        (1, 600, 9, queued(23, b"11=D\x01")),
        (1, 656, 10, sent(2, 22, 7, true, ORDER)),
        (1, 776, 11, Record::Acknowledged { id: 4 }),
        (1, 808, 12, Record::Redelivered { id: 5 }),
        (1, 840, 0, Record::Seal),
        (2, 64, 0, Record::Checkpoint(AT_THE_SEAL)),
        (2, 168, 13, Record::Note { bytes: b"\0note" }),
        (2, 208, 14, sent(3, 24, 0, true, b"11=E\x01")),
    ];
    let entry = |id, record| Entry { id, time_ns: if id == 0 { 0 } else { TIME_NS + id }, record };
    records.map(|(segment, offset, id, record)| (segment, offset, entry(id, record))).into()
}

fn unpacked() -> TempDir {
    let folder = TempDir::new().unwrap();
    let stored: [&[u8]; 2] =
        [include_bytes!("../format1/0000000001.journal"), include_bytes!("../format1/0000000002.journal")];
    for (number, bytes) in (1..).zip(stored) {
        fs::write(segment(&folder, number), [bytes, &vec![0; SEGMENT_LEN - bytes.len()]].concat()).unwrap();
    }
    folder
}

#[test]
fn a_scan_finds_every_record_at_its_position() {
    let mut expected = content().into_iter();
    let visit = |finding: Finding<'_>| {
        let Finding::Record { segment, offset, entry } = finding else { panic!("{finding:?}") };
        assert_eq!(Some((segment, offset, entry)), expected.next());
        Ok::<_, OpenError>(())
    };
    scan(unpacked().path(), visit).unwrap();
    assert_eq!(expected.next(), None);
}

#[test]
fn the_sample_opens_with_all_its_records() {
    let folder = unpacked();
    let mut journal = try_open(folder.path(), SyncMode::Always).unwrap();
    assert_eq!(journal.state(), State { next_out: 4, ..AT_THE_SEAL });
    assert_eq!(journal.sent(2).as_deref(), Some(ORDER));
    let Recovered { journal, last_id, unacknowledged, queued, torn_files, .. } = &journal.recovered;
    let id_at = |cursor: &Option<Cursor>| cursor.as_ref().unwrap().entry().unwrap().id;
    assert_eq!((*last_id, id_at(unacknowledged), id_at(queued), torn_files.len()), (14, 5, 9, 0));
    let mut cursor = journal.sequence_start().clone();
    for (.., entry) in content().into_iter().skip(1) {
        assert_eq!(cursor.entry(), Some(entry));
        cursor.advance();
    }
    assert_eq!(cursor.entry(), None);
}

#[test]
fn the_epoch_of_later_records_shows_a_lost_reset() {
    let store = TempDir::new().unwrap();
    let unpacked = unpacked();
    let folder = store.path().join("session");
    edit(&segment(&unpacked, 1), |bytes| bytes[168..216].fill(0xff));
    fs::rename(&unpacked, &folder).unwrap();
    assert!(repair(&folder).unwrap().unwrap().losses.may_hide_reset);
}

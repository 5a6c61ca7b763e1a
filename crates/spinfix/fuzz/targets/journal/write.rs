//! Writes a journal as a gateway would.

use std::path::Path;

use spinfix_journal::*;

use crate::line::Line;

const SEGMENT_LEN: usize = 64 * 1024;
/// A few such records fill a segment.
const MAX_PAYLOAD_LEN: u64 = 30_000;

/// A journal whose file work is done on this thread, so that each input is deterministic.
pub struct OpenJournal {
    pub recovered: Recovered,
    manager: JournalManager,
}

impl OpenJournal {
    pub fn new(folder: &Path, sync: SyncMode) -> Result<Self, OpenError> {
        let options =
            Options { sync, first_segment_len: SEGMENT_LEN, max_segment_len: SEGMENT_LEN, retention: None };
        let mut manager = JournalManager::manual();
        Ok(Self { recovered: manager.open(folder, options)?, manager })
    }

    pub fn state(&self) -> State {
        *self.recovered.journal.state()
    }

    pub fn append(&mut self, record: Record<'_>) {
        let journal = &mut self.recovered.journal;
        let id = &mut self.recovered.last_id;
        *id = id.saturating_add(1).min(MAX_NUMBER);
        if journal.append(*id, 7, record).is_err() {
            // A spare segment that is too small is skipped first.
            for _ in 0..3 {
                if !journal.has_room(MAX_PAYLOAD_LEN as usize) {
                    self.manager.run_once();
                }
            }
            journal.append(*id, 7, record).expect("the manager makes room");
        }
    }
}

/// The state of the journal after the last record.
pub struct FinalState {
    pub next_out: u64,
    /// The token of the messages sent since the last reset.
    pub token: u64,
}

/// The first number of a line is the length of its record's payload. A sent message's token counts the resets before it.
pub fn write(folder: &Path, sync: SyncMode, lines: &[Line]) -> FinalState {
    let mut open = OpenJournal::new(folder, sync).unwrap();
    let mut token = 0;
    for &(letter, [len, fill, _]) in lines {
        let state = open.state();
        let bytes = &vec![!fill as u8; len.min(MAX_PAYLOAD_LEN) as usize][..];
        let sent = Sent { seq_num: state.next_out, token, queued_id: 0, resendable: true, frame: bytes };
        let record = match letter {
            b's' => Record::Sent(sent),
            b'o' => Record::Sent(Sent { resendable: false, queued_id: state.last_queued, ..sent }),
            b'i' => Record::Received { seq_num: state.next_in, frame: bytes },
            b'c' => Record::Consumed { next_in: state.next_in + 1, frame: bytes },
            b'q' => Record::Queued { token, msg_type: *b"D\0\0\0\0\0\0\0", body: bytes },
            b'd' => Record::Dropped { id: state.last_queued },
            b'a' => Record::Acknowledged { id: state.last_received },
            b'r' => Record::Redelivered { id: state.last_received },
            b'n' => Record::Note { bytes },
            b'z' => {
                token += 1;
                Record::Reset { next_in: 1, next_out: 1, period: len, origin: None }
            }
            b'k' => {
                open.manager.run_once();
                continue;
            }
            _ => continue,
        };
        open.append(record);
    }
    FinalState { next_out: open.state().next_out, token }
}

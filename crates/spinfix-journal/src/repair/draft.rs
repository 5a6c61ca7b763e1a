//! Writing a new journal, one complete segment at a time.

use std::io::Write;
use std::path::Path;

use crate::error::OpenError;
use crate::format::{Entry, Epoch, Record, SEGMENT_HEADER_LEN, SegmentHeader, State};
use crate::options::PAGE;
use crate::storage::{check_file_size, private_file, segment_path};

/// A segment whose checkpoint is lost is merged into the previous segment, up to this length.
const MAX_MERGED_LEN: usize = 1 << 30;
/// The free space that the last segment gets, for the gateway to write in.
const LAST_SEGMENT_ROOM: usize = 64 * 1024;

pub(super) struct DraftJournal<'a> {
    folder: &'a Path,
    number: u64,
    /// The current segment, with its header still blank.
    bytes: Vec<u8>,
    state: State,
    epoch: Epoch,
    /// The highest id so far and the last record's time. The records that the repair adds get these.
    last_id: u64,
    last_time_ns: u64,
}

impl<'a> DraftJournal<'a> {
    pub(super) fn new(folder: &'a Path) -> Self {
        Self {
            folder,
            number: 1,
            bytes: vec![0; SEGMENT_HEADER_LEN],
            state: State::default(),
            epoch: Epoch::default(),
            last_id: 0,
            last_time_ns: 0,
        }
    }

    /// Copies a record of the original. Seals are skipped, because the draft writes its own before each checkpoint.
    pub(super) fn copy(&mut self, entry: &Entry<'_>) -> Result<(), OpenError> {
        // A checkpoint that is added before the first record gets that record's id and time.
        if self.last_id == 0 && self.last_time_ns == 0 {
            self.last_id = entry.id;
            self.last_time_ns = entry.time_ns;
        }
        match entry.record {
            Record::Seal => return Ok(()),
            Record::Checkpoint(state) => {
                let record = Record::Checkpoint(self.without_lost_work(state));
                return self.start_segment(&Entry { record, ..*entry });
            }
            _ if self.bytes.len() == SEGMENT_HEADER_LEN || self.bytes.len() > MAX_MERGED_LEN => {
                self.start_segment(&self.added_entry(Record::Checkpoint(self.state)))?;
            }
            _ => {}
        }
        self.encode(entry);
        Ok(())
    }

    /// Adds a record that the original lacks.
    pub(super) fn add(&mut self, record: Record<'_>) -> Result<(), OpenError> {
        self.copy(&self.added_entry(record))
    }

    pub(super) fn finish(mut self) -> Result<(), OpenError> {
        self.write_segment(LAST_SEGMENT_ROOM)
    }

    fn added_entry<'r>(&self, record: Record<'r>) -> Entry<'r> {
        Entry { id: self.last_id, time_ns: self.last_time_ns, record }
    }

    /// Removes lost messages and lost queued sends from a checkpoint's state. The session would wait for them for ever.
    fn without_lost_work(&self, mut state: State) -> State {
        if state.last_received > state.acknowledged {
            state.last_received = self.state.last_received;
        }
        if state.last_queued > state.dequeued {
            state.last_queued = self.state.last_queued;
        }
        state
    }

    fn start_segment(&mut self, checkpoint: &Entry<'_>) -> Result<(), OpenError> {
        if self.bytes.len() > SEGMENT_HEADER_LEN {
            self.encode(&self.added_entry(Record::Seal));
            self.write_segment(0)?;
        }
        self.encode(checkpoint);
        Ok(())
    }

    fn encode(&mut self, entry: &Entry<'_>) {
        if matches!(entry.record, Record::Reset { .. }) {
            self.epoch = self.epoch.next();
        }
        entry.append_to(&mut self.bytes, self.number, self.epoch);
        entry.apply_to(&mut self.state);
        self.last_id = self.last_id.max(entry.id);
        self.last_time_ns = entry.time_ns;
    }

    fn write_segment(&mut self, room: usize) -> Result<(), OpenError> {
        // The whole draft is synced before it is used.
        let synced = self.bytes.len();
        let len = (self.bytes.len() + room).next_multiple_of(PAGE);
        self.bytes.resize(len, 0);
        self.bytes[..SEGMENT_HEADER_LEN].copy_from_slice(&SegmentHeader::encode(self.number, len, synced));
        let path = segment_path(self.folder, self.number);
        let file = check_file_size(len).and_then(|()| private_file().create_new(true).open(&path));
        file.and_then(|mut file| file.write_all(&self.bytes)).map_err(OpenError::io(&path))?;
        self.bytes.clear();
        self.bytes.resize(SEGMENT_HEADER_LEN, 0);
        self.number += 1;
        Ok(())
    }
}

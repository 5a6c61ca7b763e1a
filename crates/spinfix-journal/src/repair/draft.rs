//! Writing a new journal, one whole segment at a time.

use std::io::Write;
use std::path::Path;

use crate::file_system::check_file_size;
use crate::folder::{private_file, segment_path};
use crate::record::Epoch;
use crate::segment::{HEADER_LEN, Header};
use crate::{Entry, OpenError, Record, State};

/// Segments follow the original's, except that those whose checkpoints are lost join up to this length.
const FULL_LEN: usize = 1 << 30;
/// What the last segment keeps free for the gateway.
const ROOM: usize = 64 * 1024;

pub(super) struct Draft<'a> {
    folder: &'a Path,
    number: u64,
    /// The current segment, with its header still blank.
    bytes: Vec<u8>,
    state: State,
    epoch: Epoch,
    /// The highest id so far and the last time, for the records that the repair adds.
    latest: (u64, u64),
}

impl<'a> Draft<'a> {
    pub(super) fn new(folder: &'a Path) -> Self {
        let (state, epoch, latest) = Default::default();
        Self { folder, number: 1, bytes: vec![0; HEADER_LEN], state, epoch, latest }
    }

    /// Copies a record of the original. A checkpoint starts a segment, so seals are left out.
    pub(super) fn copy(&mut self, entry: &Entry<'_>) -> Result<(), OpenError> {
        // Only the first record has nothing before it to take these from.
        if self.latest == (0, 0) {
            self.latest = (entry.id, entry.time_ns);
        }
        match entry.record {
            Record::Seal => return Ok(()),
            Record::Checkpoint(state) => {
                let record = Record::Checkpoint(self.without_lost_work(state));
                return self.start_segment(&Entry { record, ..*entry });
            }
            _ if self.bytes.len() == HEADER_LEN || self.bytes.len() > FULL_LEN => {
                self.start_segment(&self.stamp(Record::Checkpoint(self.state)))?;
            }
            _ => {}
        }
        self.encode(entry);
        Ok(())
    }

    /// Adds a record that the original lacks.
    pub(super) fn add(&mut self, record: Record<'_>) -> Result<(), OpenError> {
        self.copy(&self.stamp(record))
    }

    pub(super) fn finish(mut self) -> Result<(), OpenError> {
        self.store(ROOM)
    }

    fn stamp<'r>(&self, record: Record<'r>) -> Entry<'r> {
        Entry { id: self.latest.0, time_ns: self.latest.1, record }
    }

    /// A session would wait for ever for a message or a send that only a checkpoint knows of.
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
        if self.bytes.len() > HEADER_LEN {
            self.encode(&self.stamp(Record::Seal));
            self.store(0)?;
        }
        self.encode(checkpoint);
        Ok(())
    }

    fn encode(&mut self, entry: &Entry<'_>) {
        if matches!(entry.record, Record::Reset { .. }) {
            self.epoch = self.epoch.next();
        }
        entry.append_to(&mut self.bytes, self.number, self.epoch);
        self.state.apply(entry.id, &entry.record);
        self.latest = (self.latest.0.max(entry.id), entry.time_ns);
    }

    fn store(&mut self, room: usize) -> Result<(), OpenError> {
        // All of a draft is synced before it is used.
        let (len, synced) = ((self.bytes.len() + room).next_multiple_of(4096), self.bytes.len());
        self.bytes.resize(len, 0);
        self.bytes[..HEADER_LEN].copy_from_slice(&Header::encode(self.number, len, synced));
        let path = segment_path(self.folder, self.number);
        let file = check_file_size(len).and_then(|()| private_file().create_new(true).open(&path));
        file.and_then(|mut file| file.write_all(&self.bytes)).map_err(OpenError::io(&path))?;
        self.bytes.clear();
        self.bytes.resize(HEADER_LEN, 0);
        self.number += 1;
        Ok(())
    }
}

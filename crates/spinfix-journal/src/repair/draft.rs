//! Writing a new journal, one whole segment at a time.

use std::io::Write;
use std::path::Path;

use crate::folder::{private_file, segment_path};
use crate::segment::{HEADER_LEN, Header};
use crate::{Entry, OpenError, Position, Record, State};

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
    /// The highest id and time so far, for the records that the repair adds.
    latest: (u64, u64),
}

impl<'a> Draft<'a> {
    pub(super) fn new(folder: &'a Path) -> Self {
        Self { folder, number: 1, bytes: vec![0; HEADER_LEN], state: State::default(), latest: (0, 0) }
    }

    pub(super) fn state(&self) -> State {
        self.state
    }

    /// Copies a record that is not a seal. A checkpoint starts a segment.
    pub(super) fn copy(&mut self, entry: &Entry<'_>) -> Result<(), OpenError> {
        let is_checkpoint = matches!(entry.record, Record::Checkpoint(_));
        if self.bytes.len() > HEADER_LEN && (is_checkpoint || self.bytes.len() > FULL_LEN) {
            self.encode(&self.stamp(Record::Seal));
            self.store(0)?;
        }
        if self.bytes.len() == HEADER_LEN && !is_checkpoint {
            self.encode(&self.stamp(Record::Checkpoint(self.state)));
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

    fn encode(&mut self, entry: &Entry<'_>) {
        let offset = self.bytes.len();
        self.bytes.resize(offset + entry.record.size(), 0);
        let (first_word, rest) = self.bytes[offset..].split_at_mut(8);
        first_word.copy_from_slice(&entry.encode(Position::new(self.number, offset), rest).to_le_bytes());
        self.state.apply(entry.id, &entry.record);
        self.latest = (self.latest.0.max(entry.id), self.latest.1.max(entry.time_ns));
    }

    fn store(&mut self, room: usize) -> Result<(), OpenError> {
        let len = (self.bytes.len() + room).next_multiple_of(4096);
        self.bytes.resize(len, 0);
        self.bytes[..HEADER_LEN].copy_from_slice(&Header::encode(self.number, len));
        let path = segment_path(self.folder, self.number);
        let file = private_file().create_new(true).open(&path);
        file.and_then(|mut file| file.write_all(&self.bytes)).map_err(OpenError::io(&path))?;
        self.bytes.clear();
        self.bytes.resize(HEADER_LEN, 0);
        self.number += 1;
        Ok(())
    }
}

//! Reads a journal's files while a gateway writes them. It follows the format in `docs/journal.md` and shares no code
//! with the writer, so a bug in the journal cannot hide itself from the checks.

use std::fs::File;
use std::iter;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

const FIRST_RECORD_OFFSET: u64 = 64;
/// Where a segment's header says how much of the segment is synced.
const SYNC_MARK_OFFSET: u64 = 32;
const RECORD_HEADER_LEN: usize = 32;
/// Larger than any record in the simulation.
const BUFFER_LEN: usize = 8192;
/// A shorter read is cheaper, and there are usually fewer new bytes than this.
const FIRST_READ_LEN: usize = 512;

pub(super) enum StoredRecord<'a> {
    Received { id: u64, frame: &'a [u8] },
    Consumed { frame: &'a [u8] },
    Sent { frame: &'a [u8] },
    Queued { body: &'a [u8] },
    Acknowledged { id: u64 },
    Reset,
    Note,
    Seal,
    Other,
}

pub(super) struct JournalReader {
    folder: PathBuf,
    /// Whether to read only the records that are synced.
    is_synced_only: bool,
    segment: u64,
    file: File,
    offset: u64,
    buffer: Box<[u8]>,
}

/// A copy of the sync marks of the reader's current segment and all later ones.
pub(super) struct SyncMarks(Vec<([u8; 8], File)>);

impl JournalReader {
    pub(super) fn new(store: &Path, is_synced_only: bool) -> Self {
        let folder = spinfix_journal::session_folders(store).unwrap().pop().expect("the store has a journal");
        let file = open(&folder, 1).expect("the journal has a first segment");
        Self {
            folder,
            is_synced_only,
            segment: 1,
            file,
            offset: FIRST_RECORD_OFFSET,
            buffer: vec![0; BUFFER_LEN].into(),
        }
    }

    /// Calls `visit` with each record that is new since the last call.
    pub(super) fn read_new(&mut self, mut visit: impl FnMut(StoredRecord<'_>)) {
        for read_len in iter::once(FIRST_READ_LEN).chain(iter::repeat(BUFFER_LEN)) {
            let end =
                if self.is_synced_only { le_u64(&sync_mark(&self.file)) & 0xffff_ffff } else { u64::MAX };
            let wanted = end.saturating_sub(self.offset).min(read_len as u64) as usize;
            let len = self.file.read_at(&mut self.buffer[..wanted], self.offset).unwrap();
            let mut parsed = 0;
            let mut is_sealed = false;
            while let Some((record, size)) = parse(&self.buffer[parsed..len]) {
                is_sealed = matches!(record, StoredRecord::Seal);
                visit(record);
                parsed += size;
            }
            self.offset += parsed as u64;
            if is_sealed {
                self.segment += 1;
                self.offset = FIRST_RECORD_OFFSET;
                self.file = open(&self.folder, self.segment).expect("a sealed segment has a successor");
            } else if len < read_len || (parsed + 8 <= len && le_u64(&self.buffer[parsed..]) == 0) {
                return;
            } else {
                assert!(parsed > 0 || read_len < BUFFER_LEN, "a record is larger than the buffer");
            }
        }
    }

    pub(super) fn sync_marks(&self) -> SyncMarks {
        SyncMarks(self.remaining_segments().map(|(_, file)| (sync_mark(&file), file)).collect())
    }

    /// Erases every record that has not been read, as a power loss may. Returns whether there was one.
    pub(super) fn erase_unread(&self) -> bool {
        let mut has_erased = false;
        for (number, file) in self.remaining_segments() {
            let from = if number == self.segment { self.offset } else { FIRST_RECORD_OFFSET };
            let mut first_word = [0; 8];
            file.read_at(&mut first_word, from).unwrap();
            has_erased |= first_word != [0; 8];
            let len = file.metadata().unwrap().len();
            file.set_len(from).unwrap();
            file.set_len(len).unwrap();
        }
        has_erased
    }

    fn remaining_segments(&self) -> impl Iterator<Item = (u64, File)> {
        (self.segment..).map_while(|number| Some((number, open(&self.folder, number)?)))
    }
}

impl SyncMarks {
    /// Undoes the final sync that a journal manager makes when it is dropped. A killed process would not have made it.
    pub(super) fn restore(self) {
        for (mark, file) in self.0 {
            file.write_all_at(&mark, SYNC_MARK_OFFSET).unwrap();
        }
    }
}

fn open(folder: &Path, segment: u64) -> Option<File> {
    File::options().read(true).write(true).open(folder.join(format!("{segment:010}.journal"))).ok()
}

fn sync_mark(file: &File) -> [u8; 8] {
    let mut mark = [0; 8];
    file.read_exact_at(&mut mark, SYNC_MARK_OFFSET).unwrap();
    mark
}

fn le_u64(bytes: &[u8]) -> u64 {
    u64::from_le_bytes(*bytes.first_chunk().unwrap())
}

/// The record at the start of `bytes`, if it is complete, and its size with padding.
fn parse(bytes: &[u8]) -> Option<(StoredRecord<'_>, usize)> {
    let header = bytes.get(..RECORD_HEADER_LEN)?;
    let len = le_u64(header) as u32 as usize;
    let payload = bytes.get(..len.next_multiple_of(8))?.get(RECORD_HEADER_LEN..len)?;
    let record = match header[24] {
        2 => StoredRecord::Seal,
        3 => StoredRecord::Received { id: le_u64(&header[8..]) << 8 >> 8, frame: payload },
        4 => StoredRecord::Consumed { frame: payload },
        5 | 6 => StoredRecord::Sent { frame: &payload[16..] },
        7 => StoredRecord::Queued { body: &payload[16..] },
        9 => StoredRecord::Acknowledged { id: le_u64(&header[24..]) >> 8 },
        11 => StoredRecord::Reset,
        12 => StoredRecord::Note,
        _ => StoredRecord::Other,
    };
    Some((record, len.next_multiple_of(8)))
}

//! Reads a journal's files while a gateway writes them. It goes by `docs/journal.md` and shares no code with the
//! writer, so that what it finds is really there.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

const FIRST_RECORD_AT: u64 = 64;
const SYNC_MARK_AT: u64 = 32;
const RECORD_HEADER_LEN: usize = 32;
/// More than any record of the simulation has.
const WINDOW_LEN: usize = 8192;
/// Most looks find less than this, and a read costs by its length.
const FIRST_LOOK_LEN: usize = 512;

pub(super) enum Stored<'a> {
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

pub(super) struct Follower {
    folder: PathBuf,
    /// Whether a record counts only once it is synced.
    needs_sync: bool,
    segment: u64,
    file: File,
    offset: u64,
    window: Box<[u8]>,
}

/// What the files from the follower's own on say of how far they are synced.
pub(super) struct SyncMarks(Vec<(File, [u8; 8])>);

impl Follower {
    pub(super) fn new(store: &Path, needs_sync: bool) -> Self {
        let folder = spinfix_journal::session_folders(store).unwrap().pop().expect("the store has a journal");
        let file = open(&folder, 1).expect("the journal has a first segment");
        Self {
            folder,
            needs_sync,
            segment: 1,
            file,
            offset: FIRST_RECORD_AT,
            window: vec![0; WINDOW_LEN].into(),
        }
    }

    /// Shows `visit` each record that is new since the last call.
    pub(super) fn follow(&mut self, mut visit: impl FnMut(Stored<'_>)) {
        for look_len in [FIRST_LOOK_LEN].into_iter().chain(std::iter::repeat(WINDOW_LEN)) {
            let end = if self.needs_sync { word(&sync_mark(&self.file)) & 0xffff_ffff } else { u64::MAX };
            let wanted = end.saturating_sub(self.offset).min(look_len as u64) as usize;
            let len = self.file.read_at(&mut self.window[..wanted], self.offset).unwrap();
            let (mut at, mut is_sealed) = (0, false);
            while let Some((record, size)) = parse(&self.window[at..len]) {
                is_sealed = matches!(record, Stored::Seal);
                visit(record);
                at += size;
            }
            self.offset += at as u64;
            if is_sealed {
                (self.segment, self.offset) = (self.segment + 1, FIRST_RECORD_AT);
                self.file = open(&self.folder, self.segment).expect("a seal leads to a segment");
            } else if len < look_len || (at + 8 <= len && word(&self.window[at..]) == 0) {
                return;
            } else {
                assert!(at > 0 || look_len < WINDOW_LEN, "a record is larger than the window");
            }
        }
    }

    pub(super) fn sync_marks(&self) -> SyncMarks {
        let files = (self.segment..).map_while(|number| open(&self.folder, number));
        SyncMarks(files.map(|file| (sync_mark(&file), file)).map(|(mark, file)| (file, mark)).collect())
    }

    /// Erases all that has not been followed, as a loss of power may. Returns whether there was anything.
    pub(super) fn erase_the_rest(&self) -> bool {
        let mut was_written = false;
        for (number, file) in (self.segment..).map_while(|number| Some((number, open(&self.folder, number)?)))
        {
            let from = if number == self.segment { self.offset } else { FIRST_RECORD_AT };
            let (len, mut first_word) = (file.metadata().unwrap().len(), [0; 8]);
            file.read_at(&mut first_word, from).unwrap();
            was_written |= first_word != [0; 8];
            file.set_len(from).and_then(|()| file.set_len(len)).unwrap();
        }
        was_written
    }
}

impl SyncMarks {
    /// Takes back the last sync, which a keeper makes when it is dropped and a killed one would not.
    pub(super) fn restore(self) {
        self.0.iter().for_each(|(file, mark)| file.write_all_at(mark, SYNC_MARK_AT).unwrap());
    }
}

fn open(folder: &Path, segment: u64) -> Option<File> {
    File::options().read(true).write(true).open(folder.join(format!("{segment:010}.journal"))).ok()
}

fn sync_mark(file: &File) -> [u8; 8] {
    let mut mark = [0; 8];
    file.read_exact_at(&mut mark, SYNC_MARK_AT).unwrap();
    mark
}

fn word(bytes: &[u8]) -> u64 {
    u64::from_le_bytes(*bytes.first_chunk().unwrap())
}

/// The record that `bytes` start with, if all of it is there, and its size.
fn parse(bytes: &[u8]) -> Option<(Stored<'_>, usize)> {
    let header = bytes.get(..RECORD_HEADER_LEN)?;
    let len = word(header) as u32 as usize;
    let payload = bytes.get(..len.next_multiple_of(8))?.get(RECORD_HEADER_LEN..len)?;
    let record = match header[24] {
        2 => Stored::Seal,
        3 => Stored::Received { id: word(&header[8..]) << 8 >> 8, frame: payload },
        4 => Stored::Consumed { frame: payload },
        5 | 6 => Stored::Sent { frame: &payload[16..] },
        7 => Stored::Queued { body: &payload[16..] },
        9 => Stored::Acknowledged { id: word(&header[24..]) >> 8 },
        11 => Stored::Reset,
        12 => Stored::Note,
        _ => Stored::Other,
    };
    Some((record, len.next_multiple_of(8)))
}

//! One mapped file. All of the journal's raw memory is handled here.
//!
//! A segment has one writer, the [`Tail`]. It fills a record and then stores the record's first word, so a
//! reader that finds a first word finds the whole record, and no byte of a record changes afterwards.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use memmap2::{Advice, MmapMut, MmapOptions, MmapRaw, RemapOptions, UncheckedAdvice};
use rustix::io::Errno;

use crate::index::Index;
use crate::journal::OVERHEAD;
use crate::record::{self, Epoch, split_words};
use crate::request::Request;
use crate::{Entry, Position};

/// Records start here.
pub(crate) const HEADER_LEN: usize = 64;
pub(crate) const FORMAT_VERSION: u32 = 1;
const MAGIC: [u8; 8] = *b"spinfixj";
const SYNCED_AT: usize = 32;
const PAGE: usize = 4096;
pub(crate) const HUGE_PAGE: usize = 2 << 20;

/// What a segment says of itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) version: u32,
    pub(crate) number: u64,
    pub(crate) len: usize,
    /// The bytes before this offset are known to have reached the disk.
    pub(crate) synced: usize,
}

impl Header {
    pub(crate) fn encode(number: u64, len: usize, synced: usize) -> [u8; HEADER_LEN] {
        let mut bytes = [0; HEADER_LEN];
        bytes[..8].copy_from_slice(&MAGIC);
        bytes[8..16].copy_from_slice(&number.to_le_bytes());
        bytes[16..24].copy_from_slice(&(len as u64).to_le_bytes());
        bytes[24..28].copy_from_slice(&FORMAT_VERSION.to_le_bytes());
        let checksum = crc32c::crc32c(&bytes[..28]);
        bytes[28..32].copy_from_slice(&checksum.to_le_bytes());
        bytes[SYNCED_AT..][..8].copy_from_slice(&synced_word(synced as u32).to_le_bytes());
        bytes
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let ([magic, number, len, version_and_checksum, synced], _) = split_words(bytes)?;
        let is_intact = magic.to_le_bytes() == MAGIC
            && crc32c::crc32c(&bytes[..28]) == (version_and_checksum >> 32) as u32;
        let synced = if synced_word(synced as u32) == synced { synced as u32 as usize } else { 0 };
        is_intact.then_some(Self { version: version_and_checksum as u32, number, len: len as usize, synced })
    }

    pub(crate) fn mark_all_synced(&self, file: &File) -> io::Result<()> {
        file.write_all_at(&synced_word(self.len as u32).to_le_bytes(), SYNCED_AT as u64)
    }

    /// Whether its length is one that a segment can have, and a file of `file_len` bytes is no longer.
    pub(crate) fn allows_len(&self, file_len: usize) -> bool {
        (file_len.max(OVERHEAD)..=u32::MAX as usize).contains(&self.len)
    }

    /// Whether a seal fits behind records that end at `end`. The writer counts on that.
    pub(crate) fn has_room_to_seal(&self, end: usize) -> bool {
        end + record::HEADER_LEN <= self.len
    }
}

fn synced_word(offset: u32) -> u64 {
    u64::from(crc32c::crc32c(&offset.to_le_bytes())) << 32 | u64::from(offset)
}

pub(crate) struct Segment {
    map: MmapRaw,
    pub(crate) number: u64,
    /// Set by the keeper once the next file is ready to be written. It does not keep that one mapped.
    next: OnceLock<Weak<Segment>>,
    /// Asks for the next segment after that has been unmapped.
    pub(crate) next_request: Request,
    index: Arc<Index>,
    /// Whether this process has written or checked its records.
    is_verified: bool,
    /// Where the readable records of a sealed segment end, if that is before its seal.
    hole: Option<usize>,
    /// Whether pages have been used since they were last given back. It holds for as long as the writer is here.
    is_used: AtomicBool,
    /// Where the touched pages end, and the offset from which the writer wants more.
    touched: AtomicUsize,
    touch_due: AtomicUsize,
}

/// Maps all of a file, and leaves the mapping unlocked.
///
/// After `mlockall(MCL_FUTURE)`, a new mapping is read in at once and counts against the limit on locked memory. So
/// one page is mapped first, and if it turns out to be locked, it is unlocked and then grown.
fn map_unlocked(file: &File) -> io::Result<MmapRaw> {
    let mut map = MmapOptions::new().len(1).map_raw(file)?;
    // SAFETY: a shared file mapping reads the same bytes after this advice as before it.
    let is_locked = unsafe { map.unchecked_advise(UncheckedAdvice::DontNeed) }.is_err();
    let len = file.metadata()?.len() as usize;
    if !is_locked || len == 0 {
        drop(map);
        return MmapRaw::map_raw(file);
    }
    map.unlock()?;
    // SAFETY: the file has this length, and no pointer into the mapping exists yet.
    unsafe { map.remap(len, RemapOptions::new().may_move(true)) }?;
    Ok(map)
}

impl Segment {
    /// For a caller that writes the records, or checks them before it shares the segment.
    pub(crate) fn map(file: &File, number: u64) -> io::Result<Self> {
        let map = map_unlocked(file)?;
        let index = Arc::new(Index::new(map.len()));
        Ok(Self::of(map, number, index))
    }

    /// One that was written or checked before, with the index from then.
    pub(crate) fn map_indexed(file: &File, number: u64, index: Arc<Index>) -> io::Result<Self> {
        Ok(Self::of(map_unlocked(file)?, number, index))
    }

    /// One without an index, whose records are checked as they are read.
    pub(crate) fn map_unverified(file: &File, number: u64) -> io::Result<Self> {
        Ok(Self { is_verified: false, ..Self::map_indexed(file, number, Arc::new(Index::new(0)))? })
    }

    /// One without a file, and without room for a record.
    pub(crate) fn blank() -> io::Result<Self> {
        Ok(Self::of(MmapMut::map_anon(HEADER_LEN)?.into(), 0, Arc::new(Index::new(0))))
    }

    fn of(map: MmapRaw, number: u64, index: Arc<Index>) -> Self {
        Self {
            map,
            number,
            next: OnceLock::new(),
            next_request: Request::default(),
            index,
            is_verified: true,
            hole: None,
            is_used: AtomicBool::new(true),
            touched: AtomicUsize::new(0),
            touch_due: AtomicUsize::new(usize::MAX),
        }
    }

    /// Maps the file again, now that it may have grown, and keeps the marks.
    pub(crate) fn remap(self, file: &File) -> io::Result<Self> {
        let map = map_unlocked(file)?;
        let index = Arc::new(self.index.resized(map.len()));
        Ok(Self::of(map, self.number, index))
    }

    pub(crate) fn index(&self) -> &Arc<Index> {
        &self.index
    }

    pub(crate) fn is_verified(&self) -> bool {
        self.is_verified
    }

    pub(crate) fn hole(&self) -> Option<usize> {
        self.hole
    }

    pub(crate) fn end_at_hole(&mut self, offset: usize) {
        self.hole = Some(offset);
    }

    /// Lets the writer go on to `next`.
    pub(crate) fn link(&self, next: &Arc<Self>) {
        self.next.get_or_init(|| Arc::downgrade(next));
    }

    /// The segment that the writer goes or went on to, while it is mapped.
    pub(crate) fn next(&self) -> Option<Arc<Self>> {
        self.next.get()?.upgrade()
    }

    pub(crate) fn len(&self) -> usize {
        self.map.len()
    }

    /// Every byte, for recovery.
    pub(crate) fn contents(&mut self) -> &[u8] {
        // SAFETY: the mapping has this length and lives as long as `self`. The exclusive borrow rules out a
        // writer in this process, and the folder's lock one in another.
        unsafe { std::slice::from_raw_parts(self.map.as_ptr(), self.len()) }
    }

    fn word(&self, offset: usize) -> Option<&AtomicU64> {
        // SAFETY: the word is inside the page-aligned mapping and aligned itself. The words that are reached
        // this way while the segment is shared, first words and the synced mark, are only written atomically.
        (offset.is_multiple_of(8) && offset + 8 <= self.len())
            .then(|| unsafe { AtomicU64::from_ptr(self.map.as_mut_ptr().add(offset).cast()) })
    }

    /// The record at `offset`, which is where one starts or the written part ends, and its size.
    pub(crate) fn entry(&self, offset: usize) -> Option<(Entry<'_>, usize)> {
        let len = record::declared_len(u64::from_le(self.word(offset)?.load(Ordering::Acquire)));
        if record::padded(len) > self.hole.unwrap_or(self.len()).saturating_sub(offset) {
            return None;
        }
        // SAFETY: the range is inside the mapping. Its first word is published, so it is never written again.
        let bytes = unsafe { std::slice::from_raw_parts(self.map.as_ptr().add(offset), record::padded(len)) };
        Entry::decode(bytes)
            .filter(|_| self.is_verified || record::is_intact(Position::new(self.number, offset), bytes))
    }

    /// Makes pages present and writable, so that the writer takes no fault. A full disk is an error here, and a SIGBUS
    /// in a plain write. Kernels before 5.14 do not know this advice, and then it does nothing.
    pub(crate) fn touch(&self, range: Range<usize>) -> io::Result<()> {
        let len = range.end.min(self.len()).saturating_sub(range.start);
        if len == 0 {
            return Ok(());
        }
        match self.map.advise_range(Advice::PopulateWrite, range.start, len) {
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
            Err(error) if Errno::from_io_error(&error) == Some(Errno::FAULT) => Err(Errno::NOSPC.into()),
            result => result,
        }
    }

    /// Keeps only `window` bytes from `offset` on in memory, touched. More is due once the writer has passed half.
    pub(crate) fn touch_ahead(&self, offset: usize, window: usize) -> io::Result<()> {
        let from = self.touched.load(Ordering::Relaxed).max(offset);
        let to = offset.saturating_add(window).min(self.len());
        self.touched.fetch_max(to, Ordering::Relaxed);
        self.touch_due
            .store(if to < self.len() { offset + window / 2 } else { usize::MAX }, Ordering::Relaxed);
        self.touch(from..to)?;
        // A touch can map more than it was asked for. Giving back part of a huge page would unmap all of it.
        let step = if window < HUGE_PAGE { PAGE } else { HUGE_PAGE };
        self.release(0..offset / step * step);
        self.release(to.next_multiple_of(step)..self.len());
        Ok(())
    }

    /// Does the same before the segment is shared, on any kernel.
    pub(crate) fn touch_first(&mut self, offset: usize, window: usize) -> io::Result<()> {
        if window < HUGE_PAGE && offset + window < self.len() {
            // Reading ahead makes large pages. A quiet writer would keep them in memory, and have each written whole
            // for a few records.
            self.set_read_ahead(false);
        }
        self.touch_ahead(offset, window)?;
        // Only a kernel that does not know the advice refuses it for no bytes.
        if self.map.advise_range(Advice::PopulateWrite, 0, 0).is_ok() {
            return Ok(());
        }
        for at in (offset..*self.touched.get_mut()).step_by(PAGE) {
            // SAFETY: the byte is inside the mapping, and the exclusive borrow rules out other users.
            unsafe {
                self.map.as_mut_ptr().add(at).write_volatile(self.map.as_ptr().add(at).read_volatile())
            };
        }
        Ok(())
    }

    /// Whether a writer at `offset` is near the end of the touched pages.
    pub(crate) fn wants_touch(&self, offset: usize) -> bool {
        offset >= self.touch_due.load(Ordering::Relaxed)
    }

    /// Says whether a fault also reads the pages around it from the disk. A refusal costs only time.
    pub(crate) fn set_read_ahead(&self, is_on: bool) {
        let _ = self.map.advise(if is_on { Advice::Normal } else { Advice::Random });
    }

    /// Brings in up to `len` bytes at `offset`. A disk that fails is an error here, and a SIGBUS in a plain read.
    pub(crate) fn load(&self, offset: usize, len: usize) -> io::Result<()> {
        let len = len.min(self.len() - offset);
        if len > PAGE {
            // This starts all the reads at once. The kernel cuts each call to the device's read-ahead, which is
            // 128 KiB by default. A refusal only makes the reads slower.
            const STEP: usize = 128 << 10;
            for at in (offset..offset + len).step_by(STEP) {
                let _ = self.map.advise_range(Advice::WillNeed, at, STEP.min(offset + len - at));
            }
        }
        match self.map.advise_range(Advice::PopulateRead, offset, len) {
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
            Err(error) if Errno::from_io_error(&error) == Some(Errno::FAULT) => Err(Errno::IO.into()),
            result => result,
        }
    }

    /// Returns whether its pages had been given back, and nobody has used any since.
    pub(crate) fn mark_used(&self) -> bool {
        !self.is_used.swap(true, Ordering::AcqRel)
    }

    /// For a segment that the writer has left. A reader that is still here loses no more than one fault.
    pub(crate) fn release_used_pages(&self) {
        if self.is_used.swap(false, Ordering::AcqRel) {
            self.release_pages();
        }
    }

    /// Gives the pages back to the kernel's cache. They return by themselves when they are read.
    pub(crate) fn release_pages(&self) {
        self.release(0..self.len());
    }

    /// Does so for the pages that a writer at `offset` has left.
    pub(crate) fn release_pages_before(&self, offset: usize) {
        self.release(0..offset / HUGE_PAGE * HUGE_PAGE);
    }

    fn release(&self, range: Range<usize>) {
        let len = range.end.min(self.len()).saturating_sub(range.start);
        // SAFETY: a shared file mapping reads the same bytes after this advice as before it.
        let release =
            || unsafe { self.map.unchecked_advise_range(UncheckedAdvice::DontNeed, range.start, len) };
        // It fails if the program has called `mlockall` since the file was mapped. Another failure only leaves the
        // pages resident.
        if len > 0 && release().is_err() {
            let _ = self.map.unlock().and_then(|()| release());
        }
    }

    /// Waits until `from..to` is on the disk, and notes that in the header.
    pub(crate) fn sync(&self, from: usize, to: usize) -> io::Result<()> {
        if from < to {
            self.map.flush_range(from, to - from)?;
        }
        // The mark reaches the disk later than the bytes, so it can only understate. It is left as it is if a
        // full disk has no block for it.
        if let Some(synced) = self.word(SYNCED_AT).filter(|_| self.touch(0..HEADER_LEN).is_ok()) {
            synced.store(synced_word(to as u32).to_le(), Ordering::Release);
        }
        Ok(())
    }

    /// The id and time of the last record. It reads no more than lie between two marks.
    pub(crate) fn last_stamp(&self) -> (u64, u64) {
        let (mut offset, mut stamp) = (self.index.last_marked().unwrap_or(HEADER_LEN), (0, 0));
        while let Some((entry, size)) = self.entry(offset) {
            (offset, stamp) = (offset + size, (entry.id, entry.time_ns));
        }
        stamp
    }
}

/// The end of the written part, and the only way to write.
pub(crate) struct Tail {
    segment: Arc<Segment>,
    offset: usize,
}

impl Tail {
    /// Takes over a segment whose records end at `offset` and whose remaining bytes are zero.
    pub(crate) fn new(segment: Segment, offset: usize) -> Self {
        assert!(offset.is_multiple_of(8) && offset <= segment.len());
        Self { segment: Arc::new(segment), offset }
    }

    pub(crate) fn segment(&self) -> &Arc<Segment> {
        &self.segment
    }

    #[inline]
    pub(crate) fn position(&self) -> Position {
        Position::new(self.segment.number, self.offset)
    }

    #[inline]
    pub(crate) fn room(&self) -> usize {
        self.segment.len() - self.offset
    }

    /// Reads the lines that the next records will fill, so that writing them waits for no memory.
    #[inline]
    pub(crate) fn fetch_ahead(&self) {
        for line in 1..=12 {
            std::hint::black_box(
                self.segment.word(self.offset + 64 * line).map(|word| word.load(Ordering::Relaxed)),
            );
        }
    }

    /// Moves to the next segment, if it is ready.
    pub(crate) fn advance(&mut self) {
        if let Some(next) = self.segment.next() {
            (self.segment, self.offset) = (next, HEADER_LEN);
        }
    }

    /// # Panics
    /// If the entry is larger than [`room`](Self::room).
    #[inline(always)]
    pub(crate) fn write(&mut self, entry: &Entry<'_>, epoch: Epoch) {
        let size = entry.record.size();
        assert!(size <= self.room());
        // SAFETY: the range is inside the mapping. There is one `Tail` for a chain of segments, and readers
        // look no further than the word before this range until that word is published.
        let rest = unsafe {
            std::slice::from_raw_parts_mut(self.segment.map.as_mut_ptr().add(self.offset + 8), size - 8)
        };
        let first_word = entry.encode(self.position(), epoch, rest);
        if let Some(word) = self.segment.word(self.offset) {
            word.store(first_word.to_le(), Ordering::Release);
        }
        self.offset += size;
    }
}

/// The length without the zeros at the end.
pub(crate) fn written_len(bytes: &[u8]) -> usize {
    let blocks = bytes.chunks(4096).rposition(|block| !is_zero(block)).map_or(0, |last| last + 1);
    bytes[..bytes.len().min(blocks * 4096)].iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().fold(0, |seen, byte| seen | byte) == 0
}

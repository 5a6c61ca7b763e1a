//! One mapped segment file. This is the only module that uses raw pointers.
//!
//! A segment has one [`SegmentWriter`], which stores each record's first word last. A reader that sees a first word
//! therefore sees the complete record. No byte of a record changes after that.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use memmap2::{Advice, MmapMut, MmapOptions, MmapRaw, RemapOptions, UncheckedAdvice};
use rustix::io::Errno;

use super::index::Index;
use super::load_request::LoadRequest;
use crate::format::{
    Entry, Epoch, Position, SEGMENT_HEADER_LEN, SYNCED_WORD_AT, declared_len, has_valid_checksum, padded,
    synced_word,
};
use crate::options::{HUGE_PAGE, PAGE};

pub(crate) struct Segment {
    map: MmapRaw,
    number: u64,
    /// Set by the manager when the next segment is ready for the writer. It is weak, so that segment can be unmapped.
    next: OnceLock<Weak<Segment>>,
    /// A reader's request for the next segment, when that segment is not mapped.
    next_request: LoadRequest<Segment>,
    index: Arc<Index>,
    /// Whether this process has written or verified all the records.
    is_verified: bool,
    /// Where the readable records of a sealed segment end, if a hole comes before the seal.
    hole: Option<usize>,
    /// Whether pages have been used since they were last released. Always true while the writer is in this segment.
    is_used: AtomicBool,
    /// Where the prefaulted pages end.
    prefaulted_end: AtomicUsize,
    /// More pages are prefaulted when the writer reaches this offset.
    prefault_due_at: AtomicUsize,
}

/// Maps all of a file, and leaves the mapping unlocked.
///
/// After `mlockall(MCL_FUTURE)`, the kernel reads a new mapping in at once and counts it as locked memory. To avoid
/// that, one page is mapped first. If that page is locked, the mapping is unlocked and then grown.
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
    /// Maps a segment whose records the caller will write, or will verify before it shares the segment.
    pub(super) fn map(file: &File, number: u64) -> io::Result<Self> {
        let map = map_unlocked(file)?;
        let index = Arc::new(Index::new(map.len()));
        Ok(Self::new(map, number, index))
    }

    /// Maps a segment that this process wrote or verified earlier, and reuses its index.
    pub(super) fn map_indexed(file: &File, number: u64, index: Arc<Index>) -> io::Result<Self> {
        Ok(Self::new(map_unlocked(file)?, number, index))
    }

    /// Maps a segment without an index. Each record is verified when it is read.
    pub(super) fn map_unverified(file: &File, number: u64) -> io::Result<Self> {
        Ok(Self { is_verified: false, ..Self::map_indexed(file, number, Arc::new(Index::new(0)))? })
    }

    /// A segment with no file and no room for a record.
    pub(crate) fn blank() -> io::Result<Self> {
        Ok(Self::new(MmapMut::map_anon(SEGMENT_HEADER_LEN)?.into(), 0, Arc::new(Index::new(0))))
    }

    fn new(map: MmapRaw, number: u64, index: Arc<Index>) -> Self {
        Self {
            map,
            number,
            next: OnceLock::new(),
            next_request: LoadRequest::default(),
            index,
            is_verified: true,
            hole: None,
            is_used: AtomicBool::new(true),
            prefaulted_end: AtomicUsize::new(0),
            prefault_due_at: AtomicUsize::new(usize::MAX),
        }
    }

    /// Maps the file again, because it may have grown. The index is kept.
    pub(crate) fn remap(self, file: &File) -> io::Result<Self> {
        let map = map_unlocked(file)?;
        let index = Arc::new(self.index.resized(map.len()));
        Ok(Self::new(map, self.number, index))
    }

    pub(crate) fn number(&self) -> u64 {
        self.number
    }

    pub(super) fn next_request(&self) -> &LoadRequest<Self> {
        &self.next_request
    }

    pub(crate) fn index(&self) -> &Arc<Index> {
        &self.index
    }

    pub(super) fn is_verified(&self) -> bool {
        self.is_verified
    }

    pub(crate) fn hole(&self) -> Option<usize> {
        self.hole
    }

    pub(super) fn end_at_hole(&mut self, offset: usize) {
        self.hole = Some(offset);
    }

    /// Lets the writer continue in `next`.
    pub(crate) fn set_next(&self, next: &Arc<Self>) {
        self.next.get_or_init(|| Arc::downgrade(next));
    }

    /// The following segment, if this process prepared it and it is still mapped.
    pub(crate) fn next(&self) -> Option<Arc<Self>> {
        self.next.get()?.upgrade()
    }

    pub(crate) fn len(&self) -> usize {
        self.map.len()
    }

    /// All bytes of the file, while the segment is not shared.
    pub(super) fn contents(&mut self) -> &[u8] {
        // SAFETY: the mapping has this length and lives as long as `self`. The exclusive borrow rules out a
        // writer in this process, and the folder's lock rules out a writer in another process.
        unsafe { std::slice::from_raw_parts(self.map.as_ptr(), self.len()) }
    }

    fn word(&self, offset: usize) -> Option<&AtomicU64> {
        // SAFETY: the word is aligned, and inside the page-aligned mapping. While the segment is shared, first words
        // and the header's synced word are only written atomically. Only the writer's thread loads other words.
        (offset.is_multiple_of(8) && offset + 8 <= self.len())
            .then(|| unsafe { AtomicU64::from_ptr(self.map.as_mut_ptr().add(offset).cast()) })
    }

    /// The record at `offset`, and its size. `offset` must be the start of a record or the end of the written part.
    pub(crate) fn entry(&self, offset: usize) -> Option<(Entry<'_>, usize)> {
        let len = declared_len(u64::from_le(self.word(offset)?.load(Ordering::Acquire)));
        if padded(len) > self.hole.unwrap_or(self.len()).saturating_sub(offset) {
            return None;
        }
        // SAFETY: the range is inside the mapping. Its first word is published, so it is never written again.
        let bytes = unsafe { std::slice::from_raw_parts(self.map.as_ptr().add(offset), padded(len)) };
        Entry::decode(bytes)
            .filter(|_| self.is_verified || has_valid_checksum(Position::new(self.number, offset), bytes))
    }

    /// Makes pages present and writable, so that the writer has no page faults. A full disk is an error here, where a
    /// plain write would raise SIGBUS. Does nothing on kernels before 5.14, which lack `MADV_POPULATE_WRITE`.
    pub(crate) fn prefault(&self, range: Range<usize>) -> io::Result<()> {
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

    /// Prefaults `window` bytes from `offset` on, and releases all other pages. The next call is due when the writer
    /// has passed half of the window.
    pub(crate) fn prefault_ahead(&self, offset: usize, window: usize) -> io::Result<()> {
        let from = self.prefaulted_end.load(Ordering::Relaxed).max(offset);
        let to = offset.saturating_add(window).min(self.len());
        self.prefaulted_end.fetch_max(to, Ordering::Relaxed);
        self.prefault_due_at
            .store(if to < self.len() { offset + window / 2 } else { usize::MAX }, Ordering::Relaxed);
        self.prefault(from..to)?;
        // Prefaulting can map more than the range. Releasing part of a huge page would unmap all of that page.
        let step = if window < HUGE_PAGE { PAGE } else { HUGE_PAGE };
        self.release(0..offset / step * step);
        self.release(to.next_multiple_of(step)..self.len());
        Ok(())
    }

    /// Like [`prefault_ahead`](Self::prefault_ahead), for a segment that is not shared yet. It works on any kernel.
    pub(crate) fn prefault_first(&mut self, offset: usize, window: usize) -> io::Result<()> {
        if window < HUGE_PAGE && offset + window < self.len() {
            // Read-ahead creates large pages. A quiet session would keep them in memory, and the kernel would write
            // back a whole large page for a few records.
            self.set_read_ahead(false);
        }
        self.prefault_ahead(offset, window)?;
        // With an empty range, this fails only on a kernel that lacks `MADV_POPULATE_WRITE`.
        if self.map.advise_range(Advice::PopulateWrite, 0, 0).is_ok() {
            return Ok(());
        }
        for at in (offset..*self.prefaulted_end.get_mut()).step_by(PAGE) {
            // SAFETY: the byte is inside the mapping, and the exclusive borrow rules out other users.
            unsafe {
                self.map.as_mut_ptr().add(at).write_volatile(self.map.as_ptr().add(at).read_volatile())
            };
        }
        Ok(())
    }

    /// Whether a writer at `offset` is near the end of the prefaulted pages.
    pub(crate) fn is_prefault_due(&self, offset: usize) -> bool {
        offset >= self.prefault_due_at.load(Ordering::Relaxed)
    }

    /// Sets whether a page fault also reads the nearby pages from the disk. A failure only costs time.
    pub(super) fn set_read_ahead(&self, is_on: bool) {
        let _ = self.map.advise(if is_on { Advice::Normal } else { Advice::Random });
    }

    /// Reads up to `len` bytes at `offset` into memory. A disk failure is an error here, where a plain read would
    /// raise SIGBUS.
    pub(super) fn load(&self, offset: usize, len: usize) -> io::Result<()> {
        let len = len.min(self.len() - offset);
        if len > PAGE {
            // This starts all the reads at once. The kernel limits each call to the device's read-ahead, which is
            // 128 KiB by default. A failure only makes the reads slower.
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

    /// Returns whether this is the first use since the pages were last released.
    pub(super) fn mark_used(&self) -> bool {
        !self.is_used.swap(true, Ordering::AcqRel)
    }

    /// Releases the pages if any were used. The writer must have left the segment. A reader that is still in the
    /// segment only has one more page fault.
    pub(super) fn release_used_pages(&self) {
        if self.is_used.swap(false, Ordering::AcqRel) {
            self.release_pages();
        }
    }

    /// Removes the pages from this process. They stay in the page cache, and a read faults them in again.
    pub(super) fn release_pages(&self) {
        self.release(0..self.len());
    }

    /// Releases the pages that a writer at `offset` has passed.
    pub(crate) fn release_pages_before(&self, offset: usize) {
        self.release(0..offset / HUGE_PAGE * HUGE_PAGE);
    }

    fn release(&self, range: Range<usize>) {
        let len = range.end.min(self.len()).saturating_sub(range.start);
        // SAFETY: a shared file mapping reads the same bytes after this advice as before it.
        let release =
            || unsafe { self.map.unchecked_advise_range(UncheckedAdvice::DontNeed, range.start, len) };
        // The advice fails if the program has called `mlockall` since the file was mapped. Any other failure only
        // leaves the pages resident.
        if len > 0 && release().is_err() {
            let _ = self.map.unlock().and_then(|()| release());
        }
    }

    /// Waits until `from..to` is on the disk, and stores `to` in the header as the synced offset.
    pub(crate) fn sync(&self, from: usize, to: usize) -> io::Result<()> {
        if from < to {
            self.map.flush_range(from, to - from)?;
        }
        // The synced offset reaches the disk after the bytes, so it can be too low but never too high. It is not
        // updated if a full disk has no block for the header.
        if let Some(synced) =
            self.word(SYNCED_WORD_AT).filter(|_| self.prefault(0..SEGMENT_HEADER_LEN).is_ok())
        {
            synced.store(synced_word(to).to_le(), Ordering::Release);
        }
        Ok(())
    }

    /// The id and time of the last record. Reads only the records after the last index point.
    pub(crate) fn last_id_and_time(&self) -> (u64, u64) {
        let mut offset = self.index.last_offset().unwrap_or(SEGMENT_HEADER_LEN);
        let mut last = (0, 0);
        while let Some((entry, size)) = self.entry(offset) {
            offset += size;
            last = (entry.id, entry.time_ns);
        }
        last
    }
}

/// The end of the written part. Nothing else writes records to a mapped segment.
pub(crate) struct SegmentWriter {
    segment: Arc<Segment>,
    offset: usize,
}

impl SegmentWriter {
    /// The records of `segment` must end at `offset`, and its remaining bytes must be zero.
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

    /// Reads the cache lines that the next records will fill, so that writing the records has no cache miss.
    #[inline]
    pub(crate) fn prefetch(&self) {
        for line in 1..=12 {
            std::hint::black_box(
                self.segment.word(self.offset + 64 * line).map(|word| word.load(Ordering::Relaxed)),
            );
        }
    }

    /// Moves to the next segment, if it is ready.
    pub(crate) fn advance(&mut self) {
        if let Some(next) = self.segment.next() {
            self.segment = next;
            self.offset = SEGMENT_HEADER_LEN;
        }
    }

    /// # Panics
    /// If the entry is larger than [`room`](Self::room).
    #[inline(always)]
    pub(crate) fn write(&mut self, entry: &Entry<'_>, epoch: Epoch) {
        let size = entry.record.size();
        assert!(size <= self.room());
        // SAFETY: the range is inside the mapping. A journal has only one `SegmentWriter`, and readers do not
        // look past the word before this range until that word is published.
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

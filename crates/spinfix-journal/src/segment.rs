//! One mapped file. All of the journal's raw memory is handled here.
//!
//! A segment has one writer, the [`Tail`]. It fills a record and then stores the record's first word, so a
//! reader that finds a first word finds the whole record, and no byte of a record changes afterwards.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use memmap2::{Advice, MmapMut, MmapRaw, UncheckedAdvice};
use rustix::io::Errno;

use crate::journal::OVERHEAD;
use crate::keeper::Bell;
use crate::record::{self, Epoch, split_words};
use crate::{Entry, Position};

/// Records start here.
pub(crate) const HEADER_LEN: usize = 64;
pub(crate) const FORMAT_VERSION: u32 = 1;
const MAGIC: [u8; 8] = *b"spinfixj";
const SYNCED_AT: usize = 32;
/// The distance between two marks, and so the most that a search by sequence number reads.
const MARK_STRIDE: usize = 16 * 1024;
pub(crate) const RECORDS_BETWEEN_MARKS: usize = MARK_STRIDE / record::HEADER_LEN + 2;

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

/// A record's offset, and the next outbound number as it stood before that record.
#[derive(Default)]
struct Mark {
    offset: AtomicUsize,
    next_out: AtomicU64,
}

pub(crate) struct Segment {
    map: MmapRaw,
    pub(crate) number: u64,
    /// Set by the keeper once the next file is ready to be written.
    pub(crate) next: OnceLock<Arc<Segment>>,
    marks: Box<[Mark]>,
    mark_count: AtomicUsize,
    /// Whether pages have been used since they were last given back. It holds for as long as the writer is here.
    is_used: AtomicBool,
    sweeper: OnceLock<Bell>,
}

impl Drop for Segment {
    // In a loop, since a long chain would overflow the stack.
    fn drop(&mut self) {
        let mut next = self.next.take();
        while let Some(mut segment) = next.and_then(Arc::into_inner) {
            next = segment.next.take();
        }
    }
}

impl Segment {
    pub(crate) fn map(file: &File, number: u64) -> io::Result<Self> {
        Ok(Self::of(MmapRaw::map_raw(file)?, number))
    }

    /// One without a file, and without room for a record.
    pub(crate) fn blank() -> io::Result<Self> {
        Ok(Self::of(MmapMut::map_anon(HEADER_LEN)?.into(), 0))
    }

    fn of(map: MmapRaw, number: u64) -> Self {
        let marks = (0..=map.len() / MARK_STRIDE).map(|_| Mark::default()).collect();
        let (next, mark_count, sweeper) = Default::default();
        Self { map, number, next, marks, mark_count, is_used: AtomicBool::new(true), sweeper }
    }

    /// Maps the file again, now that it may have grown, and keeps the marks.
    pub(crate) fn remap(self, file: &File) -> io::Result<Self> {
        let grown = Self::map(file, self.number)?;
        for mark in self.marks() {
            grown.mark(mark.offset.load(Ordering::Relaxed), mark.next_out.load(Ordering::Relaxed));
        }
        Ok(grown)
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
        if len > self.len() - offset {
            return None;
        }
        // SAFETY: the range is inside the mapping. Its first word is published, so it is never written again.
        Entry::decode(unsafe { std::slice::from_raw_parts(self.map.as_ptr().add(offset), len) })
    }

    /// Makes the pages from `offset` on present and writable, so that the writer takes no fault.
    pub(crate) fn touch_from(&mut self, offset: usize) -> io::Result<()> {
        match self.map.advise_range(Advice::PopulateWrite, offset, self.len() - offset) {
            // Kernels before 5.14 do not know this advice.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {}
            result => return result,
        }
        for at in (offset..self.len()).step_by(4096) {
            // SAFETY: the byte is inside the mapping, and the exclusive borrow rules out other users.
            unsafe {
                self.map.as_mut_ptr().add(at).write_volatile(self.map.as_ptr().add(at).read_volatile())
            };
        }
        Ok(())
    }

    /// Brings in up to `len` bytes at `offset`. A disk that fails is an error here, and a SIGBUS in a plain read.
    pub(crate) fn load(&self, offset: usize, len: usize) -> io::Result<()> {
        match self.map.advise_range(Advice::PopulateRead, offset, len.min(self.len() - offset)) {
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
            Err(error) if Errno::from_io_error(&error) == Some(Errno::FAULT) => Err(Errno::IO.into()),
            result => result,
        }
    }

    /// Says whom [`note_use`](Self::note_use) calls.
    pub(crate) fn report_to(&self, sweeper: &Bell) {
        self.sweeper.get_or_init(|| sweeper.clone());
    }

    /// A reader is done with some pages. Near the writer this wakes nobody.
    #[cold]
    pub(crate) fn note_use(&self) {
        if !self.is_used.swap(true, Ordering::AcqRel) {
            self.sweeper.get().into_iter().for_each(Bell::ring);
        }
    }

    /// For a segment that the writer has left. A reader that is still here loses no more than one fault.
    pub(crate) fn release_used_pages(&self) {
        if self.is_used.swap(false, Ordering::AcqRel) {
            self.release_pages();
        }
    }

    /// Gives the pages back to the kernel's cache. They return by themselves when they are read.
    pub(crate) fn release_pages(&self) {
        // SAFETY: a shared file mapping reads the same bytes after this advice as before it.
        // A failure only leaves the pages resident.
        let _ = unsafe { self.map.unchecked_advise(UncheckedAdvice::DontNeed) };
    }

    /// Waits until `from..to` is on the disk, and notes that in the header.
    pub(crate) fn sync(&self, from: usize, to: usize) -> io::Result<()> {
        if from < to {
            self.map.flush_range(from, to - from)?;
        }
        // The mark reaches the disk later than the bytes, so it can only understate.
        if let Some(synced) = self.word(SYNCED_AT) {
            synced.store(synced_word(to as u32).to_le(), Ordering::Release);
        }
        Ok(())
    }

    /// Marks the record at `offset`, and returns the offset at which the next mark is due.
    pub(crate) fn mark(&self, offset: usize, next_out: u64) -> usize {
        let count = self.mark_count.load(Ordering::Relaxed);
        if let Some(mark) = self.marks.get(count) {
            mark.offset.store(offset, Ordering::Relaxed);
            mark.next_out.store(next_out, Ordering::Relaxed);
            self.mark_count.store(count + 1, Ordering::Release);
        }
        offset + MARK_STRIDE
    }

    pub(crate) fn next_mark_at(&self) -> usize {
        self.last_marked().map_or(0, |offset| offset + MARK_STRIDE)
    }

    /// The id and time of the last record. It reads no more than lie between two marks.
    pub(crate) fn last_stamp(&self) -> (u64, u64) {
        let (mut offset, mut stamp) = (self.last_marked().unwrap_or(HEADER_LEN), (0, 0));
        while let Some((entry, size)) = self.entry(offset) {
            (offset, stamp) = (offset + size, (entry.id, entry.time_ns));
        }
        stamp
    }

    fn last_marked(&self) -> Option<usize> {
        self.marks().last().map(|mark| mark.offset.load(Ordering::Relaxed))
    }

    fn marks(&self) -> &[Mark] {
        &self.marks[..self.mark_count.load(Ordering::Acquire)]
    }

    /// The last marked offset past `after` that comes before the message numbered `seq_num`.
    pub(crate) fn offset_before(&self, seq_num: u64, after: usize) -> Option<usize> {
        let marks = self.marks();
        let marks = &marks[marks.partition_point(|mark| mark.offset.load(Ordering::Relaxed) <= after)..];
        let earlier =
            &marks[..marks.partition_point(|mark| mark.next_out.load(Ordering::Relaxed) <= seq_num)];
        earlier.last().map(|mark| mark.offset.load(Ordering::Relaxed))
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
        if let Some(next) = self.segment.next.get().cloned() {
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

//! The writing end, which the loop owns.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::keeper::{Link, MIN_SEGMENT_LEN, Shared, Space};
use crate::lookup::Lookup;
use crate::record::Epoch;
use crate::segment::{self, Tail};
use crate::{Cursor, Entry, Position, Record, Sent, State, record};

/// What [`Journal::has_room`] keeps free beyond what it was asked for. It holds record headers, and the
/// session's own answers, down to a Logout when the disk is full.
pub(crate) const RESERVE: usize = 24 * 1024;
/// What a segment needs beside its other records: its header, checkpoint and seal.
pub(crate) const OVERHEAD: usize = segment::HEADER_LEN + 2 * record::HEADER_LEN + 8 * State::WORDS;

/// The record fits neither the current segment nor one that is ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the journal has no room")]
pub struct NoRoom;

/// One session's journal.
pub struct Journal {
    pub(crate) tail: Tail,
    state: State,
    epoch: Epoch,
    next_mark_at: usize,
    /// Where the current sequence begins.
    pub(crate) sequence_start: Cursor,
    lookup: Lookup,
    pub(crate) link: Link,
}

impl Journal {
    /// `state` and `epoch` are those of the records before `tail`.
    pub(crate) fn new(tail: Tail, state: State, epoch: Epoch, sequence_start: Position, link: Link) -> Self {
        link.shared.sequence_start.store(sequence_start.0, Ordering::Release);
        link.shared.written.store(tail.position().0, Ordering::Release);
        Self {
            next_mark_at: tail.segment().index().next_mark_at(),
            sequence_start: Cursor::unmapped(&link.cache, sequence_start),
            lookup: Lookup::new(Arc::clone(&link.cache), sequence_start),
            tail,
            state,
            epoch,
            link,
        }
    }

    /// What the records add up to.
    #[inline]
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Whether `len` bytes of messages can be appended now, with the reserve to spare. If not, the keeper is
    /// asked to make room, and wakes the owner when it has.
    #[inline]
    pub fn has_room(&mut self, len: usize) -> bool {
        len + self.link.shared.reserve() <= self.tail.room() || self.find_room(len)
    }

    #[cold]
    fn find_room(&mut self, len: usize) -> bool {
        let shared = &self.link.shared;
        let needed = len + RESERVE + OVERHEAD;
        if shared.space() != Space::Enough {
            return false;
        }
        match self.tail.segment().next() {
            Some(next) if next.len() >= needed => return true,
            Some(_) => {
                // Only moving on makes the keeper prepare another, larger segment.
                shared.wanted_len.fetch_max(needed, Ordering::Relaxed);
                let (id, time_ns) = self.tail.segment().last_stamp();
                self.rotate(id, time_ns);
            }
            None if shared.wanted_len.fetch_max(needed, Ordering::Relaxed) == 0 => {
                self.link.ask_for_segment()
            }
            None => {}
        }
        false
    }

    /// Appends a record. It survives the process from the moment that this returns.
    ///
    /// Ids must rise, and so must outbound numbers between two resets. Both may skip, up to
    /// [`MAX_NUMBER`](crate::MAX_NUMBER).
    #[inline(always)]
    pub fn append(&mut self, id: u64, time_ns: u64, record: Record<'_>) -> Result<(), NoRoom> {
        if record.size() + self.link.shared.reserve() > self.tail.room() {
            self.make_room(record.size(), id, time_ns)?;
        }
        if matches!(record, Record::Reset { .. }) {
            self.start_sequence();
        }
        self.write(&Entry { id, time_ns, record });
        Ok(())
    }

    /// Appends a note that holds `annotation` under `id`, and a `Received` record under the next id. Both go into one
    /// segment, so that whoever finds the record unacknowledged finds the note too.
    #[cold]
    pub fn append_annotated(
        &mut self,
        id: u64,
        time_ns: u64,
        annotation: u64,
        record: Record<'_>,
    ) -> Result<(), NoRoom> {
        let words = [*record::ANNOTATION, annotation.to_le_bytes()];
        let note = Record::Note { bytes: words.as_flattened() };
        let size = note.size() + record.size();
        if size + self.link.shared.reserve() > self.tail.room() {
            self.make_room(size, id, time_ns)?;
        }
        self.write(&Entry { id, time_ns, record: note });
        self.write(&Entry { id: id + 1, time_ns, record });
        Ok(())
    }

    #[cold]
    fn start_sequence(&mut self) {
        self.epoch = self.epoch.next();
        self.sequence_start.release();
        self.sequence_start = Cursor::unmapped(&self.link.cache, self.position());
        self.lookup.start_sequence(self.position());
        self.link.shared.sequence_start.store(self.position().0, Ordering::Release);
    }

    #[cold]
    fn make_room(&mut self, size: usize, id: u64, time_ns: u64) -> Result<(), NoRoom> {
        match self.link.shared.space() {
            Space::Exhausted => return Err(NoRoom),
            Space::Low => {}
            Space::Enough => {
                if self.tail.segment().next().is_some_and(|next| next.len() >= size + OVERHEAD) {
                    self.rotate(id, time_ns);
                }
            }
        }
        if size + Record::Seal.size() <= self.tail.room() { Ok(()) } else { Err(NoRoom) }
    }

    fn rotate(&mut self, id: u64, time_ns: u64) {
        self.write(&Entry { id, time_ns, record: Record::Seal });
        self.tail.segment().index().set_next_out_after(self.state.next_out);
        self.lookup.release_if_unused();
        self.sequence_start.release();
        self.tail.advance();
        self.next_mark_at = 0;
        self.write(&Entry { id, time_ns, record: Record::Checkpoint(self.state) });
        self.link.ask_for_segment();
    }

    #[inline(always)]
    pub(crate) fn write(&mut self, entry: &Entry<'_>) {
        let offset = self.tail.position().offset();
        if offset >= self.next_mark_at {
            self.mark(offset);
        }
        self.tail.write(entry, self.epoch);
        self.state.apply(entry.id, &entry.record);
        self.link.shared.written.store(self.tail.position().0, Ordering::Release);
    }

    #[cold]
    fn mark(&mut self, offset: usize) {
        let segment = self.tail.segment();
        self.next_mark_at = segment.index().mark(offset, self.state.next_out);
        // The keeper leaves a small journal without a spare until it is in use.
        if segment.wants_touch(offset) || (segment.len() <= MIN_SEGMENT_LEN && segment.next().is_none()) {
            self.link.ask_for_segment();
        }
    }

    /// Brings the place of the next records into the cache. For a moment when nothing waits.
    #[inline]
    pub fn fetch_ahead(&self) {
        self.tail.fetch_ahead();
    }

    /// Where the next record will stand, or the seal that leads to it.
    #[inline]
    pub fn position(&self) -> Position {
        self.tail.position()
    }

    /// A cursor that will read the next record appended.
    pub fn end(&self) -> Cursor {
        Cursor::new(&self.link.cache, Arc::clone(self.tail.segment()), self.position().offset())
    }

    /// Where the current sequence begins. Reading from it may open and map a file.
    pub fn sequence_start(&self) -> &Cursor {
        &self.sequence_start
    }

    /// Whether [`sent`](Self::sent) can answer for this number without touching a file. If not, the keeper is asked
    /// to map the segment, and wakes the owner when it has. It reads a bounded number of records.
    pub fn is_loaded(&mut self, seq_num: u64) -> bool {
        let is_loaded = seq_num >= self.state.next_out || self.lookup.search(seq_num, self.tail.segment());
        if !is_loaded {
            self.link.cache.ask_for_message(seq_num);
        }
        is_loaded
    }

    /// The message of the current sequence with this number.
    ///
    /// The loop calls it only where [`is_loaded`](Self::is_loaded) holds. Otherwise it maps the segment on this thread,
    /// and if that fails, returns `None` and leaves a [read failure](Self::take_read_failure).
    pub fn sent(&mut self, seq_num: u64) -> Option<Sent<'_>> {
        if seq_num >= self.state.next_out {
            return None;
        }
        if !self.lookup.search(seq_num, self.tail.segment()) {
            let cache = &self.link.cache;
            self.lookup.keep(cache.load_for_message(seq_num).inspect_err(|error| cache.report(error)).ok()??);
            self.lookup.search(seq_num, self.tail.segment());
        }
        self.lookup.found(seq_num)
    }

    /// Lets the keeper unmap the sealed segments that searches have used. For a moment when no resend is under way.
    pub fn release_segments(&mut self) {
        self.lookup.release();
        self.sequence_start.release();
    }

    /// Asks the keeper to put everything written so far on the disk, and to wake the owner afterwards.
    pub fn request_sync(&self) {
        self.link.ask_for_sync();
    }

    /// Everything before this position is on the disk.
    #[inline]
    pub fn synced(&self) -> Position {
        self.link.shared.synced()
    }

    /// Why the keeper cannot prepare the next segment. It keeps trying.
    pub fn space_failure(&self) -> Option<io::Error> {
        Shared::failure(&self.link.shared.space_errno)
    }

    /// Why a sealed segment could not be read, once for each failure. Whoever waited for it may ask again.
    pub fn take_read_failure(&self) -> Option<io::Error> {
        self.link.shared.take_read_failure()
    }

    /// Why a sync failed. The journal is never synced again, because the kernel may have dropped the pages.
    pub fn sync_failure(&self) -> Option<io::Error> {
        Shared::failure(&self.link.shared.sync_errno)
    }
}

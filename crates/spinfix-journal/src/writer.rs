//! The journal as the loop uses it: appending records, and finding sent messages for a resend.

use std::io;
use std::sync::Arc;

use crate::error::NoRoom;
use crate::format::{ANNOTATION_PREFIX, Entry, Epoch, OVERHEAD, Position, Record, Sent, State};
use crate::options::{MIN_SEGMENT_LEN, RESERVE};
use crate::storage::{Cursor, Lookup, ManagerHandle, Progress, Segment, SegmentWriter, Space};

/// One session's journal.
pub struct Journal {
    writer: SegmentWriter,
    state: State,
    epoch: Epoch,
    /// The offset at which the next index point is due.
    next_point_at: usize,
    /// Where the current sequence begins.
    sequence_start: Cursor,
    lookup: Lookup,
    manager: ManagerHandle,
}

impl Journal {
    /// `state` and `epoch` result from the records before the position of `writer`.
    pub(crate) fn new(
        writer: SegmentWriter,
        state: State,
        epoch: Epoch,
        sequence_start: Cursor,
        manager: ManagerHandle,
    ) -> Self {
        manager.progress().set_sequence_start(sequence_start.position());
        manager.progress().set_written(writer.position());
        Self {
            next_point_at: writer.segment().index().next_point_at(),
            lookup: Lookup::new(Arc::clone(manager.cache()), sequence_start.position()),
            sequence_start,
            writer,
            state,
            epoch,
            manager,
        }
    }

    pub(crate) fn current_segment(&self) -> &Arc<Segment> {
        self.writer.segment()
    }

    pub(crate) fn progress(&self) -> &Arc<Progress> {
        self.manager.progress()
    }

    /// The state after the last record.
    #[inline]
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Whether `len` bytes of messages can be appended now, and still leave a reserve for session messages. If not,
    /// the manager makes room and then wakes the loop.
    #[inline]
    pub fn has_room(&mut self, len: usize) -> bool {
        len + self.manager.progress().reserve() <= self.writer.room() || self.find_room(len)
    }

    #[cold]
    fn find_room(&mut self, len: usize) -> bool {
        let progress = self.manager.progress();
        let needed = len + RESERVE + OVERHEAD;
        if progress.space() != Space::Enough {
            return false;
        }
        match self.writer.segment().next() {
            Some(next) if next.len() >= needed => return true,
            Some(_) => {
                // The spare is too small. The manager prepares a larger segment only after the writer has entered it.
                progress.request_len(needed);
                let (id, time_ns) = self.writer.segment().last_id_and_time();
                self.rotate(id, time_ns);
            }
            None => {
                if progress.request_len(needed) {
                    self.manager.request_room();
                }
            }
        }
        false
    }

    /// Appends a record. The record survives the process as soon as this returns.
    ///
    /// Ids must increase, and so must outbound numbers between two resets. Both may skip values, up to
    /// [`MAX_NUMBER`](crate::MAX_NUMBER).
    #[inline(always)]
    pub fn append(&mut self, id: u64, time_ns: u64, record: Record<'_>) -> Result<(), NoRoom> {
        if record.size() + self.manager.progress().reserve() > self.writer.room() {
            self.make_room(record.size(), id, time_ns)?;
        }
        if matches!(record, Record::Reset { .. }) {
            self.start_sequence();
        }
        self.write(&Entry { id, time_ns, record });
        Ok(())
    }

    /// Appends a note with `id` that holds `annotation`, and then a `Received` record with the next id. Both go into
    /// the same segment, so that recovery finds the note whenever it finds the record unacknowledged.
    #[cold]
    pub fn append_annotated(
        &mut self,
        id: u64,
        time_ns: u64,
        annotation: u64,
        record: Record<'_>,
    ) -> Result<(), NoRoom> {
        let words = [*ANNOTATION_PREFIX, annotation.to_le_bytes()];
        let note = Record::Note { bytes: words.as_flattened() };
        let size = note.size() + record.size();
        if size + self.manager.progress().reserve() > self.writer.room() {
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
        self.sequence_start = Cursor::unmapped(self.manager.cache(), self.position());
        self.lookup.start_sequence(self.position());
        self.manager.progress().set_sequence_start(self.position());
    }

    #[cold]
    fn make_room(&mut self, size: usize, id: u64, time_ns: u64) -> Result<(), NoRoom> {
        match self.manager.progress().space() {
            Space::Exhausted => return Err(NoRoom),
            Space::Low => {}
            Space::Enough => {
                if self.writer.segment().next().is_some_and(|next| next.len() >= size + OVERHEAD) {
                    self.rotate(id, time_ns);
                }
            }
        }
        if size + Record::Seal.size() <= self.writer.room() { Ok(()) } else { Err(NoRoom) }
    }

    /// Seals the current segment, and continues in the spare.
    fn rotate(&mut self, id: u64, time_ns: u64) {
        self.write(&Entry { id, time_ns, record: Record::Seal });
        self.writer.segment().index().set_next_out_after(self.state.next_out);
        self.lookup.release_if_unused();
        self.sequence_start.release();
        self.writer.advance();
        self.next_point_at = 0;
        self.write(&Entry { id, time_ns, record: Record::Checkpoint(self.state) });
        self.manager.request_room();
    }

    /// The caller must have checked that the entry fits.
    #[inline(always)]
    pub(crate) fn write(&mut self, entry: &Entry<'_>) {
        let offset = self.writer.position().offset();
        if offset >= self.next_point_at {
            self.add_index_point(offset);
        }
        self.writer.write(entry, self.epoch);
        entry.apply_to(&mut self.state);
        self.manager.progress().set_written(self.writer.position());
    }

    #[cold]
    fn add_index_point(&mut self, offset: usize) {
        let segment = self.writer.segment();
        self.next_point_at = segment.index().add_point(offset, self.state.next_out);
        // A small journal gets no spare segment until it is in use.
        if segment.is_prefault_due(offset) || (segment.len() <= MIN_SEGMENT_LEN && segment.next().is_none()) {
            self.manager.request_room();
        }
    }

    /// Prefetches the memory for the next records into the CPU cache. Call it when the loop is idle.
    #[inline]
    pub fn prefetch(&self) {
        self.writer.prefetch();
    }

    /// Where the next record will be written. If that record starts a new segment, the seal is written here.
    #[inline]
    pub fn position(&self) -> Position {
        self.writer.position()
    }

    /// A cursor that will read the next record appended.
    pub fn end(&self) -> Cursor {
        Cursor::new(self.manager.cache(), Arc::clone(self.writer.segment()), self.position().offset())
    }

    /// Where the current sequence begins. Reading from it may open and map a file.
    pub fn sequence_start(&self) -> &Cursor {
        &self.sequence_start
    }

    /// Whether [`sent`](Self::sent) can look this MsgSeqNum up without file I/O. If not, the manager maps the
    /// segment and then wakes the loop. The call reads a bounded number of records.
    pub fn is_loaded(&mut self, seq_num: u64) -> bool {
        let is_loaded = seq_num >= self.state.next_out || self.lookup.search(seq_num, self.writer.segment());
        if !is_loaded {
            self.manager.cache().request_message(seq_num);
        }
        is_loaded
    }

    /// The outbound message of the current sequence with this MsgSeqNum.
    ///
    /// The loop calls this only after [`is_loaded`](Self::is_loaded) has returned true. Otherwise the segment is mapped
    /// on the calling thread. If that fails, the result is `None` and the journal has a
    /// [read failure](Self::take_read_failure).
    pub fn sent(&mut self, seq_num: u64) -> Option<Sent<'_>> {
        if seq_num >= self.state.next_out {
            return None;
        }
        if !self.lookup.search(seq_num, self.writer.segment()) {
            let cache = self.manager.cache();
            let loaded = cache.load_for_message(seq_num).inspect_err(|error| cache.report_failure(error));
            self.lookup.set_loaded(loaded.ok()??);
            self.lookup.search(seq_num, self.writer.segment());
        }
        self.lookup.found(seq_num)
    }

    /// Lets the manager unmap the sealed segments that searches have used. Call it when no resend is in progress.
    pub fn release_segments(&mut self) {
        self.lookup.release();
        self.sequence_start.release();
    }

    /// Asks the manager to sync everything written so far, and then to wake the loop.
    pub fn request_sync(&self) {
        self.manager.request_sync();
    }

    /// Everything before this position is on the disk.
    #[inline]
    pub fn synced(&self) -> Position {
        self.manager.progress().synced()
    }

    /// Why the manager cannot prepare the next segment. The manager keeps trying.
    pub fn space_failure(&self) -> Option<io::Error> {
        self.manager.progress().space_failure()
    }

    /// Why a sealed segment could not be read. Each failure is returned once. The reader may request the segment again.
    pub fn take_read_failure(&self) -> Option<io::Error> {
        self.manager.progress().take_read_failure()
    }

    /// Why a sync failed. The journal is never synced again, because the kernel may have dropped the pages.
    pub fn sync_failure(&self) -> Option<io::Error> {
        self.manager.progress().sync_failure()
    }
}

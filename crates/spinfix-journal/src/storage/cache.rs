//! The mapped segments of one journal. Other segments are mapped on demand.
//!
//! The cache holds the last reference to each mapping, so the loop never unmaps a segment.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::file_system::private_file;
use super::folder::{Folder, segment_path};
use super::index::Index;
use super::load_request::LoadRequest;
use super::notifier::Notifier;
use super::progress::Progress;
use super::segment::Segment;
use super::segment_file::verify_sealed;
use super::segment_start::SegmentStart;
use crate::error::OpenError;
use crate::format::SEGMENT_HEADER_LEN;

#[derive(Default)]
pub(crate) struct SegmentCache {
    folder: PathBuf,
    is_durable: bool,
    progress: Arc<Progress>,
    loader: Notifier,
    reclaimer: Notifier,
    /// The loop's request for the segment that holds an outbound MsgSeqNum.
    lookup: LoadRequest<Segment>,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    mapped: Vec<Arc<Segment>>,
    /// What is known about recently used sealed segments, so that loading one again is cheap.
    known: BTreeMap<u64, SegmentInfo>,
}

#[derive(Default)]
struct SegmentInfo {
    next_out_before: Option<u64>,
    /// Set if this process has verified or written all of the segment's records.
    index: Option<Arc<Index>>,
    is_stale: bool,
}

impl Contents {
    fn known(&mut self, number: u64) -> &mut SegmentInfo {
        let known = self.known.entry(number).or_default();
        known.is_stale = false;
        known
    }
}

/// The methods that the loop may call. They do not lock or read files.
impl SegmentCache {
    /// The segment after `sealed`. If it is not mapped, the manager is asked to load it.
    pub(super) fn try_next(&self, sealed: &Segment) -> Option<Arc<Segment>> {
        let next = sealed.next_request().take_result().or_else(|| sealed.next());
        if next.is_none() && sealed.next_request().submit(sealed.number() + 1) {
            self.loader.notify();
        }
        next
    }

    /// Asks the manager to load the segment that holds the outbound message `seq_num`.
    pub(crate) fn request_message(&self, seq_num: u64) {
        if self.lookup.submit(seq_num) {
            self.loader.notify();
        }
    }

    pub(super) fn take_lookup_result(&self) -> Option<Arc<Segment>> {
        self.lookup.take_result()
    }

    /// Tells the manager that a reader has finished with some pages. In the writer's segment this wakes no thread.
    #[cold]
    pub(super) fn mark_used(&self, segment: &Segment) {
        if segment.mark_used() {
            self.reclaimer.notify();
        }
    }

    /// Drops a reader's reference to a segment, and lets the manager unmap the segment.
    pub(crate) fn release(&self, segment: Arc<Segment>) {
        let is_first_use = segment.mark_used();
        drop(segment);
        if is_first_use {
            self.reclaimer.notify();
        }
    }
}

/// The other methods, which lock and may read files.
impl SegmentCache {
    pub(crate) fn new(
        folder: &Folder,
        progress: Arc<Progress>,
        loader: Notifier,
        reclaimer: Notifier,
    ) -> Self {
        Self {
            folder: folder.path().to_owned(),
            is_durable: folder.is_durable(),
            progress,
            loader,
            reclaimer,
            ..Self::default()
        }
    }

    pub(crate) fn add(&self, segment: &Arc<Segment>) {
        self.lock().mapped.push(Arc::clone(segment));
    }

    /// The segment `number`, if it is mapped and its records are known to be valid.
    pub(crate) fn mapped(&self, number: u64) -> Option<Arc<Segment>> {
        self.lock()
            .mapped
            .iter()
            .rfind(|segment| segment.number() == number && segment.is_verified())
            .cloned()
    }

    /// No segment before this one has a reader.
    pub(crate) fn oldest_mapped(&self) -> Option<u64> {
        self.lock().mapped.iter().map(|segment| segment.number()).min()
    }

    /// Maps a segment without reading it. Each record is verified when it is read.
    pub(crate) fn map_unverified(&self, number: u64) -> Result<Arc<Segment>, OpenError> {
        if let Some(segment) = self.mapped(number) {
            return Ok(segment);
        }
        let path = segment_path(&self.folder, number);
        let mapped = private_file().open(&path).and_then(|file| Segment::map_unverified(&file, number));
        Ok(self.insert(mapped.map_err(OpenError::io(&path))?))
    }

    /// Loads a segment for a reader that must not miss a record. A hole is therefore an error.
    pub(crate) fn load_complete(&self, number: u64) -> Result<Arc<Segment>, OpenError> {
        let segment = self.load(number)?;
        match segment.hole() {
            None => Ok(segment),
            Some(offset) => {
                let path = segment_path(&self.folder, number);
                Err(OpenError::Damaged { path, offset, cause: "the records end without a seal" })
            }
        }
    }

    /// Finds by binary search the only sealed segment that can hold message `seq_num` of the current sequence, and
    /// loads it.
    pub(crate) fn load_for_message(&self, seq_num: u64) -> Result<Option<Arc<Segment>>, OpenError> {
        let mut low = self.progress.sequence_start().segment();
        let mut high = self.progress.written().segment();
        let mut next_out_after = self.next_out_before(high, high)?;
        // The sequence may have been reset since the request.
        if low >= high || next_out_after <= seq_num {
            return Ok(None);
        }
        let newest = high;
        while high - low > 1 {
            let middle = low + (high - low) / 2;
            match self.next_out_before(middle, newest)? {
                next_out if next_out <= seq_num => low = middle,
                next_out => {
                    high = middle;
                    next_out_after = next_out;
                }
            }
        }
        let segment = self.load(low)?;
        segment.index().set_next_out_after(next_out_after);
        Ok(Some(segment))
    }

    /// The next outbound MsgSeqNum at the start of segment `first`. If a power loss left that segment empty, the
    /// following segments up to `newest` are tried.
    fn next_out_before(&self, first: u64, newest: u64) -> Result<u64, OpenError> {
        for number in first..=newest {
            let known = self.lock().known(number).next_out_before;
            let next_out = match known.or_else(|| self.mapped(number)?.index().next_out_before()) {
                None => match SegmentStart::read(&self.folder, number)?.checkpoint {
                    Some(checkpoint) => Some(checkpoint.state.next_out),
                    // Loading fails if the segment is damaged.
                    None if self.load(number)?.hole().is_some() => None,
                    None => return Err(self.no_checkpoint(number)),
                },
                known => known,
            };
            if let Some(next_out) = next_out {
                self.lock().known(number).next_out_before = Some(next_out);
                return Ok(next_out);
            }
        }
        Err(self.no_checkpoint(newest))
    }

    fn no_checkpoint(&self, number: u64) -> OpenError {
        let path = segment_path(&self.folder, number);
        OpenError::Damaged { path, offset: SEGMENT_HEADER_LEN, cause: "the first record is not a checkpoint" }
    }

    /// Maps a segment, and verifies and indexes its records unless that was done recently.
    fn load(&self, number: u64) -> Result<Arc<Segment>, OpenError> {
        if let Some(segment) = self.mapped(number) {
            return Ok(segment);
        }
        let index = self.lock().known(number).index.clone();
        let segment = match index {
            Some(index) => {
                let path = segment_path(&self.folder, number);
                let mapped =
                    private_file().open(&path).and_then(|file| Segment::map_indexed(&file, number, index));
                mapped.map_err(OpenError::io(&path))?
            }
            None => verify_sealed(&self.folder, self.is_durable, number, |_, _, _| {})?,
        };
        Ok(self.insert(segment))
    }

    fn insert(&self, segment: Segment) -> Arc<Segment> {
        // A reader may pass any number of segments before the reclaimer's thread runs.
        self.unmap_unused();
        segment.release_used_pages();
        let segment = Arc::new(segment);
        self.add(&segment);
        segment
    }

    /// Unmaps the sealed segments that nobody reads and no sync needs.
    pub(crate) fn unmap_unused(&self) {
        let first_needed = self.progress.first_needed_segment();
        let mut unused = Vec::new();
        let mut contents = self.lock();
        let mut mapped = std::mem::take(&mut contents.mapped);
        mapped.sort_by_key(|segment| segment.number());
        for segment in mapped {
            // Unlike a check of the reference count, `try_unwrap` cannot miss a reader that is just arriving from the
            // previous segment.
            match if segment.number() < first_needed { Arc::try_unwrap(segment) } else { Err(segment) } {
                Err(segment) => contents.mapped.push(segment),
                Ok(segment) => {
                    drop(segment.next_request().take_result());
                    if segment.is_verified() && segment.hole().is_none() {
                        contents.known(segment.number()).index = Some(Arc::clone(segment.index()));
                    }
                    unused.push(segment);
                }
            }
        }
        // Unmapping takes time, and the other threads need not wait for it.
        drop(contents);
        drop(unused);
    }

    /// Releases the pages that readers have faulted in.
    pub(crate) fn release_used_pages(&self) {
        let current = self.progress.written().segment();
        let mapped = self.lock().mapped.clone();
        for segment in mapped.iter().filter(|segment| segment.number() < current) {
            segment.release_used_pages();
        }
    }

    /// Drops the indexes and numbers of the segments that have not been used since the last call.
    pub(crate) fn forget_stale(&self) {
        self.lock().known.retain(|_, known| !std::mem::replace(&mut known.is_stale, true));
    }

    /// Loads the segments that the loop has requested. Returns whether there were any requests.
    pub(crate) fn serve_requests(&self) -> Result<bool, OpenError> {
        let has_request = |segment: &&Arc<Segment>| segment.next_request().pending().is_some();
        let requesters: Vec<_> = self.lock().mapped.iter().filter(has_request).cloned().collect();
        let seq_num = self.lookup.pending();
        // A request that fails must not delay the other requests.
        let mut result = Ok(seq_num.is_some() || !requesters.is_empty());
        let mut complete = |request: &LoadRequest<Segment>, loaded: Result<_, OpenError>| match loaded {
            Ok(segment) => request.complete(segment),
            Err(error) => {
                // A lack of descriptors is temporary, so the request stays pending.
                if !error.is_out_of_descriptors() {
                    request.complete(None);
                }
                result = Err(error);
            }
        };
        if let Some(seq_num) = seq_num {
            complete(&self.lookup, self.load_for_message(seq_num));
        }
        for sealed in requesters {
            complete(sealed.next_request(), self.load_complete(sealed.number() + 1).map(Some));
        }
        result
    }

    /// Logs that a segment cannot be read, and stores the failure for the loop.
    pub(crate) fn report_failure(&self, error: &OpenError) {
        tracing::error!("cannot read the journal: {error}");
        self.progress.set_read_failure(error);
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

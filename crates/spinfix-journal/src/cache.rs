//! The segments of one journal that are mapped, and mapping others on demand.
//!
//! The cache holds each mapping until nobody else does, so none is ever unmapped on the loop. The loop itself only
//! uses the methods that say so: all others lock, and may read files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::OpenError;
use crate::folder::{private_file, segment_path};
use crate::head::Head;
use crate::index::Index;
use crate::keeper::{Bell, Shared};
use crate::recover::verify_sealed;
use crate::request::Request;
use crate::segment::Segment;

#[derive(Default)]
pub(crate) struct SegmentCache {
    folder: PathBuf,
    is_durable: bool,
    shared: Arc<Shared>,
    loader: Bell,
    sweeper: Bell,
    /// Asks for the segment that holds an outbound number.
    lookup: Request,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    mapped: Vec<Arc<Segment>>,
    /// What was lately learned of sealed segments, so that another visit costs little.
    known: BTreeMap<u64, Known>,
}

#[derive(Default)]
struct Known {
    next_out_before: Option<u64>,
    /// Of a segment whose records have all been checked or written by this process.
    index: Option<Arc<Index>>,
    is_stale: bool,
}

impl Contents {
    fn known(&mut self, number: u64) -> &mut Known {
        let known = self.known.entry(number).or_default();
        known.is_stale = false;
        known
    }
}

/// For the loop.
impl SegmentCache {
    /// The segment after `sealed`. If it is not mapped, the keeper is asked for it.
    pub(crate) fn try_next(&self, sealed: &Segment) -> Option<Arc<Segment>> {
        let next = sealed.next_request.take_answer().or_else(|| sealed.next());
        if next.is_none() && sealed.next_request.ask(sealed.number + 1) {
            self.loader.ring();
        }
        next
    }

    pub(crate) fn ask_for_message(&self, seq_num: u64) {
        if self.lookup.ask(seq_num) {
            self.loader.ring();
        }
    }

    pub(crate) fn take_lookup_answer(&self) -> Option<Arc<Segment>> {
        self.lookup.take_answer()
    }

    /// A reader is done with some pages. Near the writer this wakes nobody.
    #[cold]
    pub(crate) fn note_use(&self, segment: &Segment) {
        if segment.mark_used() {
            self.sweeper.ring();
        }
    }

    /// A reader leaves a segment.
    pub(crate) fn release(&self, segment: Arc<Segment>) {
        let is_news = segment.mark_used();
        drop(segment);
        if is_news {
            self.sweeper.ring();
        }
    }
}

impl SegmentCache {
    pub(crate) fn new(
        folder: &Path,
        is_durable: bool,
        shared: Arc<Shared>,
        loader: Bell,
        sweeper: Bell,
    ) -> Self {
        Self { folder: folder.to_owned(), is_durable, shared, loader, sweeper, ..Self::default() }
    }

    pub(crate) fn add(&self, segment: &Arc<Segment>) {
        self.lock().mapped.push(Arc::clone(segment));
    }

    /// A mapping whose records are known to be whole, if there is one.
    pub(crate) fn mapped(&self, number: u64) -> Option<Arc<Segment>> {
        self.lock().mapped.iter().rfind(|segment| segment.number == number && segment.is_verified()).cloned()
    }

    /// No segment before this one has a reader.
    pub(crate) fn oldest_mapped(&self) -> Option<u64> {
        self.lock().mapped.iter().map(|segment| segment.number).min()
    }

    /// Maps a segment without reading it. Each record is checked when it is read.
    pub(crate) fn map_unverified(&self, number: u64) -> Result<Arc<Segment>, OpenError> {
        if let Some(segment) = self.mapped(number) {
            return Ok(segment);
        }
        let path = segment_path(&self.folder, number);
        let mapped = private_file().open(&path).and_then(|file| Segment::map_unverified(&file, number));
        Ok(self.keep(mapped.map_err(OpenError::io(&path))?))
    }

    /// A segment with all of its records, for a reader that must not miss one.
    pub(crate) fn load_whole(&self, number: u64) -> Result<Arc<Segment>, OpenError> {
        let segment = self.load(number)?;
        match segment.hole() {
            None => Ok(segment),
            Some(offset) => {
                let path = segment_path(&self.folder, number);
                Err(OpenError::Damaged { path, offset, cause: "the records end without a seal" })
            }
        }
    }

    /// The sealed segment in which the message numbered `seq_num` of the current sequence is, if it is anywhere.
    pub(crate) fn load_for_message(&self, seq_num: u64) -> Result<Option<Arc<Segment>>, OpenError> {
        let (mut low, mut high) = (self.shared.sequence_start().segment(), self.shared.written().segment());
        let mut next_out_after = self.next_out_before(high, high)?;
        // A reset may have come since the question.
        if low >= high || next_out_after <= seq_num {
            return Ok(None);
        }
        let newest = high;
        while high - low > 1 {
            let middle = low + (high - low) / 2;
            match self.next_out_before(middle, newest)? {
                next_out if next_out <= seq_num => low = middle,
                next_out => (high, next_out_after) = (middle, next_out),
            }
        }
        let segment = self.load(low)?;
        segment.index().set_next_out_after(next_out_after);
        Ok(Some(segment))
    }

    /// The next outbound number at a segment's start. One that power loss left empty counts as holding no number.
    fn next_out_before(&self, first: u64, newest: u64) -> Result<u64, OpenError> {
        for number in first..=newest {
            let known = self.lock().known(number).next_out_before;
            let next_out = match known.or_else(|| self.mapped(number)?.index().next_out_before()) {
                None => match Head::read(&self.folder, number)?.checkpoint {
                    Some(checkpoint) => Some(checkpoint.state.next_out),
                    // This fails if it is damaged.
                    None => {
                        self.load(number)?.hole().map_or(Err(self.no_checkpoint(number)), |_| Ok(None))?
                    }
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
        let (path, offset) = (segment_path(&self.folder, number), crate::segment::HEADER_LEN);
        OpenError::Damaged { path, offset, cause: "the first record is no checkpoint" }
    }

    /// Maps a segment, and checks and indexes its records unless that was done lately.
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
            None => verify_sealed(&self.folder, self.is_durable, number)?.segment,
        };
        Ok(self.keep(segment))
    }

    fn keep(&self, segment: Segment) -> Arc<Segment> {
        // A reader may pass any number of segments before the sweeper's thread has its turn.
        self.unmap_unused();
        segment.release_used_pages();
        let segment = Arc::new(segment);
        self.add(&segment);
        segment
    }

    /// Unmaps the sealed segments that nobody reads and no sync needs.
    pub(crate) fn unmap_unused(&self) {
        let (first_needed, mut unused) = (self.shared.first_needed_segment(), Vec::new());
        let mut contents = self.lock();
        let mut mapped = std::mem::take(&mut contents.mapped);
        mapped.sort_by_key(|segment| segment.number);
        for segment in mapped {
            // Unlike a look at the count, this cannot miss a reader who is just coming from the segment before.
            match if segment.number < first_needed { Arc::try_unwrap(segment) } else { Err(segment) } {
                Err(segment) => contents.mapped.push(segment),
                Ok(segment) => {
                    drop(segment.next_request.take_answer());
                    if segment.is_verified() && segment.hole().is_none() {
                        contents.known(segment.number).index = Some(Arc::clone(segment.index()));
                    }
                    unused.push(segment);
                }
            }
        }
        // Unmapping takes time, and the other threads need not wait for it.
        drop(contents);
        drop(unused);
    }

    /// Gives back the pages that readers have brought in.
    pub(crate) fn release_used_pages(&self) {
        let (current, mapped) = (self.shared.written().segment(), self.lock().mapped.clone());
        mapped
            .iter()
            .filter(|segment| segment.number < current)
            .for_each(|segment| segment.release_used_pages());
    }

    /// Forgets what has not been used since the last call.
    pub(crate) fn forget_stale(&self) {
        self.lock().known.retain(|_, known| !std::mem::replace(&mut known.is_stale, true));
    }

    /// Answers the loop's open questions. Returns whether there were any.
    pub(crate) fn answer_requests(&self) -> Result<bool, OpenError> {
        let is_asked = |segment: &&Arc<Segment>| segment.next_request.question().is_some();
        let asked: Vec<_> = self.lock().mapped.iter().filter(is_asked).cloned().collect();
        let seq_num = self.lookup.question();
        // One that fails must not keep the others waiting.
        let mut outcome = Ok(seq_num.is_some() || !asked.is_empty());
        let mut complete = |request: &Request, answer: Result<_, OpenError>| match answer {
            Ok(segment) => request.complete(segment),
            Err(error) => {
                // That passes, so the question stays open.
                if !error.lacks_descriptor() {
                    request.complete(None);
                }
                outcome = Err(error);
            }
        };
        if let Some(seq_num) = seq_num {
            complete(&self.lookup, self.load_for_message(seq_num));
        }
        for sealed in asked {
            complete(&sealed.next_request, self.load_whole(sealed.number + 1).map(Some));
        }
        outcome
    }

    /// Tells the operator and the journal's owner that a segment cannot be read.
    pub(crate) fn report(&self, error: &OpenError) {
        tracing::error!("cannot read the journal: {error}");
        self.shared.note_read_failure(error);
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

//! How the loop asks for a sealed segment and gets it, without a lock or an allocation.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam_utils::atomic::AtomicCell;

use crate::segment::Segment;

type Answer = AtomicCell<Option<Arc<Segment>>>;

const _: () = assert!(Answer::is_lock_free());

/// One question at a time. An answer may be to an earlier question, so whoever takes it checks it.
#[derive(Default)]
pub(crate) struct Request {
    /// One more than the number that is asked about, or 0.
    wanted: AtomicU64,
    answer: Answer,
}

impl Request {
    /// Returns whether the question is new. It is not put while another is open.
    pub(crate) fn ask(&self, number: u64) -> bool {
        let wanted = number.saturating_add(1);
        self.wanted.compare_exchange(0, wanted, Ordering::AcqRel, Ordering::Relaxed).is_ok()
    }

    pub(crate) fn question(&self) -> Option<u64> {
        self.wanted.load(Ordering::Acquire).checked_sub(1)
    }

    pub(crate) fn complete(&self, answer: Option<Arc<Segment>>) {
        self.answer.store(answer);
        self.wanted.store(0, Ordering::Release);
    }

    pub(crate) fn take_answer(&self) -> Option<Arc<Segment>> {
        self.answer.take()
    }
}

//! How the loop requests a sealed segment and receives it, without a lock or an allocation.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam_utils::atomic::AtomicCell;

/// Holds one request at a time. A result may belong to an earlier request, so the receiver must check it.
pub(super) struct LoadRequest<T> {
    /// The requested number plus one, or 0 if no request is pending.
    pending: AtomicU64,
    result: AtomicCell<Option<Arc<T>>>,
}

impl<T> Default for LoadRequest<T> {
    fn default() -> Self {
        const { assert!(AtomicCell::<Option<Arc<T>>>::is_lock_free()) };
        Self { pending: AtomicU64::new(0), result: AtomicCell::new(None) }
    }
}

impl<T> LoadRequest<T> {
    /// Returns false, and does nothing, while another request is pending.
    pub(super) fn submit(&self, number: u64) -> bool {
        let pending = number.saturating_add(1);
        self.pending.compare_exchange(0, pending, Ordering::AcqRel, Ordering::Relaxed).is_ok()
    }

    pub(super) fn pending(&self) -> Option<u64> {
        self.pending.load(Ordering::Acquire).checked_sub(1)
    }

    pub(super) fn complete(&self, result: Option<Arc<T>>) {
        self.result.store(result);
        self.pending.store(0, Ordering::Release);
    }

    pub(super) fn take_result(&self) -> Option<Arc<T>> {
        self.result.take()
    }
}

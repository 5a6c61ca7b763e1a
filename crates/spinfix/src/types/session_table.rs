//! The sessions of a running gateway, by id. Any thread reads it without a lock, and an id is never reused.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering};

use super::session_info::{SessionId, SessionInfo};

pub(crate) struct SessionTable {
    /// One row for each session that the gateway has room for.
    first: Rows,
    /// The rows of sessions that have replaced removed ones. Each block is twice as long as the one before.
    later: [OnceLock<Rows>; u32::BITS as usize],
}

type Rows = Box<[OnceLock<Row>]>;

struct Row {
    info: SessionInfo,
    /// The index of the session's driver in the loop. After a removal, another session may have that index.
    driver_index: AtomicUsize,
    /// One bit for each request that the loop has not handled yet.
    requests: AtomicU8,
}

impl SessionTable {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { first: empty_rows(capacity), later: Default::default() }
    }

    /// How many sessions the gateway can have at one time.
    pub(crate) fn capacity(&self) -> usize {
        self.first.len()
    }

    /// Allocates the row for a new id, so that the loop can [`insert`](Self::insert) it without allocating.
    pub(crate) fn reserve(&self, id: SessionId) {
        if let Some((block, _)) = self.later_position(id) {
            self.later[block].get_or_init(|| empty_rows(1 << block));
        }
    }

    /// Strategies can send on the session as soon as it is here, so the loop must have its driver by its next turn.
    pub(crate) fn insert(&self, id: SessionId, info: SessionInfo) {
        if let Some(cell) = self.cell(id) {
            let _ = cell.set(Row { info, driver_index: AtomicUsize::new(0), requests: AtomicU8::new(0) });
        }
    }

    /// Also for a session that has been removed.
    #[inline]
    pub(crate) fn info(&self, id: SessionId) -> Option<&SessionInfo> {
        Some(&self.row(id)?.info)
    }

    /// The index of the driver that a session has or last had. Only the loop uses it.
    #[inline]
    pub(crate) fn driver_index(&self, id: SessionId) -> Option<usize> {
        Some(self.row(id)?.driver_index.load(Ordering::Relaxed))
    }

    pub(crate) fn set_driver_index(&self, id: SessionId, index: usize) {
        if let Some(row) = self.row(id) {
            row.driver_index.store(index, Ordering::Relaxed);
        }
    }

    pub(crate) fn requests(&self, id: SessionId) -> Option<&AtomicU8> {
        Some(&self.row(id)?.requests)
    }

    #[inline]
    fn row(&self, id: SessionId) -> Option<&Row> {
        self.cell(id)?.get()
    }

    #[inline]
    fn cell(&self, id: SessionId) -> Option<&OnceLock<Row>> {
        self.first.get(id.index()).or_else(|| self.later_cell(id))
    }

    #[inline(never)]
    fn later_cell(&self, id: SessionId) -> Option<&OnceLock<Row>> {
        let (block, offset) = self.later_position(id)?;
        self.later.get(block)?.get()?.get(offset)
    }

    /// Which of the later blocks holds an id, and at which offset.
    fn later_position(&self, id: SessionId) -> Option<(usize, usize)> {
        let ordinal = id.index().checked_sub(self.first.len())? + 1;
        let block = ordinal.ilog2() as usize;
        Some((block, ordinal - (1 << block)))
    }
}

fn empty_rows(len: usize) -> Rows {
    (0..len).map(|_| OnceLock::new()).collect()
}

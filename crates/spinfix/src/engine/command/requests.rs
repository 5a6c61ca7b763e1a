//! Requests for one session that do not wait for the loop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::types::session_info::SessionId;
use crate::types::session_table::SessionTable;

/// Each is one bit for its session, so making a request never blocks, and a repeated one has no further effect.
#[derive(Clone, Copy)]
pub(crate) enum Request {
    LogOut = 1,
    Reset = 2,
    Disable = 4,
    Enable = 8,
}

/// Which sessions have requests. The bits themselves are in the session table.
pub(in crate::engine) struct Requests {
    table: Arc<SessionTable>,
    has_any: AtomicBool,
    sender: Sender<SessionId>,
    receiver: Receiver<SessionId>,
    /// The channel was full, so any session may have requests.
    has_overflowed: AtomicBool,
}

impl Requests {
    pub(super) fn new(table: Arc<SessionTable>) -> Self {
        let (sender, receiver) = bounded(table.capacity());
        Self {
            table,
            has_any: AtomicBool::new(false),
            sender,
            receiver,
            has_overflowed: AtomicBool::new(false),
        }
    }

    pub(super) fn push(&self, session: SessionId, request: Request) {
        let Some(bits) = self.table.requests(session) else { return };
        // The loop handles `Enable` last, so a later `Disable` has to cancel it.
        let cancelled = if matches!(request, Request::Disable) { Request::Enable as u8 } else { 0 };
        let _ = bits.fetch_update(Ordering::AcqRel, Ordering::Acquire, |bits| {
            Some(bits & !cancelled | request as u8)
        });
        if self.sender.try_send(session).is_err() {
            self.has_overflowed.store(true, Ordering::Release);
        }
        self.has_any.swap(true, Ordering::Release);
    }

    /// Whether any request has been made since the last call.
    #[inline]
    pub(in crate::engine) fn take_any(&self) -> bool {
        self.has_any.load(Ordering::Relaxed) && self.has_any.swap(false, Ordering::Acquire)
    }

    /// The sessions that have requests, unless the channel has overflowed.
    pub(in crate::engine) fn take_sessions(&self) -> impl Iterator<Item = SessionId> {
        self.receiver.try_iter().take(self.receiver.len())
    }

    pub(in crate::engine) fn take_overflow(&self) -> bool {
        self.has_overflowed.swap(false, Ordering::Acquire)
    }

    /// A session's requests, in the order in which to handle them. `None` if it has none.
    pub(in crate::engine) fn take_for(
        &self,
        session: SessionId,
    ) -> Option<impl Iterator<Item = Request> + use<>> {
        let bits = Some(self.table.requests(session)?.swap(0, Ordering::AcqRel)).filter(|bits| *bits != 0)?;
        let all = [Request::LogOut, Request::Reset, Request::Disable, Request::Enable];
        Some(all.into_iter().filter(move |request| bits & *request as u8 != 0))
    }
}

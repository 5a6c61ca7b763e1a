//! The state of writing to one connection.

use spinfix_session::Moment;

use crate::engine::context::Context;
use crate::engine::session::store::{Position, SessionStore};

/// How many sends in one output are timed. The first ones wait longest, so leaving out the rest hides no stall.
const TIMED_SENDS: usize = 512;

pub(in crate::engine::session) struct WriteState {
    /// When the strategy made each send that is in the output.
    sent_at: Vec<Moment>,
    /// Since when the peer has taken no bytes.
    stalled_since: Option<Moment>,
    /// How many bytes at the start of the output are committed.
    committed_len: usize,
    /// A position that is not committed yet, and how many bytes will be once it is.
    pending_commit: Option<(Position, usize)>,
}

impl WriteState {
    pub(super) fn new() -> Self {
        let sent_at = Vec::with_capacity(TIMED_SENDS);
        Self { sent_at, stalled_since: None, committed_len: 0, pending_commit: None }
    }

    pub(super) fn clear(&mut self) {
        self.sent_at.clear();
        self.stalled_since = None;
        self.committed_len = 0;
        self.pending_commit = None;
    }

    #[inline]
    pub(in crate::engine::session) fn stalled_since(&self) -> Option<Moment> {
        self.stalled_since
    }

    #[inline]
    pub(in crate::engine::session) fn waits_for_commit(&self) -> bool {
        self.pending_commit.is_some()
    }

    /// How many bytes of an output of `len` bytes may be written now.
    #[inline]
    pub(in crate::engine::session) fn writable_len(&mut self, store: &mut SessionStore, len: usize) -> usize {
        if self.pending_commit.is_none() && store.is_committed(store.position()) {
            self.committed_len = len;
            return len;
        }
        self.commit_in_groups(store, len)
    }

    /// Messages that are added during one commit wait together for the next.
    #[inline(never)]
    fn commit_in_groups(&mut self, store: &mut SessionStore, len: usize) -> usize {
        while self.committed_len < len {
            let (position, covered) = *self.pending_commit.get_or_insert((store.position(), len));
            if !store.is_committed(position) {
                store.request_commit(position);
                break;
            }
            self.committed_len = covered;
            self.pending_commit = None;
        }
        self.committed_len.min(len)
    }

    #[inline]
    pub(in crate::engine::session) fn note_send(&mut self, at: Moment) {
        if self.sent_at.len() < TIMED_SENDS {
            self.sent_at.push(at);
        }
    }

    #[inline]
    pub(in crate::engine::session) fn note_written(&mut self, len: usize) {
        self.stalled_since = None;
        self.committed_len = self.committed_len.saturating_sub(len);
        if let Some((_, covered)) = &mut self.pending_commit {
            *covered = covered.saturating_sub(len);
        }
    }

    pub(in crate::engine::session) fn note_stalled(&mut self, now: Moment) {
        self.stalled_since.get_or_insert(now);
    }

    /// Records strategy-to-wire times. Call it when the whole output has been written.
    #[inline]
    pub(in crate::engine::session) fn record_latencies(&mut self, context: &mut Context) {
        if self.sent_at.is_empty() {
            return;
        }
        context.advance_to(context.read_clock());
        let now = context.now().moment;
        let histogram = &mut context.latencies().strategy_to_wire;
        for at in self.sent_at.drain(..) {
            histogram.saturating_record(now.0.saturating_sub(at.0));
        }
    }
}

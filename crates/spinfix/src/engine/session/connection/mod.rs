//! What a session knows about its current connection. A disconnect clears all of it.

mod drain;
mod write_state;

use std::net::SocketAddr;
use std::time::Duration;

use spinfix_codec::Timestamp;
use spinfix_session::Moment;

pub(super) use self::drain::{CloseMode, Drain};
use self::write_state::WriteState;
use super::logon_timing::LogonTiming;
use crate::engine::net::ConnectionId;

const PEER_CHECK_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct ConnectionState {
    id: Option<ConnectionId>,
    peer: Option<SocketAddr>,
    timing: LogonTiming,
    has_been_ready: bool,
    /// When the last bytes were read.
    read_at: Moment,
    /// When the kernel received them, or 0.
    arrived_at: Moment,
    /// Since when we have chosen not to read.
    paused_since: Option<Timestamp>,
    /// When to check next whether the peer has closed the connection, while we do not read it.
    next_peer_check: Moment,
    /// The bytes of replies that were queued during this connection and are still queued.
    queued_reply_bytes: usize,
    /// `UnsentLimit` is logged once for each connection.
    has_logged_unsent_limit: bool,
    /// The ticket of the job that signs our Logon.
    signing_ticket: Option<u64>,
    writes: WriteState,
    drain: Option<Drain>,
}

impl ConnectionState {
    pub(super) fn new() -> Self {
        Self {
            id: None,
            peer: None,
            timing: LogonTiming::default(),
            has_been_ready: false,
            read_at: Moment(0),
            arrived_at: Moment(0),
            paused_since: None,
            next_peer_check: Moment(0),
            queued_reply_bytes: 0,
            has_logged_unsent_limit: false,
            signing_ticket: None,
            writes: WriteState::new(),
            drain: None,
        }
    }

    /// Like `*self = Self::new()`, without the allocation.
    pub(super) fn reset(&mut self) {
        // Naming every field makes the compiler refuse a new one that is not cleared here.
        let Self {
            id,
            peer,
            timing,
            has_been_ready,
            read_at,
            arrived_at,
            paused_since,
            next_peer_check,
            queued_reply_bytes,
            has_logged_unsent_limit,
            signing_ticket,
            writes,
            drain,
        } = self;
        *id = None;
        *peer = None;
        *timing = LogonTiming::default();
        *has_been_ready = false;
        *read_at = Moment(0);
        *arrived_at = Moment(0);
        *paused_since = None;
        *next_peer_check = Moment(0);
        *queued_reply_bytes = 0;
        *has_logged_unsent_limit = false;
        *signing_ticket = None;
        writes.clear();
        *drain = None;
    }

    pub(super) fn attach(&mut self, id: ConnectionId, peer: SocketAddr, timing: LogonTiming) {
        self.id = Some(id);
        self.peer = Some(peer);
        self.timing = timing;
    }

    /// `None` while the session is disconnected.
    #[inline]
    pub(super) fn id(&self) -> Option<ConnectionId> {
        self.id
    }

    pub(super) fn peer(&self) -> Option<SocketAddr> {
        self.peer
    }

    #[inline]
    pub(super) fn timing(&mut self) -> &mut LogonTiming {
        &mut self.timing
    }

    pub(super) fn has_been_ready(&self) -> bool {
        self.has_been_ready
    }

    pub(super) fn set_ready(&mut self) {
        self.has_been_ready = true;
    }

    #[inline]
    pub(super) fn note_read(&mut self, read_at: Moment, arrived_at: Moment) {
        self.read_at = read_at;
        self.arrived_at = arrived_at;
    }

    /// When the last bytes were read, and when the kernel received them.
    #[inline]
    pub(super) fn read_times(&self) -> (Moment, Moment) {
        (self.read_at, self.arrived_at)
    }

    #[inline]
    pub(super) fn is_paused(&self) -> bool {
        self.paused_since.is_some()
    }

    /// Returns when the current pause, or the one that ends now, began.
    pub(super) fn set_paused(&mut self, is_paused: bool, now: Timestamp) -> Timestamp {
        let since = self.paused_since.unwrap_or(now);
        self.paused_since = is_paused.then_some(since);
        since
    }

    /// Whether it is time to check on the peer. If so, the next check is scheduled.
    pub(super) fn take_peer_check(&mut self, now: Moment) -> bool {
        let is_due = self.next_peer_check <= now;
        if is_due {
            self.next_peer_check = now + PEER_CHECK_INTERVAL;
        }
        is_due
    }

    #[inline]
    pub(super) fn queued_reply_bytes(&self) -> usize {
        self.queued_reply_bytes
    }

    pub(super) fn note_reply_queued(&mut self, len: usize) {
        self.queued_reply_bytes += len;
    }

    pub(super) fn note_dequeued(&mut self, len: usize) {
        self.queued_reply_bytes = self.queued_reply_bytes.saturating_sub(len);
    }

    /// Returns whether it is the first time on this connection.
    pub(super) fn note_unsent_limit(&mut self) -> bool {
        !std::mem::replace(&mut self.has_logged_unsent_limit, true)
    }

    pub(super) fn signing_ticket(&self) -> Option<u64> {
        self.signing_ticket
    }

    pub(super) fn set_signing_ticket(&mut self, ticket: Option<u64>) {
        self.signing_ticket = ticket;
    }

    #[inline]
    pub(super) fn writes(&self) -> &WriteState {
        &self.writes
    }

    #[inline]
    pub(super) fn writes_mut(&mut self) -> &mut WriteState {
        &mut self.writes
    }

    #[inline]
    pub(super) fn is_draining(&self) -> bool {
        self.drain.is_some()
    }

    #[inline]
    pub(super) fn drain(&mut self) -> Option<&mut Drain> {
        self.drain.as_mut()
    }

    pub(super) fn start_drain(&mut self, drain: Drain) {
        self.writes.clear();
        self.drain = Some(drain);
    }
}

//! The loop's end of the message log.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Sender, bounded};
use spinfix_session::{DisconnectReason, Now};

use super::entry::{EntryHeader, EntryKind, ipv6_octets};
use super::files::LogFiles;
use super::writer::MessageLogWriter;
use crate::sys::ring::{self, footprint};
use crate::types::rate::{Rate, Throttle};
use crate::types::session_info::SessionId;
use crate::types::session_table::SessionTable;

/// The ring has twice this size, which holds about 60,000 orders.
const MIN_ROOM: usize = 8 << 20;
/// The limit on logging input that used no sequence number. Refused connections and sessions each have their own.
const UNSEQUENCED_RATE: Rate = Rate { count: 100, window: Duration::from_secs(10) };
pub(crate) const MAX_UNSEQUENCED_LEN: usize = 4096;

/// It never waits. An entry that finds no room is counted, and the log gives the count.
pub(crate) struct MessageLogSender {
    ring: ring::Sender,
    sessions: Arc<SessionTable>,
    /// The entries left out, by driver index. The last count is that of the global log.
    omitted: Box<[u64]>,
    from_sessions: Throttle,
    from_refused: Throttle,
    /// Dropping it ends the writer.
    _running: Sender<()>,
}

impl MessageLogSender {
    /// Also returns the work for the log's thread.
    pub(crate) fn new(
        sessions: Arc<SessionTable>,
        files: Arc<LogFiles>,
        largest_frame: usize,
    ) -> (Self, impl FnOnce() + Send + 'static) {
        let (ring, entries) = ring::ring(footprint(size_of::<EntryHeader>() + largest_frame).max(MIN_ROOM));
        let (_running, running) = bounded(0);
        let sender = Self {
            ring,
            omitted: vec![0; sessions.capacity() + 1].into(),
            sessions,
            from_sessions: Throttle::new(UNSEQUENCED_RATE),
            from_refused: Throttle::new(UNSEQUENCED_RATE),
            _running,
        };
        let writer = MessageLogWriter::new(entries, files, running);
        (sender, move || writer.run())
    }

    /// For when another session gets this driver index.
    pub(crate) fn clear_omitted(&mut self, driver_index: usize) {
        self.omitted[driver_index] = 0;
    }

    pub(crate) fn write(&mut self, session: SessionId, kind: EntryKind, bytes: &[u8], now: Now) {
        let unused = (SocketAddr::from(([0; 16], 0)), DisconnectReason::InvalidLogon);
        self.write_refused(session, kind, bytes, now, unused);
    }

    /// Logs what `peer` sent before its connection was closed for `reason`.
    pub(crate) fn write_refused(
        &mut self,
        session: SessionId,
        kind: EntryKind,
        bytes: &[u8],
        now: Now,
        (peer, reason): (SocketAddr, DisconnectReason),
    ) {
        let (is_admitted, max_len) = match kind {
            EntryKind::Message | EntryKind::WithCredentials => (true, usize::MAX),
            EntryKind::Duplicate | EntryKind::Garbled => {
                (self.from_sessions.admit(now.moment), MAX_UNSEQUENCED_LEN)
            }
            EntryKind::Refused | EntryKind::Unidentified => {
                (self.from_refused.admit(now.moment), MAX_UNSEQUENCED_LEN)
            }
        };
        let bytes = &bytes[..bytes.len().min(max_len)];
        let file = self.sessions.driver_index(session).filter(|_| kind != EntryKind::Unidentified);
        let omitted = &mut self.omitted[file.unwrap_or(self.sessions.capacity())];
        let header = EntryHeader {
            unix_nanos: now.unix_nanos,
            omitted: *omitted,
            peer_ip: ipv6_octets(peer.ip()),
            session: session.0,
            len: bytes.len() as u32,
            peer_port: peer.port(),
            kind,
            reason,
            padding: [0; 4],
        };
        let fill = |space: &mut [u8]| {
            let (header_space, rest) = space.split_at_mut(size_of::<EntryHeader>());
            header_space.copy_from_slice(bytemuck::bytes_of(&header));
            rest.copy_from_slice(bytes);
            Ok::<_, ()>(space.len())
        };
        let is_written =
            is_admitted && self.ring.write(size_of::<EntryHeader>() + bytes.len(), fill).is_some();
        *omitted = if is_written { 0 } else { *omitted + 1 };
    }
}

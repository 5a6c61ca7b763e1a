//! A session's journal, and its place with the strategy.

use std::net::SocketAddr;
use std::sync::Arc;

use spinfix_auth::Reply;
use spinfix_codec::{DataFields, Tag};
use spinfix_journal::{Cursor, Journal, Position};
use spinfix_session::Moment;

use super::pace::Pace;
use super::timeline::Timeline;
use crate::{Counts, Disconnect, Role, SessionId};

pub(super) struct Books {
    pub(super) id: SessionId,
    /// Its place among the loop's links.
    pub(super) index: usize,
    pub(super) lane: usize,
    pub(super) role: Role,
    pub(super) journal: Journal,
    /// Whether the journal is a blank one: a template's, or that of a session which a reload has taken away.
    pub(super) is_vacated: bool,
    /// Records with a lower id were written before the journal was opened.
    pub(super) first_id: u64,
    pub(super) persists_messages: bool,
    /// Whether nothing may be sent or delivered before it is on the disk.
    pub(super) syncs_first: bool,
    pub(super) sync_requested: Position,
    /// At the first record that the strategy has not been given. While there is one, all others queue behind it.
    pub(super) backlog: Option<Cursor>,
    /// At or before the first send that waits for a number.
    pub(super) queue: Option<Cursor>,
    pub(super) queued_sends: usize,
    /// The bytes of replies that have joined the queue on this connection and not left it.
    pub(super) queued_reply_bytes: usize,
    pub(super) last_delivered: u64,
    /// How much of the strategy's ring the unacknowledged messages took.
    pub(super) in_flight: usize,
    pub(super) peer: Option<SocketAddr>,
    pub(super) read_at: Moment,
    /// When the kernel received what was read then, or 0.
    pub(super) arrived_at: Moment,
    pub(super) timeline: Timeline,
    /// How our last Logon was answered, until the credentials have been told.
    pub(super) logon_reply: Option<Reply>,
    /// The id of the record that began the current sequence.
    pub(super) reset_id: u64,
    /// The sends with a lower number went to a sequence that the peer has ended alone. Its numbers rise with each
    /// refused Logon until they pass, and then it asks for all from 1.
    pub(super) stale_below: u64,
    /// The last number that a Reject named and whose segment could not be read.
    pub(super) unreadable: Option<u64>,
    pub(super) data_fields: Arc<DataFields>,
    pub(super) secret_tags: Box<[Tag]>,
    pub(super) has_been_ready: bool,
    /// The schedule's period, which any reset belongs to, and whether the numbers are still those of an earlier one.
    pub(super) period: u64,
    pub(super) is_reset_due: bool,
    pub(super) pace: Pace,
    /// Whether it has a message log.
    pub(super) is_logged: bool,
    pub(super) counts: Counts,
    pub(super) last_disconnect: Option<Disconnect>,
}

impl Books {
    /// Whether all before `position` is on the disk. If not, that is asked for.
    pub(super) fn is_synced(&mut self, position: Position) -> bool {
        let is_synced = self.journal.synced() >= position;
        if !is_synced && self.sync_requested < position {
            self.sync_requested = self.journal.position();
            self.journal.request_sync();
        }
        is_synced
    }
}

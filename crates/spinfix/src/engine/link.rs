//! One session with everything that the loop keeps for it.

use std::sync::Arc;

use spinfix_codec::DataFields;
use spinfix_session::{ByteQueue, Moment, Session};

use super::books::{Books, Desk};
use super::context::Context;
use super::daily::Daily;
use super::dial::Dialer;
use super::output::Outflow;
use crate::arena::Block;
use crate::config::{Limits, SessionConfig};
use crate::errands::Keys;
use crate::{DisconnectReason, Timestamp};

pub(super) struct Link {
    pub(super) session: Session<Block>,
    pub(super) books: Books,
    pub(super) config: Box<SessionConfig>,
    pub(super) data_fields: Arc<DataFields>,
    pub(super) keys: Arc<Keys>,
    /// The errand that signs our Logon.
    pub(super) signing: Option<u64>,
    pub(super) daily_reset: Option<Daily>,
    /// Entries from the strategies' rings that wait in memory, so that other sessions' can pass them.
    pub(super) parked: ByteQueue<Block>,
    pub(super) max_message_size: usize,
    /// The connection, once it is up and the session's.
    pub(super) slot: Option<usize>,
    pub(super) dialer: Option<Dialer>,
    pub(super) outflow: Outflow,
    /// Since when we have chosen not to read.
    pub(super) paused_since: Option<Timestamp>,
    pub(super) deadline: Moment,
    /// Why the session may not connect any more.
    pub(super) out_of_service: Option<DisconnectReason>,
    /// A reset has been asked for, and the session has not been in a state for it.
    pub(super) wants_reset: bool,
}

impl Link {
    #[inline]
    pub(super) fn parts<'a>(&'a mut self, context: &'a mut Context) -> (&'a mut Session<Block>, Desk<'a>) {
        (&mut self.session, Desk::new(&mut self.books, context))
    }

    #[inline]
    pub(super) fn next_deadline(&self, limits: &Limits) -> Moment {
        let stalled = self.outflow.stalled_since.map_or(Moment::NEVER, |since| since + limits.stalled_peer);
        let daily = self.daily_reset.as_ref().map_or(Moment::NEVER, |daily| daily.deadline);
        self.session
            .next_deadline()
            .min(stalled)
            .min(daily)
            .min(self.dialer.as_ref().map_or(Moment::NEVER, Dialer::deadline))
    }

    #[inline]
    pub(super) fn waits_for_journal(&self) -> bool {
        self.outflow.waits_for_sync()
            || !self.parked.is_empty()
            || (self.books.queue.is_some() && self.session.may_send())
    }
}

//! One session with everything that the loop keeps for it.

use std::sync::Arc;

use spinfix_codec::{DataFields, Message, Writer, tag};
use spinfix_session::{Moment, Session};

use super::books::{Books, Desk};
use super::context::Context;
use super::dial::Dialer;
use super::output::Outflow;
use crate::arena::Block;
use crate::config::{Limits, SessionConfig};
use crate::{Disconnect, DisconnectReason, Timestamp};

pub(super) struct Link {
    pub(super) session: Session<Block>,
    pub(super) books: Books,
    pub(super) config: Box<SessionConfig>,
    pub(super) data_fields: Arc<DataFields>,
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
        self.session
            .next_deadline()
            .min(stalled)
            .min(self.dialer.as_ref().map_or(Moment::NEVER, Dialer::deadline))
    }

    #[inline]
    pub(super) fn waits_for_journal(&self) -> bool {
        self.outflow.waits_for_sync() || (self.books.queue.is_some() && self.session.may_send())
    }

    /// Compares a peer's Logon with the configured credentials.
    pub(super) fn authenticate(&self, logon: &Message<'_>) -> Result<(), Disconnect> {
        let is_user = self
            .config
            .username
            .as_ref()
            .is_none_or(|name| logon.find(tag::USERNAME) == Some(name.as_bytes()));
        let offered = logon.find(tag::PASSWORD).unwrap_or_default();
        match (is_user, self.config.password.as_ref().is_none_or(|password| password.matches(offered))) {
            (true, true) => Ok(()),
            (false, _) => Err(DisconnectReason::AuthenticationFailed.because("the user name is wrong")),
            (true, false) => Err(DisconnectReason::AuthenticationFailed.because("the password is wrong")),
        }
    }

    /// Sends the Logon that the session has drafted, with the configured credentials.
    pub(super) fn send_logon(&mut self, context: &mut Context) {
        let mut buffer = [0; 2048];
        let mut writer = Writer::new(&mut buffer);
        writer.set_optional(tag::USERNAME, self.config.username.as_ref());
        writer.set_optional(tag::PASSWORD, self.config.password.as_ref().map(|password| password.expose()));
        // The configuration bounds both values, and keeps SOH out of them.
        let credentials = writer.finish().map_or(&[][..], |body| body.bytes);
        let (session, mut desk) = self.parts(context);
        session.send_logon(&mut desk, credentials);
    }
}

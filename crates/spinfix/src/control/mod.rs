//! Controlling a running gateway from any thread.

mod details;
mod registry;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use spinfix_codec::Message;
use spinfix_session::SeqNum;

use self::details::SessionDetails;
pub use self::registry::Reloaded;
pub(crate) use self::registry::{SessionRegistry, check_sockets};
use crate::auth::credentials::SessionCredentials;
use crate::config::Config;
use crate::engine::{LoopHandle, Request};
use crate::sys::lock;
use crate::telemetry::latency::Latencies;
use crate::types::error::Error;
use crate::types::session_info::{SessionId, SessionInfo};
use crate::types::status::SessionReport;

/// How many sessions the loop reports on in one turn.
const REPORTS_PER_TURN: usize = 32;

/// Controls a gateway from any thread, including a strategy's.
///
/// A call that returns nothing does not wait for the loop: its outcome comes as an [`Event`](crate::Event), and it
/// is ignored if the session is removed or the gateway has ended. A call that returns a `Result` waits for
/// the loop, so it fails on the loop's own thread, for instance in an inline strategy.
#[derive(Clone)]
pub struct Control {
    handle: Arc<LoopHandle>,
    details: Arc<SessionDetails>,
    /// `None` once the gateway has ended.
    registry: Arc<Mutex<Option<SessionRegistry>>>,
}

impl Control {
    pub(crate) fn new(registry: SessionRegistry) -> Self {
        Self {
            handle: Arc::clone(registry.handle()),
            details: Arc::clone(registry.details()),
            registry: Arc::new(Mutex::new(Some(registry))),
        }
    }

    /// Logs every session out and ends the gateway.
    pub fn stop(&self) {
        self.handle.signals().request_stop();
    }

    /// The session with this name, also if a reload or a template has added it.
    pub fn session(&self, name: &str) -> Option<SessionId> {
        self.details.find(name).filter(|session| self.is_installed(*session))
    }

    /// The sessions that are not removed, in the order of their ids.
    pub(crate) fn session_ids(&self) -> Vec<SessionId> {
        let mut sessions = self.details.ids();
        sessions.retain(|session| self.is_installed(*session));
        sessions
    }

    /// A new session is registered shortly before the loop has it.
    fn is_installed(&self, session: SessionId) -> bool {
        self.session_info(session).is_some()
    }

    /// The session whose [`index`](SessionId::index) this is, also if it has been removed. It takes no lock.
    #[inline]
    pub fn session_at(&self, index: usize) -> Option<SessionId> {
        let session = SessionId(u32::try_from(index).ok()?);
        self.handle.table().info(session).map(|_| session)
    }

    /// What the configuration says about a session, also of one that has been removed.
    pub fn session_info(&self, session: SessionId) -> Option<&SessionInfo> {
        self.handle.table().info(session)
    }

    /// The address on which an acceptor listens, with the port that it got.
    pub fn local_addr(&self, session: SessionId) -> Option<SocketAddr> {
        self.details.address(session)
    }

    /// The status of each session, in the order of their ids. Templates are left out.
    pub fn status(&self) -> Result<Vec<SessionReport>, Error> {
        let mut reports = Vec::new();
        let mut next = Some(0);
        while let Some(first) = next {
            reports.reserve(REPORTS_PER_TURN);
            (next, reports) = self.handle.call(LoopHandle::TIMEOUT, move |engine| {
                (engine.report(first..first + REPORTS_PER_TURN, &mut reports), reports)
            })?;
        }
        reports.sort_by_key(|report| report.session);
        Ok(reports)
    }

    /// The status of one session, without the cost of asking about all.
    pub(crate) fn status_of(&self, session: SessionId) -> Result<Vec<SessionReport>, Error> {
        let mut reports = Vec::with_capacity(1);
        self.handle.call(LoopHandle::TIMEOUT, move |engine| {
            reports.extend(engine.report_on(session));
            reports
        })
    }

    /// The latencies so far. The loop does not pause: it only swaps its histograms for empty ones. On the loop's own
    /// thread, the result leaves out what has been recorded since the previous call.
    pub fn latencies(&self) -> Latencies {
        self.handle.latencies()
    }

    /// Logs a session out. An initiator dials again after its `ReconnectInterval`.
    pub fn log_out(&self, session: SessionId) {
        self.handle.request(session, Request::LogOut);
    }

    /// Logs a session out, and keeps it down until [`enable`](Self::enable) or the gateway's next start.
    pub fn disable(&self, session: SessionId) {
        self.handle.request(session, Request::Disable);
    }

    /// Lets a session connect that was disabled, here or by `Enabled=N`.
    pub fn enable(&self, session: SessionId) {
        self.handle.request(session, Request::Enable);
    }

    /// Resets a session's sequence numbers to 1. A disconnected session is reset at once. A connected one waits until
    /// it has no gap, and then sends a TestRequest and exchanges Logons. This also releases a session that is held
    /// because such an exchange has failed.
    pub fn reset(&self, session: SessionId) {
        self.handle.request(session, Request::Reset);
    }

    /// Sets the numbers of a session that is not connected, and releases it if it is held. `None` leaves a number
    /// as it is.
    ///
    /// Numbers that `next_out` skips are gap-filled. Lowering it starts a new sequence: nothing sent so far is resent.
    pub fn set_sequence_numbers(
        &self,
        session: SessionId,
        next_in: Option<SeqNum>,
        next_out: Option<SeqNum>,
    ) -> Result<(), Error> {
        let outcome = self
            .handle
            .call(LoopHandle::TIMEOUT, move |engine| engine.set_numbers(session, next_in, next_out))?;
        let name = self.session_info(session).map_or("the session", SessionInfo::name);
        outcome.map_err(|cause| Error::Refused(format!("{name} {cause}")))
    }

    /// Applies the sessions and accounts of `config`. `SpareSessions` limits how many sessions can be added.
    ///
    /// A session whose settings have changed logs out and restarts with the same journal. It keeps its id, unless its
    /// [`SessionInfo`] has changed. The other sessions keep trading, and use new passwords, accounts and certificates
    /// from their next Logon on. A configuration that cannot be applied is refused before any session is touched.
    pub fn reload(&self, config: Config) -> Result<Reloaded, Error> {
        self.handle.check_thread()?;
        lock(&self.registry).as_mut().ok_or(Error::Stopped)?.reload(config)
    }

    /// Has an initiator ask for this password at its next Logon. [`Terms::session_status`](crate::Terms) or the
    /// Logout shows the result. The gateway stores no password on the disk, so the new one must be in the
    /// configuration at the next start. This call may wait while a Logon is being signed.
    pub fn change_password(&self, session: SessionId, new_password: &str) {
        if let Some(credentials) = self.details.credentials(session) {
            credentials.change_password(new_password);
        }
    }

    /// Creates the session of a peer that has authenticated with the template at this driver index.
    pub(crate) fn instantiate(
        &self,
        template_index: usize,
        credentials: &Arc<SessionCredentials>,
        logon: &Message<'_>,
    ) -> Result<(), Error> {
        lock(&self.registry).as_mut().ok_or(Error::Stopped)?.instantiate(template_index, credentials, logon)
    }

    /// Makes every waiting and later call fail. Call it once the loop has ended.
    pub(crate) fn set_ended(&self) {
        self.handle.signals().set_ended();
    }

    /// Closes the journals. Returns the message log's thread, if there is one.
    pub(crate) fn close_registry(&self) -> Option<JoinHandle<()>> {
        let registry = lock(&self.registry).take();
        registry?.close()
    }

    #[cfg(test)]
    pub(crate) fn with_journal_manager(&self, action: impl FnOnce(&spinfix_journal::JournalManager)) {
        if let Some(registry) = &*lock(&self.registry) {
            action(registry.journals());
        }
    }
}

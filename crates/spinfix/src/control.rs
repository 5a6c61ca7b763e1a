//! Telling a running gateway what to do, from any thread.

use std::net::SocketAddr;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::Duration;

use spinfix_auth::Secret;

use crate::arena::Arena;
use crate::directory::Directory;
use crate::engine::{Request, Requests, Steering};
use crate::latency::LatencyReader;
use crate::mailbox::Mailbox;
use crate::roster::Roster;
use crate::strategy::LoopSignals;
use crate::{Config, Error, Latencies, Reloaded, SeqNum, SessionId, SessionInfo, SessionReport};

/// How long a call waits for a loop that an inline strategy holds up.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);
/// How many sessions the loop reports on between two turns.
const REPORTS_PER_TURN: usize = 32;

/// What the loop and the threads that steer it have in common.
pub(crate) struct Shared {
    pub(crate) signals: Arc<LoopSignals>,
    pub(crate) directory: Arc<Directory>,
    pub(crate) requests: Requests,
    pub(crate) mailbox: Mailbox,
    pub(crate) latencies: Mutex<LatencyReader>,
    /// Set by the loop, which maps it on its own core.
    pub(crate) arena: OnceLock<Weak<Arena>>,
    /// `None` once the gateway has ended.
    pub(crate) roster: Mutex<Option<Roster>>,
}

impl Shared {
    pub(crate) fn ask<R: Send + 'static>(
        &self,
        patience: Duration,
        work: impl FnOnce(&mut dyn Steering) -> R + Send + 'static,
    ) -> Result<R, Error> {
        self.mailbox.ask(&self.signals, patience, work)
    }

    pub(crate) fn roster(&self) -> MutexGuard<'_, Option<Roster>> {
        self.roster.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Steers a gateway from any thread, a strategy's included.
///
/// A call that returns nothing does not wait for the loop: its outcome comes as an [`Event`](crate::Event), and a
/// session that is removed, or a gateway that has ended, is ignored. A call that returns a `Result` waits for
/// the loop, so on the loop's own thread, as in an inline strategy, it fails.
#[derive(Clone)]
pub struct Control(pub(crate) Arc<Shared>);

impl Control {
    /// Logs every session out and ends the gateway.
    pub fn stop(&self) {
        self.0.signals.stop_requested.store(true, Ordering::Release);
        self.0.signals.wake();
    }

    /// The session with this name, also if a reload or a template has added it.
    pub fn session(&self, name: &str) -> Option<SessionId> {
        self.0.directory.find(name)
    }

    /// The session whose [`index`](SessionId::index) this is, also if it has been removed. It takes no lock.
    #[inline]
    pub fn session_at(&self, index: usize) -> Option<SessionId> {
        let session = SessionId(u32::try_from(index).ok()?);
        self.0.directory.info(session).map(|_| session)
    }

    /// What the configuration says about a session, also of one that has been removed.
    pub fn session_info(&self, session: SessionId) -> Option<&SessionInfo> {
        self.0.directory.info(session)
    }

    /// The address on which an acceptor listens, with the port that it got.
    pub fn local_addr(&self, session: SessionId) -> Option<SocketAddr> {
        self.0.directory.details(session)?.address
    }

    /// How each session stands, in the order of their ids. Templates are left out.
    pub fn status(&self) -> Result<Vec<SessionReport>, Error> {
        let (mut reports, mut next) = (Vec::new(), Some(0));
        while let Some(first) = next {
            reports.reserve(REPORTS_PER_TURN);
            (next, reports) = self.0.ask(PATIENCE, move |engine| {
                (engine.report(first..first + REPORTS_PER_TURN, &mut reports), reports)
            })?;
        }
        reports.sort_by_key(|report| report.session);
        Ok(reports)
    }

    /// How one session stands, without the cost of asking about all.
    pub(crate) fn status_of(&self, session: SessionId) -> Result<Vec<SessionReport>, Error> {
        let mut reports = Vec::with_capacity(1);
        self.0.ask(PATIENCE, move |engine| {
            reports.extend(engine.report_on(session));
            reports
        })
    }

    /// The latencies so far. The loop goes on: it only swaps its histograms for empty ones. On the loop's own thread,
    /// the call leaves out what has been recorded since the one before.
    pub fn latencies(&self) -> Latencies {
        let may_wait = self.0.mailbox.check_thread().is_ok();
        self.0
            .latencies
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .read(may_wait, || self.0.signals.wake())
    }

    /// Logs a session out in good order. An initiator dials again after its `ReconnectInterval`.
    pub fn log_out(&self, session: SessionId) {
        self.request(session, Request::LogOut);
    }

    /// Logs a session out, and keeps it down until [`enable`](Self::enable) or the gateway's next start.
    pub fn disable(&self, session: SessionId) {
        self.request(session, Request::Disable);
    }

    /// Lets a session connect that was disabled, here or by `Enabled=N`.
    pub fn enable(&self, session: SessionId) {
        self.request(session, Request::Enable);
    }

    /// Starts a session's sequence numbers again at 1: at once if it is down, and otherwise, as soon as it has
    /// no gap, by a TestRequest and an exchange of Logons. This also frees a session that is held after such an
    /// exchange went wrong.
    pub fn reset(&self, session: SessionId) {
        self.request(session, Request::Reset);
    }

    /// Sets the numbers of a session that is not connected, and frees it if it is held. `None` leaves one as it is.
    ///
    /// Numbers that `next_out` skips are gap-filled. Lowering it starts a new sequence: nothing sent so far is resent.
    pub fn set_sequence_numbers(
        &self,
        session: SessionId,
        next_in: Option<SeqNum>,
        next_out: Option<SeqNum>,
    ) -> Result<(), Error> {
        let outcome = self.0.ask(PATIENCE, move |engine| engine.set_numbers(session, next_in, next_out))?;
        let name = self.session_info(session).map_or("the session", SessionInfo::name);
        outcome.map_err(|cause| Error::Refused(format!("{name} {cause}")))
    }

    /// Brings the sessions and accounts in line with `config`, within the room of `SpareSessions`.
    ///
    /// A session whose settings have changed logs out and starts again with its journal and, unless its
    /// [`SessionInfo`] has changed, its id. The others go on
    /// trading, and take new passwords, accounts and certificates from their next Logon on. A configuration that
    /// cannot be applied is refused before any session is touched.
    pub fn reload(&self, config: Config) -> Result<Reloaded, Error> {
        self.0.mailbox.check_thread()?;
        self.0.roster().as_mut().ok_or(Error::Stopped)?.reload(&self.0, config)
    }

    /// Has an initiator ask for this password at its next Logon. [`Terms::session_status`](crate::Terms) or the
    /// Logout tells how that went. The gateway keeps no password on the disk, so the program must bring the new
    /// one in its configuration at the next start. This call may wait for a signing that is under way.
    pub fn change_password(&self, session: SessionId, new_password: &str) {
        let keys = self.0.directory.details(session).and_then(|details| details.keys.clone());
        keys.into_iter().for_each(|keys| keys.credentials.change_to(Secret::new(new_password)));
    }

    fn request(&self, session: SessionId, request: Request) {
        self.0.requests.make(&self.0.directory, session, request);
        self.0.signals.wake();
    }
}

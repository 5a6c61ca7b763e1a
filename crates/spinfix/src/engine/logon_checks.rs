//! Authentication in progress, by connection. A slow check runs in the [`AuthPool`].

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use spinfix_auth::{Denial, LogonAttempt, LogonLimiter, LogonSource};
use spinfix_codec::Message;
use spinfix_session::{Moment, Now, SessionStatus};
use spinfix_transport::{TlsPeer, Transport};

use super::net::{ConnectionId, Net};
use crate::auth::credentials::{SessionCredentials, Verdict};
use crate::auth::pool::{AuthOutcome, AuthPool, AuthTask};
use crate::config::AuthConfig;
use crate::types::session_info::SessionId;

/// How soon a Logon whose check could not start tries again.
const RETRY_INTERVAL: Duration = Duration::from_millis(10);

/// What a check needs to know of the session or template that a Logon names.
pub(super) trait LogonTarget {
    fn id(&self) -> SessionId;

    fn driver_index(&self) -> usize;

    /// The template that the session was made from.
    fn template(&self) -> Option<SessionId>;

    fn auth_config(&self) -> &AuthConfig;

    fn credentials(&self) -> &Arc<SessionCredentials>;

    /// Whether the session accepts a Logon now, whoever sends it.
    fn check_rules(&self, now: Now) -> Result<(), Denial>;

    /// Whether the session would accept the Logon's terms. Only then may the Logon change a password.
    fn would_accept_logon(&self, logon: &Message<'_>, now: Now) -> bool;
}

#[derive(Clone, Copy)]
enum CheckState {
    NotStarted,
    /// It may start at this time. Its address is slowed down after failures, or the pool is full.
    Waiting(Moment),
    Running {
        ticket: u64,
        deadline: Moment,
    },
    Decided(Verdict),
}

#[derive(Clone, Copy)]
struct Check {
    state: CheckState,
    /// The session or template whose credentials are checked.
    target: Option<SessionId>,
}

impl Check {
    const NONE: Self = Self { state: CheckState::NotStarted, target: None };
}

struct RunningCheck {
    source: LogonSource,
    ticket: u64,
    deadline: Moment,
}

pub(super) struct LogonChecks {
    pool: AuthPool,
    limiter: LogonLimiter,
    by_connection: Box<[Check]>,
    /// A source has one check at a time, so that parallel guesses are slowed down like consecutive ones.
    running: Vec<RunningCheck>,
}

impl LogonChecks {
    pub(super) fn new(pool: AuthPool, connections: usize) -> Self {
        Self {
            running: Vec::with_capacity(pool.capacity()),
            pool,
            limiter: LogonLimiter::default(),
            by_connection: vec![Check::NONE; connections].into(),
        }
    }

    pub(super) fn pool(&mut self) -> &mut AuthPool {
        &mut self.pool
    }

    /// Must be called for each accepted connection, so that it never gets the verdict of an earlier one with its id.
    pub(super) fn reset(&mut self, id: ConnectionId) {
        self.by_connection[id.index()] = Check::NONE;
    }

    pub(super) fn is_running(&self, id: ConnectionId) -> bool {
        matches!(self.by_connection[id.index()].state, CheckState::Running { .. })
    }

    /// When to call [`check`](Self::check) again, unless a verdict arrives before.
    pub(super) fn retry_at(&self, id: ConnectionId) -> Moment {
        match self.by_connection[id.index()].state {
            CheckState::Waiting(at) | CheckState::Running { deadline: at, .. } => at,
            _ => Moment(0),
        }
    }

    /// The verdict on a Logon, once there is one. Until then, call it again with the same Logon.
    pub(super) fn check<T: Transport>(
        &mut self,
        target: &impl LogonTarget,
        net: &Net<T>,
        id: ConnectionId,
        logon: &Message<'_>,
        now: Now,
    ) -> Option<Verdict> {
        let check = &mut self.by_connection[id.index()];
        // After a reload, the Logon may name another session. A template's verdict is valid for its own sessions only.
        if ![Some(target.id()), target.template()].contains(&check.target) {
            check.state = CheckState::NotStarted;
        }
        let state = check.state;
        let verdict = match state {
            // The session may have been disabled during the check, and a template does not know its sessions' state.
            CheckState::Decided(verdict) => {
                verdict.and_then(|status| target.check_rules(now).map(|()| status))
            }
            _ if now.moment < self.retry_at(id) => return None,
            CheckState::Running { .. } => Err(Denial::new(
                SessionStatus::LOGONS_NOT_ALLOWED,
                format_args!("no verdict within {:?}", target.auth_config().timeout),
            )),
            _ => {
                let peer = net.connection(id)?.peer();
                let state = self.start(target, (id, peer), net.tls_peer(id), logon, now);
                self.by_connection[id.index()] = Check { state, target: Some(target.id()) };
                let CheckState::Decided(verdict) = state else { return None };
                verdict
            }
        };
        self.by_connection[id.index()].state = CheckState::NotStarted;
        Some(verdict)
    }

    fn start(
        &mut self,
        target: &impl LogonTarget,
        (id, peer): (ConnectionId, SocketAddr),
        tls: Option<&Arc<TlsPeer>>,
        logon: &Message<'_>,
        now: Now,
    ) -> CheckState {
        let source = LogonSource::new(peer.ip(), target.id().index());
        let retry = CheckState::Waiting(now.moment + RETRY_INTERVAL);
        let has_other_check =
            self.running.iter().any(|check| check.source == source && now.moment < check.deadline);
        if has_other_check || !self.limiter.try_acquire(source, now.moment) {
            return retry;
        }
        if let Err(denial) = target.check_rules(now) {
            // Each Logout uses a sequence number and room in the journal, so these attempts are slowed down too.
            if target.auth_config().logout_on_failure {
                self.limiter.failed(source, now.moment);
            }
            return CheckState::Decided(Err(denial));
        }
        let credentials = target.credentials();
        let quick_verdict = if credentials.requires_authentication() {
            credentials.authenticate_on_loop(&LogonAttempt::new(
                credentials.session_name(),
                peer,
                **logon,
                now.utc(),
            ))
        } else {
            Some(Ok(SessionStatus::ACTIVE))
        };
        if let Some(verdict) = quick_verdict {
            self.update_limiter(source, verdict, now.moment);
            return CheckState::Decided(verdict);
        }
        let task = AuthTask::Authenticate {
            connection: id.index(),
            peer,
            tls: tls.cloned(),
            now: now.utc(),
            may_change_password: target.would_accept_logon(logon, now),
        };
        let deadline = now.moment + target.auth_config().timeout;
        let Some(ticket) =
            self.pool.submit(target.driver_index(), credentials, task, logon.bytes(), deadline)
        else {
            return retry;
        };
        self.running.push(RunningCheck { source, ticket, deadline });
        CheckState::Running { ticket, deadline }
    }

    /// Records the outcome of a job from the pool. Returns the connection that has been waiting for it.
    pub(super) fn finish(&mut self, ticket: u64, outcome: AuthOutcome, now: Moment) -> Option<ConnectionId> {
        let place = self.running.iter().position(|check| check.ticket == ticket)?;
        let source = self.running.swap_remove(place).source;
        let AuthOutcome::Checked { connection, verdict } = outcome else { return None };
        // A failure counts even if its connection has closed.
        self.update_limiter(source, verdict, now);
        let state = &mut self.by_connection[connection].state;
        if !matches!(*state, CheckState::Running { ticket: awaited, .. } if awaited == ticket) {
            return None;
        }
        *state = CheckState::Decided(verdict);
        Some(ConnectionId::new(connection))
    }

    fn update_limiter(&mut self, source: LogonSource, verdict: Verdict, now: Moment) {
        match verdict {
            Err(denial) if denial.status() == SessionStatus::BAD_CREDENTIALS => {
                self.limiter.failed(source, now)
            }
            _ => self.limiter.succeeded(source, now),
        }
    }
}

//! The start of a connection: checking a peer's Logon, and adding credentials to ours.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use spinfix_auth::Denial;
use spinfix_codec::{Decoder, Message, Writer, msg_type, tag};
use spinfix_session::DisconnectReason::{
    AlreadyConnected, AuthenticationFailed, InvalidLogon, JournalFailed, OutsideSchedule, ResetFailed,
    UnknownSession,
};
use spinfix_session::{Disconnect, Moment, Now, RateVerdict, Role};
use spinfix_transport::{TlsPeer, Transport};

use super::SessionDriver;
use super::logon_timing::LogonTiming;
use crate::auth::credentials::{SessionCredentials, Verdict};
use crate::auth::pool::{AuthJob, AuthOutcome, AuthTask};
use crate::config::AuthConfig;
use crate::engine::context::Context;
use crate::engine::logon_checks::LogonTarget;
use crate::engine::net::{ConnectionId, Net};
use crate::sys::io_error::IoErrorText;
use crate::telemetry::message_log::EntryKind;
use crate::types::session_info::SessionId;

/// How long a Logon waits for us to find out whether the session's old connection has ended.
const OLD_CONNECTION_GRACE: Duration = Duration::from_millis(100);
const SIGNING_BUFFER_LEN: usize = 8192;

/// The decision on the Logon of a pending connection.
pub(in crate::engine) enum LogonDecision {
    /// The connection now belongs to the session.
    Attached,
    /// Ask again in the next turn.
    Later,
    /// The credentials are being checked. Ask again at this time, unless a verdict arrives before.
    Checking(Moment),
    Refused(Disconnect),
}

impl SessionDriver {
    /// Decides on a Logon that names this session. It is the first `len` bytes of a pending connection's input.
    pub(in crate::engine) fn accept_logon<T: Transport>(
        &mut self,
        id: ConnectionId,
        len: usize,
        net: &mut Net<T>,
        context: &mut Context,
        decoder: &mut Decoder,
    ) -> LogonDecision {
        self.drain_if_peer_left(net, context);
        if let Some(decision) = self.decide_if_connected(id, net, context.now()) {
            return decision;
        }
        self.update_schedule(context);
        let now = context.now();
        let Some(connection) = net.connection(id) else { return LogonDecision::Later };
        // This session's dictionary may have more data fields than the one that the Logon was first decoded with.
        let logon = match decoder.decode(&net.input(id).bytes()[..len], self.state.store.data_fields()) {
            Ok(logon) => logon,
            Err(garbled) => return LogonDecision::Refused(InvalidLogon.because(garbled)),
        };
        let tls = net.tls_peer(id).map(|tls| &**tls);
        if let Err(cause) = self.check_before_authentication(&logon, connection.peer(), tls, now) {
            return LogonDecision::Refused(cause);
        }
        if self.state.schedule.is_reset_due()
            || !(self.state.is_template || self.state.store.has_room(2 * len))
        {
            context.session_scheduler().mark(self.state.index);
            return LogonDecision::Later;
        }
        let Some(verdict) = context.logon_checks().check(self, net, id, &logon, now) else {
            return LogonDecision::Checking(context.logon_checks().retry_at(id));
        };
        match verdict {
            // Passing a template's check creates the peer's own session, so this Logon should have matched that one.
            Ok(_) if self.state.is_template => return LogonDecision::Refused(UnknownSession.into()),
            Ok(_) if logon.parse(tag::MSG_SEQ_NUM) == Ok(1u64) => self.reset_if_clock_was_ahead(context),
            Ok(_) => {}
            Err(denial) => {
                let sends_logout = self.config.auth.logout_on_failure || denial.is_for_known_peer();
                if self.state.is_template || !sends_logout {
                    return LogonDecision::Refused(denial.cause());
                }
            }
        }

        let mut timing =
            LogonTiming::new(connection.since(), connection.handshake_duration(), connection.first_read());
        timing.note_authenticated(context.read_clock());
        self.state.connection.attach(id, connection.peer(), timing);
        self.state.connection.note_read(now.moment, Moment(0));
        if self.apply_verdict(context, &logon, verdict) {
            let (session, mut host) = self.split(context);
            session.accept_logon(&mut host, &logon);
        }
        net.attach(id, self.state.index);
        net.input_mut(id).consume(len);
        context.session_scheduler().mark(self.state.index);
        LogonDecision::Attached
    }

    /// The decision if the session already has a connection.
    fn decide_if_connected<T: Transport>(
        &self,
        new: ConnectionId,
        net: &Net<T>,
        now: Now,
    ) -> Option<LogonDecision> {
        let old = net.connection(self.state.connection.id()?)?;
        // A peer that closes and reconnects at once may log on before we have read the close.
        let may_have_closed = old.may_have_input()
            && !self.state.connection.is_paused()
            && now.moment < net.connection(new)?.last_read() + OLD_CONNECTION_GRACE;
        Some(match self.is_ending() || may_have_closed {
            true => LogonDecision::Later,
            false => LogonDecision::Refused(AlreadyConnected.because(format_args!("to {}", old.peer()))),
        })
    }

    /// A Logon that fails one of these checks gets no Logout.
    fn check_before_authentication(
        &mut self,
        logon: &Message<'_>,
        peer: SocketAddr,
        tls: Option<&TlsPeer>,
        now: Now,
    ) -> Result<(), Disconnect> {
        self.config.auth.rules.check_source_now(peer.ip()).map_err(|denial| denial.cause())?;
        if let Some(config) = &self.config.tls {
            config.check_peer(tls)?;
        }
        if let Some(reason) = self.out_of_service() {
            return Err(reason.because(match reason {
                OutsideSchedule => "see its StartTime and EndTime",
                ResetFailed => "it is held until an operator resets it or sets its numbers",
                _ => "the session is out of service",
            }));
        }
        self.session.precheck_logon(logon, now)?;
        self.state
            .store
            .space_failure()
            .map_or(Ok(()), |error| Err(JournalFailed.because(IoErrorText(&error))))
    }

    /// Counts and logs a connection that named this session and is closed without a Logout.
    pub(in crate::engine) fn note_refused_connection(
        &mut self,
        context: &mut Context,
        input: &[u8],
        peer: SocketAddr,
        cause: Disconnect,
    ) {
        self.state.counts.refused_logons += 1;
        let kind = if self.state.has_journal() { EntryKind::Refused } else { EntryKind::Unidentified };
        let now = context.now();
        if let Some(log) = context.message_log().filter(|_| self.state.has_message_log && !input.is_empty()) {
            log.write_refused(self.state.id, kind, input, now, (peer, cause.reason()));
        }
    }

    /// A Logon that resets a live session must carry the credentials again, unless it answers our own.
    #[inline]
    pub(super) fn must_authenticate_again(&self, message: &Message<'_>) -> bool {
        message.msg_type() == msg_type::LOGON
            && self.state.role == Role::Acceptor
            && self.credentials.requires_authentication()
            && !self.session.awaits_reset()
            && message.flag(tag::RESET_SEQ_NUM_FLAG)
    }

    /// Returns false until there is a verdict.
    #[cold]
    pub(super) fn receive_reset_logon<T: Transport>(
        &mut self,
        logon: &Message<'_>,
        id: ConnectionId,
        net: &Net<T>,
        context: &mut Context,
    ) -> bool {
        let now = context.now();
        let Some(verdict) = context.logon_checks().check(self, net, id, logon, now) else { return false };
        if self.apply_verdict(context, logon, verdict) {
            let (session, mut host) = self.split(context);
            session.receive(&mut host, logon, RateVerdict::Within);
        }
        true
    }

    /// Returns whether the session should now get the Logon. If not, it has sent a Logout.
    fn apply_verdict(&mut self, context: &mut Context, logon: &Message<'_>, verdict: Verdict) -> bool {
        match verdict {
            Ok(status) => {
                self.note_received(context, logon);
                self.session.set_status(status);
            }
            Err(denial) => {
                if let Some(peer) = self.state.connection.peer() {
                    self.note_refused_connection(context, logon.bytes(), peer, denial.cause());
                }
                let (session, mut host) = self.split(context);
                session.refuse_logon(&mut host, denial.cause(), denial.for_peer(), denial.status());
            }
        }
        verdict.is_ok()
    }

    /// An initiator's connection is up. Its attempt began at `began`.
    pub(in crate::engine) fn on_connected(
        &mut self,
        context: &mut Context,
        (id, peer): (ConnectionId, SocketAddr),
        began: Moment,
        tls_handshake: Option<Duration>,
    ) {
        self.state.connection.attach(id, peer, LogonTiming::new(began, tls_handshake, None));
        let (session, mut host) = self.split(context);
        session.connected(&mut host);
    }

    /// Adds the credentials to the Logon that the session has prepared, or asks the pool for them. Returns whether the
    /// Logon was sent.
    #[cold]
    pub(super) fn sign_logon(&mut self, context: &mut Context) -> bool {
        let mut buffer = [0; SIGNING_BUFFER_LEN];
        let mut writer = Writer::new(&mut buffer);
        if self.credentials.write_on_loop(&mut writer) {
            // It cannot fail: the configuration limits the length of both values, and allows no SOH in them.
            let fields = writer.finish().map_or(&[][..], |body| body.bytes);
            let (session, mut host) = self.split(context);
            session.send_logon(&mut host, fields);
            return true;
        }
        if self.state.connection.signing_ticket().is_none()
            && let deadline = context.now().moment + self.session.settings().logon_timeout
            && let Some(logon) = self.session.logon_to_sign(&mut buffer)
        {
            let pool = context.logon_checks().pool();
            let ticket = pool.submit(self.state.index, &self.credentials, AuthTask::Sign, logon, deadline);
            self.state.connection.set_signing_ticket(ticket);
        }
        false
    }

    /// Sends the Logon that `job` has signed, unless the connection has ended since.
    pub(in crate::engine) fn finish_signing<T: Transport>(
        &mut self,
        job: &AuthJob,
        net: &Net<T>,
        context: &mut Context,
    ) {
        let AuthOutcome::Signed(outcome) = job.outcome() else { return };
        if self.state.connection.signing_ticket() != Some(job.ticket()) {
            return;
        }
        self.state.connection.set_signing_ticket(None);
        let (session, mut host) = self.split(context);
        match outcome {
            Ok(()) => session.send_logon(&mut host, job.bytes()),
            Err(why) => {
                let cause = format_args!("our Logon cannot be signed: {why}");
                session.abort(&mut host, AuthenticationFailed.because(cause));
            }
        }
        self.schedule_turn(net, context);
    }

    /// Tells the credentials how our Logon was answered, in case it asked for a password change.
    #[cold]
    pub(super) fn report_logon_reply(&mut self, context: &mut Context) {
        if self.state.logon_reply.take().is_some_and(|reply| self.credentials.note_reply(reply)) {
            // If the pool is full, the next Logon records the password change.
            let task = AuthTask::RecordPasswordChange;
            context.logon_checks().pool().submit(
                self.state.index,
                &self.credentials,
                task,
                b"",
                Moment::NEVER,
            );
        }
    }
}

impl LogonTarget for SessionDriver {
    fn id(&self) -> SessionId {
        self.state.id
    }

    fn driver_index(&self) -> usize {
        self.state.index
    }

    fn template(&self) -> Option<SessionId> {
        self.template
    }

    fn auth_config(&self) -> &AuthConfig {
        &self.config.auth
    }

    fn credentials(&self) -> &Arc<SessionCredentials> {
        &self.credentials
    }

    fn check_rules(&self, now: Now) -> Result<(), Denial> {
        // A session that is logged on has passed the rules, and may be reset outside its logon hours.
        if self.session.is_logged_on() {
            Ok(())
        } else {
            self.config.auth.rules.check_now(self.is_enabled(), now.utc())
        }
    }

    fn would_accept_logon(&self, logon: &Message<'_>, now: Now) -> bool {
        self.session.would_accept_logon(logon, now)
    }
}

//! The loop's part in checking a peer's credentials and sending ours. What is slow goes on an errand.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use spinfix_auth::{Caller, Slowdown};
use spinfix_codec::Message;
use spinfix_session::{Moment, Now};
use spinfix_transport::{TlsPeer, Transport};

use super::Engine;
use super::link::Link;
use super::net::{Connection, Owner};
use crate::DisconnectReason::AuthenticationFailed;
use crate::errands::{Errands, Outcome, Task};
use crate::{Denial, Disconnect, LogonAttempt, SessionStatus, Writer};

/// How soon a Logon that has to wait its turn asks again.
const RETRY: Duration = Duration::from_millis(10);

pub(super) type Verdict = Result<SessionStatus, Denial>;

/// How far the check of a connection's Logon has got.
#[derive(Clone, Copy)]
pub(super) enum Check {
    Unasked,
    /// Its source is slowed down, or too many checks are under way.
    Waiting(Moment),
    Running {
        ticket: u64,
        deadline: Moment,
    },
    Decided(Verdict),
}

impl Check {
    pub(super) fn is_running(&self) -> bool {
        matches!(self, Self::Running { .. })
    }

    /// When there is a point in asking again, unless a verdict comes first.
    pub(super) fn due(&self) -> Moment {
        match *self {
            Self::Waiting(due) | Self::Running { deadline: due, .. } => due,
            _ => Moment(0),
        }
    }
}

pub(super) struct Gate {
    pub(super) errands: Errands,
    slowdown: Slowdown,
    /// The checks that are away, each with its ticket and deadline. A caller has one at a time, so that a burst
    /// of guesses is slowed down like a series.
    running: Vec<(Caller, u64, Moment)>,
}

impl Gate {
    pub(super) fn new(errands: Errands) -> Self {
        Self { running: Vec::with_capacity(errands.capacity()), errands, slowdown: Slowdown::default() }
    }

    fn book(&mut self, caller: Caller, verdict: Verdict, now: Moment) -> Check {
        match verdict {
            Err(denial) if denial.status() == SessionStatus::BAD_CREDENTIALS => {
                self.slowdown.failed(caller, now)
            }
            _ => self.slowdown.succeeded(caller, now),
        }
        Check::Decided(verdict)
    }

    /// A check has come back. It counts even if its connection is gone.
    fn finish(&mut self, ticket: u64, outcome: &Outcome, now: Moment) {
        if let Some(place) = self.running.iter().position(|(_, running, _)| *running == ticket)
            && let ((caller, ..), Outcome::Verdict(_, verdict)) = (self.running.swap_remove(place), outcome)
        {
            self.book(caller, *verdict, now);
        }
    }

    /// The verdict on a Logon, once there is one. Until then, ask again with the same Logon.
    pub(super) fn check<S>(
        &mut self,
        link: &Link,
        (slot, connection): (usize, &mut Connection<S>),
        tls: Option<Arc<TlsPeer>>,
        logon: &Message<'_>,
        now: Now,
    ) -> Option<Verdict> {
        let auth = &link.config.auth;
        // A reload may have given the Logon to another session, and a template's verdict holds for its peers alone.
        if ![Some(link.books.id), link.template].contains(&connection.checked_for) {
            connection.check = Check::Unasked;
        }
        let verdict = match connection.check {
            // The session may have been disabled during the check, and a template knows nothing of its peer's state.
            Check::Decided(verdict) => verdict.and_then(|status| link.check_slot(now).map(|()| status)),
            waiting if now.moment < waiting.due() => return None,
            Check::Running { .. } => Err(Denial::new(
                SessionStatus::LOGONS_NOT_ALLOWED,
                format_args!("no verdict within {:?}", auth.timeout),
            )),
            _ => {
                connection.checked_for = Some(link.books.id);
                connection.check = self.begin(link, (slot, connection.peer), tls, logon, now);
                let Check::Decided(verdict) = connection.check else { return None };
                verdict
            }
        };
        connection.check = Check::Unasked;
        Some(verdict)
    }

    fn begin(
        &mut self,
        link: &Link,
        (slot, peer): (usize, SocketAddr),
        tls: Option<Arc<TlsPeer>>,
        logon: &Message<'_>,
        now: Now,
    ) -> Check {
        let (auth, caller) = (&link.config.auth, Caller::new(peer.ip(), link.books.id.index()));
        let is_away =
            self.running.iter().any(|(other, _, deadline)| *other == caller && now.moment < *deadline);
        if is_away || !self.slowdown.take_turn(caller, now.moment) {
            return Check::Waiting(now.moment + RETRY);
        }
        if let Err(denial) = link.check_slot(now) {
            // Each Logout takes a number and room in the journal.
            if auth.logout_on_failure {
                self.slowdown.failed(caller, now.moment);
            }
            return Check::Decided(Err(denial));
        }
        if !link.keys.guards() {
            return self.book(caller, Ok(SessionStatus::ACTIVE), now.moment);
        }
        if let Some(verdict) =
            link.keys.authenticate_now(&LogonAttempt::new(&link.keys.session, peer, **logon, now.utc()))
        {
            return self.book(caller, verdict, now.moment);
        }
        let task = Task::Authenticate {
            slot,
            peer,
            tls,
            now: now.utc(),
            may_change_password: link.session.would_agree(logon, now),
        };
        let deadline = now.moment + link.config.auth.timeout;
        let ticket = self.errands.submit(link.books.index, &link.keys, task, logon.bytes(), deadline);
        self.running.extend(ticket.map(|ticket| (caller, ticket, deadline)));
        ticket.map_or(Check::Waiting(now.moment + RETRY), |ticket| Check::Running { ticket, deadline })
    }
}

impl Link {
    /// Whether the session takes a Logon now, whoever sends it.
    fn check_slot(&self, now: Now) -> Result<(), Denial> {
        // A session that is logged on has passed these, and its reset may well come outside the hours.
        if self.session.is_logged_on() { Ok(()) } else { self.config.auth.slot.check_now(now.utc()) }
    }

    /// Whether a connection's TLS is this session's.
    pub(super) fn check_tls(&self, peer: Option<&TlsPeer>) -> Result<(), Disconnect> {
        self.config.tls.as_ref().map_or(Ok(()), |tls| tls.check_peer(peer))
    }
}

impl<T: Transport> Engine<T> {
    /// Supplies the credentials for the Logon that a session has drafted. Returns whether anything moved.
    #[cold]
    pub(super) fn sign(&mut self, index: usize) -> bool {
        let (link, mut buffer) = (&mut self.links[index], [0; 8192]);
        if link.keys.signs_now() {
            let mut writer = Writer::new(&mut buffer);
            link.keys.credentials.write_now(&mut writer);
            // The configuration bounds both values, and keeps SOH out of them.
            let credentials = writer.finish().map_or(&[][..], |body| body.bytes);
            let (session, mut desk) = link.parts(&mut self.context);
            session.send_logon(&mut desk, credentials);
            return true;
        }
        if link.signing.is_none() {
            let deadline = self.context.now.moment + link.session.settings().logon_timeout;
            link.signing = link
                .session
                .logon_to_sign(&mut buffer)
                .and_then(|logon| self.gate.errands.submit(index, &link.keys, Task::Sign, logon, deadline));
        }
        false
    }

    /// Tells an initiator's credentials how its Logon was answered, if a change of password hangs on that.
    #[cold]
    pub(super) fn pass_on_reply(&mut self, index: usize) {
        let link = &mut self.links[index];
        if let Some(reply) = link.books.logon_reply.take().filter(|_| !link.keys.credentials.is_plain()) {
            link.keys.credentials.answered_now(reply);
            // If this finds no box, the next signing settles it.
            self.gate.errands.submit(index, &link.keys, Task::Settle, b"", Moment::NEVER);
        }
    }

    pub(super) fn take_finished_errands(&mut self) -> bool {
        let Some(errand) = self.gate.errands.take_done() else { return false };
        self.gate.finish(errand.ticket, &errand.outcome, self.context.now.moment);
        let link = &mut self.links[errand.link];
        match errand.outcome {
            Outcome::Nothing => {}
            Outcome::Verdict(slot, verdict) => {
                let is_awaited = |connection: &&mut Connection<_>| matches!(connection.check, Check::Running { ticket, .. } if ticket == errand.ticket);
                if let Some(connection) = self.net.connection(slot).filter(is_awaited) {
                    connection.check = Check::Decided(verdict);
                    if matches!(connection.owner, Owner::Stranger(_)) {
                        self.slot_agenda.mark(slot)
                    } else {
                        self.link_agenda.mark(errand.link)
                    }
                }
            }
            Outcome::Signed(_) if link.signing.take_if(|ticket| *ticket == errand.ticket).is_none() => {}
            Outcome::Signed(signed) => {
                let (session, mut desk) = link.parts(&mut self.context);
                match signed {
                    Ok(()) => session.send_logon(&mut desk, &errand.bytes),
                    Err(why) => session.abort(
                        &mut desk,
                        AuthenticationFailed.because(format_args!("our Logon cannot be signed: {why}")),
                    ),
                }
                self.reschedule(errand.link);
                self.link_agenda.mark(errand.link);
            }
        }
        self.gate.errands.recycle(errand);
        true
    }
}

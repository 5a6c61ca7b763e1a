//! The times between a connection's start and its ready event.

use std::time::Duration;

use spinfix_session::{Moment, Role};

use crate::telemetry::latency::Latencies;

#[derive(Clone, Copy, Default)]
pub(super) struct LogonTiming {
    /// When the connection was accepted, or the attempt to connect began.
    began: Moment,
    tls_handshake: Option<Duration>,
    /// When the first byte of the first Logon was read or written.
    logon_began: Option<Moment>,
    /// When an acceptor had its verdict, or an initiator the peer's reply.
    authenticated: Option<Moment>,
}

impl LogonTiming {
    pub(super) fn new(began: Moment, tls_handshake: Option<Duration>, logon_began: Option<Moment>) -> Self {
        Self { began, tls_handshake, logon_began, authenticated: None }
    }

    pub(super) fn began(&self) -> Moment {
        self.began
    }

    /// Only the first call counts, and only that one reads the clock.
    #[inline]
    pub(super) fn note_logon_began(&mut self, read_clock: impl FnOnce() -> Moment) {
        self.logon_began.get_or_insert_with(read_clock);
    }

    /// Only the first call counts.
    pub(super) fn note_authenticated(&mut self, now: Moment) {
        self.authenticated.get_or_insert(now);
    }

    pub(super) fn record(&self, latencies: &mut Latencies, role: Role, ready: Moment) {
        let (total, phases) = match role {
            Role::Acceptor => (&mut latencies.acceptor_logon_to_ready, &mut latencies.acceptor_phases),
            Role::Initiator => (&mut latencies.initiator_logon_to_ready, &mut latencies.initiator_phases),
        };
        let (Some(logon_began), Some(authenticated)) = (self.logon_began, self.authenticated) else { return };
        let nanos = |duration: Duration| duration.as_nanos() as u64;
        total.saturating_record(nanos(ready.since(logon_began)));
        let connect = logon_began.since(self.began).saturating_sub(self.tls_handshake.unwrap_or_default());
        phases.connect.saturating_record(nanos(connect));
        if let Some(handshake) = self.tls_handshake {
            phases.tls.saturating_record(nanos(handshake));
        }
        phases.authenticate.saturating_record(nanos(authenticated.since(logon_began)));
        phases.synchronise.saturating_record(nanos(ready.since(authenticated)));
    }
}

//! The moments on a connection's way to ready.

use std::time::Duration;

use spinfix_session::Moment;

use crate::{Latencies, Role};

#[derive(Clone, Copy, Default)]
pub(super) struct Timeline {
    /// When the connection was accepted, or we began to make it.
    pub(super) began: Moment,
    pub(super) tls: Option<Duration>,
    /// When the first byte of the first Logon was read or written.
    pub(super) logon_began: Option<Moment>,
    /// When we had the verdict, or the peer's reply.
    pub(super) authenticated: Option<Moment>,
}

impl Timeline {
    pub(super) fn record(&self, latencies: &mut Latencies, role: Role, ready: Moment) {
        let (total, phases) = match role {
            Role::Acceptor => (&mut latencies.acceptor_logon_to_ready, &mut latencies.acceptor_phases),
            Role::Initiator => (&mut latencies.initiator_logon_to_ready, &mut latencies.initiator_phases),
        };
        let (Some(logon_began), Some(authenticated)) = (self.logon_began, self.authenticated) else { return };
        let nanos = |duration: Duration| duration.as_nanos() as u64;
        total.saturating_record(nanos(ready.since(logon_began)));
        phases.connect.saturating_record(nanos(
            logon_began.since(self.began).saturating_sub(self.tls.unwrap_or_default()),
        ));
        self.tls.into_iter().for_each(|tls| phases.tls.saturating_record(nanos(tls)));
        phases.authenticate.saturating_record(nanos(authenticated.since(logon_began)));
        phases.synchronise.saturating_record(nanos(ready.since(authenticated)));
    }
}

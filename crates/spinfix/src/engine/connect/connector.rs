//! The initiators' dialers, with their deadlines and the resolver.

use spinfix_session::Moment;
use spinfix_transport::Transport;

use super::dialer::Dialer;
use crate::engine::context::Context;
use crate::engine::net::{Net, Resolver};
use crate::engine::scheduler::Scheduler;
use crate::engine::session::{SessionDriver, SessionDrivers};

pub(in crate::engine) struct Connector {
    /// By driver index. An acceptor has none.
    dialers: Box<[Option<Dialer>]>,
    scheduler: Scheduler,
    resolver: Resolver,
}

impl Connector {
    pub(in crate::engine) fn new(capacity: usize, resolver: Resolver) -> Self {
        Self { dialers: (0..capacity).map(|_| None).collect(), scheduler: Scheduler::new(capacity), resolver }
    }

    /// Returns the dialer that had this index.
    pub(in crate::engine) fn install(&mut self, index: usize, dialer: Option<Dialer>) -> Option<Dialer> {
        std::mem::replace(&mut self.dialers[index], dialer)
    }

    /// Takes the hosts of `fresh`, which are the same ones with new certificates, and leaves the old ones there.
    pub(in crate::engine) fn refresh(&mut self, index: usize, fresh: &mut Dialer) {
        if let Some(dialer) = &mut self.dialers[index] {
            dialer.swap_hosts(fresh);
        }
    }

    /// Ends an initiator's wait between attempts.
    pub(in crate::engine) fn restart(&mut self, index: usize) {
        if let Some(dialer) = &mut self.dialers[index] {
            dialer.restart();
        }
    }

    /// No dialer's deadline is before this.
    pub(in crate::engine) fn deadline(&self) -> Moment {
        self.scheduler.earliest()
    }

    /// Takes the next step towards a connection for a disconnected session. Returns whether there was one.
    pub(in crate::engine) fn dial<T: Transport>(
        &mut self,
        session: &mut SessionDriver,
        net: &mut Net<T>,
        context: &mut Context,
    ) -> bool {
        let Some(dialer) = &mut self.dialers[session.index()] else { return false };
        let moved = dialer.advance(session, net, context, &mut self.resolver);
        self.scheduler.set_deadline(session.index(), dialer.deadline());
        moved
    }

    /// Gives a turn to the sessions whose dialers have reached a deadline or have an answer from the resolver.
    /// Returns whether there was an answer.
    #[inline]
    pub(in crate::engine) fn poll<T: Transport>(
        &mut self,
        sessions: &mut SessionDrivers,
        net: &mut Net<T>,
        context: &mut Context,
    ) -> bool {
        self.scheduler.mark_expired(context.now().moment);
        while let Some(index) = self.scheduler.take_due() {
            context.session_scheduler().mark(index);
        }
        let Some((index, query_id, resolution)) = self.resolver.take_answer() else { return false };
        if let Some(dialer) = &mut self.dialers[index] {
            dialer.on_resolved(query_id, resolution, &mut sessions[index], net, context);
            context.session_scheduler().mark(index);
        }
        true
    }
}

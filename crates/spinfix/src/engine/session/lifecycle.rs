//! What operators and reloads do to a session: status, enabling, stopping, removing and restarting it.

use std::mem::swap;
use std::sync::Arc;

use spinfix_auth::Assignment;
use spinfix_session::DisconnectReason::{self, Disabled, OutsideSchedule};
use spinfix_session::{ByteQueue, Host, Role};

use super::SessionDriver;
use super::availability::{Availability, OperatorSwitch};
use super::host::SessionHost;
use super::store::SessionStore;
use crate::auth::credentials::SessionCredentials;
use crate::config::SessionConfig;
use crate::engine::context::Context;
use crate::sys::arena::Block;
use crate::types::status::{SessionReport, SessionState};

impl SessionDriver {
    /// Why the session may not connect now. A disabled acceptor is not out of service: its Logon check refuses, since
    /// that can answer with a Logout.
    pub(in crate::engine) fn out_of_service(&self) -> Option<DisconnectReason> {
        let is_disabled = self.state.role == Role::Initiator && !self.is_enabled();
        self.state.availability.out_of_service().or(is_disabled.then_some(Disabled)).or((!self
            .state
            .schedule
            .is_open())
        .then_some(OutsideSchedule))
    }

    pub(super) fn is_enabled(&self) -> bool {
        self.switch.is_enabled(self.config.auth.rules.is_enabled)
    }

    fn is_account_disabled(&self) -> bool {
        self.config.auth.rules.assignment == Assignment::ToDisabledAccount
    }

    /// False for a template, and for a session whose journal a reload has closed.
    pub(in crate::engine) fn has_journal(&self) -> bool {
        self.state.has_journal()
    }

    pub(in crate::engine) fn is_removed(&self) -> bool {
        self.state.availability == Availability::Removed
    }

    pub(in crate::engine) fn accepts_requests(&self) -> bool {
        !self.state.is_template && !self.is_removed()
    }

    pub(in crate::engine) fn report(&mut self, context: &mut Context) -> SessionReport {
        let is_disabled = !self.is_enabled() || self.is_account_disabled();
        let state = if !self.is_connected() {
            let reason = self.out_of_service().or(is_disabled.then_some(Disabled));
            reason.map_or(SessionState::Disconnected, SessionState::OutOfService)
        } else if self.is_ending() {
            SessionState::LoggingOut
        } else if self.session.is_ready() {
            SessionState::Ready
        } else if self.session.is_logged_on() {
            SessionState::Synchronising
        } else {
            SessionState::LoggingOn
        };
        SessionReport {
            session: self.state.id,
            state,
            peer: self.state.connection.peer(),
            next_in: self.session.next_in(),
            next_out: self.session.next_out(),
            queued_sends: self.state.store.queued_sends() as u64,
            awaits_strategy: SessionHost::new(&mut self.state, context).awaits_acknowledgement(),
            last_disconnect: self.last_disconnect,
            counts: self.state.counts,
        }
    }

    pub(in crate::engine) fn enable(&mut self) {
        self.switch = OperatorSwitch::Enabled;
    }

    pub(in crate::engine) fn disable(&mut self, context: &mut Context) {
        self.switch = OperatorSwitch::Disabled;
        self.log_out(context, Disabled.because("by an operator"));
    }

    /// Logs out, and stays down.
    pub(in crate::engine) fn stop(&mut self, context: &mut Context, reason: DisconnectReason) {
        self.state.availability.stop(reason);
        self.log_out(context, reason.into());
        self.expire_timers(context);
    }

    /// Exchanges a stopped session's store for a blank one, once the session is down and its strategy has finished
    /// with it. Returns whether it did.
    pub(in crate::engine) fn close_journal(
        &mut self,
        context: &Context,
        blank: &mut SessionStore,
        will_restart: bool,
    ) -> bool {
        let state = &mut self.state;
        let is_strategy_done = context.strategies()[state.strategy].is_closed()
            || (state.in_flight == 0 && !state.store.has_backlog());
        let is_idle = state.connection.id().is_none() && self.parked.is_empty() && is_strategy_done;
        if state.has_journal() && !is_idle {
            return false;
        }
        swap(&mut state.store, blank);
        state.schedule.stop();
        state.availability = if will_restart { Availability::Restarting } else { Availability::Removed };
        self.is_reset_requested = false;
        true
    }

    /// Cancels a planned restart, for instance because the session's journal cannot be opened.
    pub(in crate::engine) fn cancel_restart(&mut self, context: &mut Context) {
        if self.state.availability == Availability::Restarting {
            self.state.availability = Availability::Removed;
        }
        self.is_reset_requested = false;
        self.expire_timers(context);
    }

    /// Takes the same settings with new secrets and certificates. The old ones are returned in the arguments.
    pub(in crate::engine) fn refresh(
        &mut self,
        context: &mut Context,
        config: &mut Box<SessionConfig>,
        credentials: &mut Arc<SessionCredentials>,
    ) {
        swap(&mut self.config, config);
        swap(&mut self.credentials, credentials);
        if self.is_account_disabled() {
            self.log_out(context, Disabled.because("its account has Enabled=N"));
            self.expire_timers(context);
        }
    }

    /// Prepares a new driver for its first turn. `stopped` is why it may not connect, if the loop already knows.
    pub(super) fn start(&mut self, context: &mut Context, stopped: Option<DisconnectReason>) {
        if let Some(reason) = stopped {
            self.state.availability.stop(reason);
        }
        context.strategy(self.state.strategy).add_session();
        self.state.store.sync_record_ids(context);
        self.update_schedule(context);
        self.expire_timers(context);
    }

    pub(super) fn set_output_buffer(&mut self, buffer: Block) {
        *self.session.output() = ByteQueue::new(buffer);
    }

    /// Takes the output buffer of the driver that had this index. If that was the same session, it also takes what a
    /// restart keeps: parked sends, the operator's requests, the counters and the throttles' recent messages.
    pub(super) fn inherit(&mut self, old: &mut Self) {
        swap(self.session.output(), old.session.output());
        if self.state.id != old.state.id {
            self.session.output().clear();
            return;
        }
        swap(&mut self.parked, &mut old.parked);
        self.switch = old.switch.after_restart();
        self.is_reset_requested = old.is_reset_requested;
        self.state.counts = old.state.counts;
        self.last_disconnect = old.last_disconnect;
        self.state.throttles.inherit(&mut old.state.throttles);
    }
}

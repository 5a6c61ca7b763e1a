//! Changing a session's sequence numbers: by its schedule, or for an operator.

use spinfix_dictionary::FixVersion;
use spinfix_session::DisconnectReason::OutsideSchedule;
use spinfix_session::{Host, Reset, ResetKind, SeqNum, StoreFull};

use super::SessionDriver;
use crate::engine::context::Context;
use crate::telemetry::event_log::LogEvent;

impl SessionDriver {
    /// Checks the schedule if that is due, and logs out if the session has closed.
    #[cold]
    pub(super) fn update_schedule(&mut self, context: &mut Context) {
        let now = context.now();
        let state = &mut self.state;
        if now.moment < state.schedule.deadline() {
            return;
        }
        let has_peer_reset = state.stale_below != 0;
        if let Some(period) = state.schedule.update(now, &state.store, state.counts.logons, has_peer_reset) {
            context.log(state.id, LogEvent::PeriodInFuture(period));
        }
        let is_reset_next = state.connection.id().is_some() && state.schedule.resets_before_opening(now);
        self.session.set_reset_due(state.schedule.is_reset_due() || is_reset_next);
        if !state.schedule.is_open() {
            self.log_out(context, OutsideSchedule.because("EndTime has come"));
        }
    }

    /// An authenticated peer has logged on with MsgSeqNum 1, and its clock agrees with ours. So a stored period far in
    /// the future came from a wrong clock, and has made us miss the reset that the peer has made.
    #[cold]
    pub(super) fn reset_if_clock_was_ahead(&mut self, context: &mut Context) {
        if self.state.schedule.is_stored_far_ahead() {
            let (session, mut host) = self.split(context);
            // If the journal has no room, the Logon is refused for its low number.
            let _ = session.reset_by_schedule(&mut host);
        }
    }

    /// Takes the next step towards the reset that the schedule asks for. Returns whether there was one.
    #[cold]
    pub(super) fn advance_scheduled_reset(&mut self, context: &mut Context) -> bool {
        let is_announced = self.state.schedule.is_reset_announced();
        let is_down = !self.is_connected();
        let is_unused = self.state.store.next_out() == SeqNum::FIRST;
        let can_stay_connected = is_announced && self.session.settings().identity.version > FixVersion::Fix40;
        let (session, mut host) = self.split(context);
        if is_down && (!is_announced || is_unused) {
            session.reset_by_schedule(&mut host).is_ok()
        } else if is_down || can_stay_connected {
            session.reset(&mut host)
        } else {
            let was_ending = session.is_ending();
            session.log_out(&mut host, OutsideSchedule.because("it is time to reset the sequence numbers"));
            !was_ending
        }
    }

    /// Starts the reset that an operator has asked for, if the session is in a state for it. Returns whether it did.
    #[cold]
    pub(super) fn try_requested_reset(&mut self, context: &mut Context) -> bool {
        let (session, mut host) = self.split(context);
        let has_started = session.reset(&mut host);
        if has_started {
            self.is_reset_requested = false;
            self.state.availability.release_hold();
        }
        has_started
    }

    /// A disconnected session is reset at once, so that the next report shows it.
    pub(in crate::engine) fn request_reset(&mut self, context: &mut Context) {
        self.is_reset_requested = true;
        if !self.is_connected() && self.has_journal() {
            self.apply_pending_resets(context);
        }
    }

    fn apply_pending_resets(&mut self, context: &mut Context) {
        if self.state.schedule.is_reset_due() {
            self.advance_scheduled_reset(context);
        }
        if self.is_reset_requested {
            self.try_requested_reset(context);
        }
    }

    /// `None` leaves a number as it is. An error's text continues a sentence that starts with the session's name.
    pub(in crate::engine) fn set_numbers(
        &mut self,
        context: &mut Context,
        next_in: Option<SeqNum>,
        next_out: Option<SeqNum>,
    ) -> Result<(), &'static str> {
        self.expire_timers(context);
        self.update_schedule(context);
        if self.is_connected() {
            return Err("is connected; disable it first");
        }
        // Otherwise a reset would replace the new numbers.
        self.apply_pending_resets(context);
        let next_in = next_in.unwrap_or(self.session.next_in());
        let next_out = next_out.unwrap_or(self.session.next_out());
        if [next_in, next_out].iter().any(|number| !(SeqNum::FIRST..SeqNum::MAX).contains(number)) {
            return Err("cannot have that number; the least is 1, and the most has 16 digits");
        }
        self.store_numbers(context, next_in, next_out)
            .map_err(|_| "has no room in its journal; try again")?;
        self.state.stale_below = 0;
        self.session.set_numbers(next_in, next_out);
        context.log(self.state.id, LogEvent::NumbersSet(next_in, next_out));
        self.state.availability.release_hold();
        Ok(())
    }

    fn store_numbers(
        &mut self,
        context: &mut Context,
        next_in: SeqNum,
        next_out: SeqNum,
    ) -> Result<(), StoreFull> {
        if !self.state.store.has_room(0) {
            return Err(StoreFull);
        }
        // In a period that is far ahead, the next start would take an inbound number of 1 for an unused sequence, and
        // reset it. A Reset record replaces that period with the current one.
        let looks_unused = self.state.schedule.is_stored_far_ahead() && next_in == SeqNum::FIRST;
        if looks_unused || next_out < self.session.next_out() {
            let (session, mut host) = self.split(context);
            host.store_reset(
                next_in,
                next_out,
                Reset { kind: ResetKind::Agreed, old_next_in: session.next_in() },
            )?;
        } else if next_out > self.session.next_out() {
            self.state.store.store_skipped_to(context, next_out)?;
        }
        // After a reset, this record also tells the next start that the reset need not be announced.
        self.state.store.store_consumed(context, next_in, None)?;
        self.state.store.request_sync();
        Ok(())
    }
}

//! Resetting the sequence numbers, while disconnected or on a live connection.

use spinfix_codec::{Message, ShortText, msg_type, tag};
use spinfix_dictionary::FixVersion;

use super::our_logon::OurLogon;
use super::{AfterCatchUp, LogonPurpose, Phase, ReadyState, Session, StoreResult};
use crate::buffer::Memory;
use crate::disconnect::Disconnect;
use crate::disconnect::DisconnectReason::PeerNotReset;
use crate::host::{Host, Reset, ResetKind, StoreFull};
use crate::notice::Notice;
use crate::seq_num::SeqNum;
use crate::settings::Role;
use crate::terms::Terms;
use crate::time::Moment;

impl<M: Memory> Session<M> {
    /// Resets the sequence numbers: at once if the session is disconnected, and otherwise by a TestRequest and an
    /// exchange of Logons. Returns false if the store fails, or if the connection is not ready, has an open gap or
    /// uses FIX.4.0.
    pub fn reset(&mut self, host: &mut impl Host) -> bool {
        if self.phase == Phase::Disconnected {
            return self.reset_both(host).is_ok();
        }
        let can_reset = self.phase == Phase::Active
            && self.ready_state == ReadyState::Ready
            && self.gap.is_none()
            && self.has_reset_flag();
        if can_reset {
            self.reset_test_requests = 0;
            self.enter_for(Phase::AwaitingResetHeartbeat, host.now(), self.settings.logon_timeout);
            self.run_or_close(host, |session, host| session.send_reset_test_request(host));
        }
        can_reset
    }

    /// Resets a disconnected session by its schedule. The peer has the same schedule, so the next Logon needs no
    /// ResetSeqNumFlag.
    pub fn reset_by_schedule(&mut self, host: &mut impl Host) -> Result<(), StoreFull> {
        let is_unused = (self.next_in, self.next_out()) == (SeqNum::FIRST, SeqNum::FIRST);
        // An acceptor that has just announced its reset will not reset again, so we must announce ours.
        let peer_has_reset =
            self.settings.role == Role::Initiator && self.resets.was_just_announced(host.now().moment);
        let kind = match self.resets.unconfirmed().map(|reset| reset.kind) {
            Some(ResetKind::Announced | ResetKind::Live) => ResetKind::Announced,
            None if is_unused => ResetKind::Agreed,
            _ if peer_has_reset => ResetKind::Announced,
            _ => ResetKind::Scheduled,
        };
        self.start_sequence(host, SeqNum::FIRST, kind)?;
        self.resets.restart_wait();
        if !is_unused {
            host.notify(Notice::Reset);
        }
        Ok(())
    }

    /// Sets whether the schedule resets the numbers before the next connection. If so, no later Logon can recover a
    /// gap.
    pub fn set_reset_due(&mut self, is_due: bool) {
        self.resets.set_due(is_due);
    }

    /// Restores a reset from an earlier run that the peer has not confirmed.
    pub fn restore_reset(&mut self, reset: Reset) {
        self.resets.set(reset);
    }

    /// Sets the numbers of a disconnected session. The caller has already stored them. They are treated as agreed with
    /// the peer, so an earlier reset is no longer announced.
    pub fn set_numbers(&mut self, next_in: SeqNum, next_out: SeqNum) {
        self.transmitter.restart(next_out);
        self.next_in = next_in;
        self.last_missing = SeqNum(0);
        self.resets.confirm();
        self.resets.forget_announced();
    }

    /// FIX.4.0 has no ResetSeqNumFlag, so there a reset is made only once. If we reset at each Logon attempt, our
    /// number would be too low for a peer that has consumed one of the attempts.
    pub(super) fn has_reset_flag(&self) -> bool {
        self.settings.identity.version > FixVersion::Fix40
    }

    /// Refuses a Logon that may continue the sequence from before our reset. Requesting its gap would bring every
    /// order or fill of that sequence again. A number below `old_next_in` belongs to a new sequence.
    pub(super) fn check_not_old_sequence(
        &self,
        seq_num: SeqNum,
        old_next_in: Option<SeqNum>,
    ) -> Result<(), Disconnect> {
        match old_next_in.filter(|old| seq_num > SeqNum::FIRST && seq_num >= *old) {
            None => Ok(()),
            Some(old) => Err(PeerNotReset.because(format_args!(
                "expecting 1 after our reset but received {seq_num}, and {old} was next before it; reset both sides, \
                 or set the numbers"
            ))),
        }
    }

    pub(super) fn send_reset_test_request(&mut self, host: &mut impl Host) -> StoreResult {
        self.reset_test_requests += 1;
        let id = self.reset_test_req_id();
        self.send_admin(host, msg_type::TEST_REQUEST, |request| request.set(tag::TEST_REQ_ID, id.as_bytes()))
    }

    /// Each TestRequest has its own ID, since only the answer to the latest one shows that the peer has no gap.
    pub(super) fn reset_test_req_id(&self) -> ShortText<32> {
        match self.reset_test_requests {
            1 => ShortText::new(b"RESET"),
            count => ShortText::of(format_args!("RESET{count}")),
        }
    }

    /// ResetOnDisconnect resets at Logon too, because a crash is a disconnect that leaves no chance to reset.
    pub(super) fn resets_at_every_logon(&self) -> bool {
        self.settings.reset_on_logon || self.settings.reset_on_disconnect
    }

    pub(super) fn resets_at_disconnect(&self) -> bool {
        self.settings.reset_on_disconnect || (self.settings.reset_on_logout && self.sent_logout)
    }

    /// Whether this sequence ends with this connection.
    pub(super) fn is_reset_coming(&self) -> bool {
        self.resets_at_every_logon() || self.resets_at_disconnect() || self.resets.is_due()
    }

    pub(super) fn reset_both(&mut self, host: &mut impl Host) -> StoreResult {
        self.reset_as(host, ResetKind::Announced)
    }

    pub(super) fn reset_as(&mut self, host: &mut impl Host, kind: ResetKind) -> StoreResult {
        self.start_sequence(host, SeqNum::FIRST, kind)?;
        host.notify(Notice::Reset);
        Ok(())
    }

    /// Starts a new sequence. Our next message will be number 1, and the peer's will be `next_in`.
    fn start_sequence(&mut self, host: &mut impl Host, next_in: SeqNum, kind: ResetKind) -> StoreResult {
        let reset = self.resets.next(kind, self.next_in);
        host.store_reset(next_in, SeqNum::FIRST, reset)?;
        self.forget_gap(host);
        self.transmitter.restart(SeqNum::FIRST);
        self.next_in = next_in;
        self.resets.set(reset);
        Ok(())
    }

    pub(super) fn forget_gap(&mut self, host: &mut impl Host) {
        if self.last_missing >= self.next_in {
            host.notify(Notice::GapGivenUp(self.next_in, self.last_missing));
        }
        self.last_missing = SeqNum(0);
        self.last_new_seq_no = SeqNum(0);
        self.gap = None;
        self.gap_queue.clear();
    }

    pub(super) fn request_reset(
        &mut self,
        host: &mut impl Host,
        logon: &OurLogon,
        credentials: &[u8],
    ) -> StoreResult {
        self.start_sequence(host, self.next_in, ResetKind::Live)?;
        self.enter_for(Phase::AwaitingReset, host.now(), self.settings.logon_timeout);
        self.transmit_logon(host, logon, credentials)
    }

    /// Handles a Logon that starts a reset, or answers our reset Logon.
    pub(super) fn on_reset_logon(&mut self, host: &mut impl Host, logon: &Message<'_>) -> StoreResult {
        let is_answer = self.phase == Phase::AwaitingReset;
        let next_out = if is_answer { self.transmitter.next_out() } else { SeqNum::FIRST };
        let peer = match self.negotiate(logon, SeqNum::FIRST, next_out) {
            Ok(peer) => peer,
            Err(cause) => return self.send_logout_and_close(host, cause),
        };
        self.apply_terms(host, Terms::new(*logon, peer.heart_bt_int, true));
        if is_answer {
            return self.finish_reset(host, Some(logon));
        }
        self.begin_catch_up(host, AfterCatchUp::Reset(LogonPurpose::ConfirmReset));
        Ok(())
    }

    pub(super) fn confirm_reset(
        &mut self,
        host: &mut impl Host,
        logon: &OurLogon,
        credentials: &[u8],
    ) -> StoreResult {
        self.start_sequence(host, SeqNum::FIRST, ResetKind::Announced)?;
        self.transmit_logon(host, logon, credentials)?;
        if self.is_ending() { Ok(()) } else { self.finish_reset(host, None) }
    }

    fn finish_reset(&mut self, host: &mut impl Host, logon: Option<&Message<'_>>) -> StoreResult {
        self.consume_reset_logon(host, logon)?;
        self.enter(Phase::Active, Moment::NEVER);
        if matches!(
            self.ready_state,
            ReadyState::NotLoggedOn | ReadyState::Recovering(_) | ReadyState::AwaitingHeartbeat(..)
        ) {
            self.ready_state = ReadyState::Recovering(SeqNum::FIRST);
        }
        self.check_ready(host)?;
        if let Some(cause) = self.postponed_logout.take() {
            self.log_out(host, cause);
        }
        Ok(())
    }

    /// Consumes the Logon that starts the peer's new sequence.
    pub(super) fn consume_reset_logon(
        &mut self,
        host: &mut impl Host,
        logon: Option<&Message<'_>>,
    ) -> StoreResult {
        self.forget_gap(host);
        self.consume_up_to(host, SeqNum(2), logon)?;
        self.resets.confirm();
        host.notify(Notice::Reset);
        Ok(())
    }
}

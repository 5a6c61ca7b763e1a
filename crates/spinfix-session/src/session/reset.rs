//! Starting the sequences again, also on a live connection.

use spinfix_codec::{Message, ShortText, msg_type, tag};
use spinfix_dictionary::FixVersion;

use super::our_logon::OurLogon;
use super::{Phase, Purpose, Session, Step, Sync, Then};
use crate::DisconnectReason::PeerNotReset;
use crate::{Disconnect, Host, Memory, Moment, Notice, Reset, ResetKind, Role, SeqNum, StoreFull, Terms};

impl<M: Memory> Session<M> {
    /// Starts both sequences again: at once if the session is down, and otherwise by a TestRequest and an
    /// exchange of Logons. False if the connection is not in a state for that, or is FIX.4.0, which cannot.
    pub fn reset(&mut self, host: &mut impl Host) -> bool {
        if self.phase == Phase::Disconnected {
            return self.reset_both(host).is_ok();
        }
        let can = self.phase == Phase::Active
            && self.sync == Sync::Ready
            && self.gap.is_none()
            && self.has_reset_flag();
        if can {
            self.reset_probes = 0;
            self.enter_for(Phase::ProbingForReset, host.now(), self.settings.logon_timeout);
            self.guard(host, |session, host| session.probe_for_reset(host));
        }
        can
    }

    /// Starts the sequences of a session that is down again, as its peer does by the same schedule, so that the
    /// next Logon need not say so.
    pub fn reset_silently(&mut self, host: &mut impl Host) -> Result<(), StoreFull> {
        let is_unused = (self.next_in, self.next_out()) == (SeqNum::FIRST, SeqNum::FIRST);
        // An acceptor that has just announced its reset will not make another.
        let is_alone =
            self.settings.role == Role::Initiator && self.resets.was_just_announced(host.now().moment);
        let kind = match self.resets.unconfirmed().map(|reset| reset.kind) {
            Some(ResetKind::Announced | ResetKind::Live) => ResetKind::Announced,
            None if is_unused => ResetKind::Agreed,
            _ if is_alone => ResetKind::Announced,
            _ => ResetKind::Scheduled,
        };
        self.start_sequence(host, SeqNum::FIRST, kind)?;
        self.resets.wait_again();
        if !is_unused {
            host.notify(Notice::Reset);
        }
        Ok(())
    }

    /// Says whether the schedule resets the numbers before the next connection, so that no later Logon can fill a gap.
    pub fn set_reset_due(&mut self, is_due: bool) {
        self.resets.set_due(is_due);
    }

    /// Goes on with a reset that an earlier run made, and that the peer has not confirmed.
    pub fn restore_reset(&mut self, reset: Reset) {
        self.resets.set(reset);
    }

    /// Goes on with the numbers that the owner has stored for a session that is down. They count as agreed with the
    /// peer, so an earlier reset is no longer announced.
    pub fn set_numbers(&mut self, next_in: SeqNum, next_out: SeqNum) {
        self.transmit.restart(next_out);
        self.next_in = next_in;
        self.last_missing = SeqNum(0);
        self.resets.confirm();
        self.resets.forget_announced();
    }

    /// FIX.4.0 has no ResetSeqNumFlag. Resetting again at each attempt would only leave us behind a peer that has
    /// counted one of them.
    pub(super) fn has_reset_flag(&self) -> bool {
        self.settings.identity.version > FixVersion::Fix40
    }

    /// Refuses a Logon that may go on with the sequence that we have ended. Asking for its gap would bring every
    /// order or fill of that sequence again. A lower number than the old sequence had reached is of a new one.
    pub(super) fn check_not_old(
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

    pub(super) fn probe_for_reset(&mut self, host: &mut impl Host) -> Step {
        self.reset_probes += 1;
        let id = self.reset_probe_id();
        self.say(host, msg_type::TEST_REQUEST, |request| request.set(tag::TEST_REQ_ID, id.as_bytes()))
    }

    /// Each probe has its own, since only the answer to the latest shows that the peer has no gap.
    pub(super) fn reset_probe_id(&self) -> ShortText<32> {
        match self.reset_probes {
            1 => ShortText::new(b"RESET"),
            count => ShortText::of(format_args!("RESET{count}")),
        }
    }

    /// A crash is a disconnect too, and leaves no chance to reset then.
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

    pub(super) fn reset_both(&mut self, host: &mut impl Host) -> Step {
        self.reset_as(host, ResetKind::Announced)
    }

    pub(super) fn reset_as(&mut self, host: &mut impl Host, kind: ResetKind) -> Step {
        self.start_sequence(host, SeqNum::FIRST, kind)?;
        host.notify(Notice::Reset);
        Ok(())
    }

    /// Our next message will be number 1, and the peer's `next_in`.
    fn start_sequence(&mut self, host: &mut impl Host, next_in: SeqNum, kind: ResetKind) -> Step {
        let reset = self.resets.next(kind, self.next_in);
        host.store_reset(next_in, SeqNum::FIRST, reset)?;
        self.forget_gap(host);
        self.transmit.restart(SeqNum::FIRST);
        self.next_in = next_in;
        self.resets.set(reset);
        Ok(())
    }

    pub(super) fn forget_gap(&mut self, host: &mut impl Host) {
        if self.last_missing >= self.next_in {
            host.notify(Notice::GapGivenUp(self.next_in, self.last_missing));
        }
        self.last_missing = SeqNum(0);
        self.filled_to = SeqNum(0);
        self.gap = None;
        self.held.clear();
    }

    pub(super) fn ask_for_reset(
        &mut self,
        host: &mut impl Host,
        logon: &OurLogon,
        credentials: &[u8],
    ) -> Step {
        self.start_sequence(host, self.next_in, ResetKind::Live)?;
        self.enter_for(Phase::AwaitingReset, host.now(), self.settings.logon_timeout);
        self.say_logon(host, logon, credentials)
    }

    /// A Logon that starts a reset, or answers ours.
    pub(super) fn on_reset_logon(&mut self, host: &mut impl Host, logon: &Message<'_>) -> Step {
        let is_answer = self.phase == Phase::AwaitingReset;
        let next_out = if is_answer { self.transmit.next_out } else { SeqNum::FIRST };
        let peer = match self.agree(logon, SeqNum::FIRST, next_out) {
            Ok(peer) => peer,
            Err(cause) => return self.send_logout_and_close(host, cause),
        };
        self.adopt(host, Terms::new(*logon, peer.heart_bt_int, true));
        if is_answer {
            return self.finish_reset(host, Some(logon));
        }
        self.settle(host, Then::Reset(Purpose::ConfirmReset));
        Ok(())
    }

    pub(super) fn confirm_reset(
        &mut self,
        host: &mut impl Host,
        logon: &OurLogon,
        credentials: &[u8],
    ) -> Step {
        self.start_sequence(host, SeqNum::FIRST, ResetKind::Announced)?;
        self.say_logon(host, logon, credentials)?;
        if self.is_ending() { Ok(()) } else { self.finish_reset(host, None) }
    }

    fn finish_reset(&mut self, host: &mut impl Host, logon: Option<&Message<'_>>) -> Step {
        self.count_reset_logon(host, logon)?;
        self.enter(Phase::Active, Moment::NEVER);
        if matches!(self.sync, Sync::NotLoggedOn | Sync::Recovering(_) | Sync::Testing(..)) {
            self.sync = Sync::Recovering(SeqNum::FIRST);
        }
        self.check_ready(host)?;
        if let Some(cause) = self.postponed_logout.take() {
            self.log_out(host, cause);
        }
        Ok(())
    }

    /// The peer's new sequence has begun.
    pub(super) fn count_reset_logon(&mut self, host: &mut impl Host, logon: Option<&Message<'_>>) -> Step {
        self.forget_gap(host);
        self.consume(host, SeqNum(2), logon)?;
        self.resets.confirm();
        host.notify(Notice::Reset);
        Ok(())
    }
}

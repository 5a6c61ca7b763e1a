//! Starting the sequences again, also on a live connection.

use spinfix_codec::{Message, ShortText, msg_type, tag};
use spinfix_dictionary::FixVersion;

use super::our_logon::OurLogon;
use super::{Phase, Purpose, Session, Step, Sync, Then};
use crate::{Host, Memory, Moment, Notice, SeqNum, StoreFull, Terms};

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
            && self.settings.identity.version > FixVersion::Fix40;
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
        let had_unconfirmed_reset = self.has_unconfirmed_reset;
        let outcome =
            if is_unused { self.start_sequence(host, SeqNum::FIRST) } else { self.reset_both(host) };
        self.has_unconfirmed_reset = had_unconfirmed_reset;
        outcome
    }

    /// Has the next Logon say that the numbers were reset, which an earlier run did.
    pub fn announce_reset(&mut self) {
        self.has_unconfirmed_reset = true;
    }

    /// Goes on with the numbers that the owner has stored for a session that is down.
    pub fn set_numbers(&mut self, next_in: SeqNum, next_out: SeqNum) {
        self.transmit.restart(next_out);
        self.next_in = next_in;
        self.has_unconfirmed_reset &= (next_in, next_out) == (SeqNum::FIRST, SeqNum::FIRST);
    }

    /// Whether our next Logon is to tell of a reset. FIX.4.0 cannot, and resetting again at each attempt would
    /// only leave us behind a peer that has counted one of them.
    pub(super) fn owes_reset_flag(&self) -> bool {
        self.has_unconfirmed_reset && self.settings.identity.version > FixVersion::Fix40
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

    pub(super) fn reset_both(&mut self, host: &mut impl Host) -> Step {
        self.start_sequence(host, SeqNum::FIRST)?;
        host.notify(Notice::Reset);
        Ok(())
    }

    /// Our next message will be number 1, and the peer's `next_in`.
    fn start_sequence(&mut self, host: &mut impl Host, next_in: SeqNum) -> Step {
        host.store_reset(next_in, SeqNum::FIRST)?;
        self.transmit.restart(SeqNum::FIRST);
        (self.next_in, self.has_unconfirmed_reset) = (next_in, true);
        self.forget_gap();
        Ok(())
    }

    fn forget_gap(&mut self) {
        self.gap = None;
        self.held.clear();
    }

    pub(super) fn ask_for_reset(
        &mut self,
        host: &mut impl Host,
        logon: &OurLogon,
        credentials: &[u8],
    ) -> Step {
        self.start_sequence(host, self.next_in)?;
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
        self.start_sequence(host, SeqNum::FIRST)?;
        self.say_logon(host, logon, credentials)?;
        if self.is_ending() { Ok(()) } else { self.finish_reset(host, None) }
    }

    fn finish_reset(&mut self, host: &mut impl Host, logon: Option<&Message<'_>>) -> Step {
        self.forget_gap();
        self.consume(host, SeqNum(2), logon)?;
        self.has_unconfirmed_reset = false;
        self.enter(Phase::Active, Moment::NEVER);
        host.notify(Notice::Reset);
        if matches!(self.sync, Sync::NotLoggedOn | Sync::Recovering(_) | Sync::Testing(..)) {
            self.sync = Sync::Recovering(SeqNum::FIRST);
        }
        self.check_ready(host)
    }
}

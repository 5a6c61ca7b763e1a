//! Ending a connection.

use spinfix_codec::{Message, ShortText, msg_type, tag};

use super::peer_text::{self, explained};
use super::{Phase, Session, Step, Then};
use crate::DisconnectReason::*;
use crate::{Disconnect, Host, Memory, Now, Recovery, SeqNum, SessionStatus};

impl<M: Memory> Session<M> {
    /// Logs out in good order: the strategy's replies first, then a Logout, then the wait for the peer's.
    pub fn log_out(&mut self, host: &mut impl Host, cause: Disconnect) {
        match self.phase {
            _ if self.is_ending() || self.phase == Phase::Disconnected => {}
            // Closing now would lose what the peer sends behind its answer.
            Phase::AwaitingReset => {
                self.postponed_logout.get_or_insert(cause);
                self.phase_deadline =
                    self.phase_deadline.min(host.now().moment + self.settings.logout_timeout);
            }
            _ if self.is_logged_on() => {
                self.ending = Some(cause);
                self.settle(host, Then::LogOut);
            }
            _ => self.close(host.now(), cause),
        }
    }

    /// Sends a Logout at once and closes behind it, for when the peer's bytes can no longer be read.
    pub fn abort(&mut self, host: &mut impl Host, cause: Disconnect) {
        self.skips_last_input = self.phase != Phase::Disconnected;
        match self.phase {
            Phase::Disconnected | Phase::Closing(_) => {}
            _ if self.is_logged_on() => {
                self.guard(host, |session, host| session.send_logout_and_close(host, cause))
            }
            _ => self.close(host.now(), cause),
        }
    }

    pub(super) fn settle(&mut self, host: &mut impl Host, then: Then) {
        self.enter_for(Phase::Settling(then), host.now(), self.settings.logout_timeout);
        self.poll(host);
    }

    /// The peer's Logout, whatever its number. Only the expected number is counted.
    pub(super) fn on_logout(&mut self, host: &mut impl Host, message: &Message<'_>, seq_num: SeqNum) -> Step {
        let settings = &self.settings;
        // After a reset, the next Logon could not find the gap. Peers that set ResetOnLogon expect no request here.
        let recovers = (settings.recover_before_logout
            || settings.reset_on_logout
            || settings.reset_on_disconnect
            || self.resets.is_due())
            && settings.recovery != Recovery::None;
        if seq_num == self.next_in {
            self.consume(host, seq_num.next(), Some(message))?;
        } else if seq_num > self.next_in {
            self.last_missing = self.last_missing.max(seq_num.previous());
        }
        self.note_peer_logout(host, message);
        if self.sent_logout {
            self.close(host.now(), PeerLogout.into());
        } else if seq_num > self.next_in && recovers && self.phase != Phase::RecoveringToLogOut {
            self.enter_for(Phase::RecoveringToLogOut, host.now(), self.settings.logout_timeout);
            self.hold(host, seq_num, b"")?;
        } else {
            self.settle(host, Then::ConfirmLogout);
        }
        Ok(())
    }

    /// If we have a cause of our own, that stands, and the peer's words are added to it.
    pub(super) fn note_peer_logout(&mut self, host: &mut impl Host, logout: &Message<'_>) {
        let theirs = explained(PeerLogout, logout);
        let Some(ours) = self.ending else {
            self.note_ending(theirs);
            return;
        };
        if ours != theirs && !theirs.detail().is_empty() {
            peer_text::report(host, logout);
            self.ending = Some(ours.with_answer(&theirs));
        }
    }

    pub(super) fn confirm_logout(&mut self, host: &mut impl Host) -> Step {
        self.say_logout(host, None, None)?;
        self.close(host.now(), PeerLogout.into());
        Ok(())
    }

    pub(super) fn send_logout_and_wait(&mut self, host: &mut impl Host, cause: Disconnect) -> Step {
        if !self.sent_logout {
            let cause = self.note_ending(cause);
            self.say_logout(host, Some(&cause), status_for(&cause))?;
            self.enter_for(Phase::AwaitingLogout, host.now(), self.settings.logout_timeout);
        }
        Ok(())
    }

    pub(super) fn send_logout_and_close(&mut self, host: &mut impl Host, cause: Disconnect) -> Step {
        self.send_logout_and_wait(host, cause)?;
        self.close(host.now(), cause);
        Ok(())
    }

    pub(super) fn say_logout(
        &mut self,
        host: &mut impl Host,
        cause: Option<&Disconnect>,
        status: Option<SessionStatus>,
    ) -> Step {
        let status = status.filter(|_| self.settings.send_session_status).map(|status| status.0);
        let text = cause.map(ShortText::<400>::of);
        self.sent_logout = true;
        self.say(host, msg_type::LOGOUT, |logout| {
            logout
                .set_optional(tag::SESSION_STATUS, status)
                .set_optional(tag::TEXT, text.as_ref().map(ShortText::as_bytes))
        })
    }

    pub(super) fn close(&mut self, now: Now, cause: Disconnect) {
        self.note_ending(cause);
        if !matches!(self.phase, Phase::Closing(_)) {
            self.enter_for(
                Phase::Closing(self.transmit.output.consumed()),
                now,
                self.settings.logout_timeout,
            );
        }
    }

    /// Returns the cause that stands.
    fn note_ending(&mut self, cause: Disconnect) -> Disconnect {
        // With our sequence started again and the peer's perhaps not, only an operator can tell the numbers.
        let is_mid_reset = self.phase == Phase::AwaitingReset && cause.reason() != ResetFailed;
        *self.ending.get_or_insert(if is_mid_reset { ResetFailed.because(cause) } else { cause })
    }
}

fn status_for(cause: &Disconnect) -> Option<SessionStatus> {
    match cause.reason() {
        SeqNumTooLow => Some(SessionStatus::SEQ_NUM_TOO_LOW),
        NextExpectedTooHigh => Some(SessionStatus::NEXT_EXPECTED_TOO_HIGH),
        _ => None,
    }
}

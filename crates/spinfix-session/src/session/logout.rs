//! Ending a connection.

use spinfix_codec::{Message, ShortText, msg_type, tag};

use super::peer_text::{self, disconnect_cause_from};
use super::{AfterCatchUp, Phase, Session, StoreResult};
use crate::buffer::Memory;
use crate::disconnect::Disconnect;
use crate::disconnect::DisconnectReason::*;
use crate::host::Host;
use crate::seq_num::SeqNum;
use crate::settings::Recovery;
use crate::terms::SessionStatus;
use crate::time::Now;

impl<M: Memory> Session<M> {
    /// Logs out gracefully: sends the strategy's replies, then a Logout, and then waits for the peer's Logout.
    pub fn log_out(&mut self, host: &mut impl Host, cause: Disconnect) {
        match self.phase {
            _ if self.is_ending() || self.phase == Phase::Disconnected => {}
            // Closing now would lose the messages that the peer sends after it answers our reset Logon.
            Phase::AwaitingReset => {
                self.postponed_logout.get_or_insert(cause);
                self.phase_deadline =
                    self.phase_deadline.min(host.now().moment + self.settings.logout_timeout);
            }
            _ if self.is_logged_on() => {
                self.disconnect_cause = Some(cause);
                self.begin_catch_up(host, AfterCatchUp::LogOut);
            }
            _ => self.close(host.now(), cause),
        }
    }

    /// Sends a Logout at once and then closes. Use it when the peer's input can no longer be read.
    pub fn abort(&mut self, host: &mut impl Host, cause: Disconnect) {
        self.skips_final_input = self.phase != Phase::Disconnected;
        match self.phase {
            Phase::Disconnected | Phase::Closing(_) => {}
            _ if self.is_logged_on() => {
                self.run_or_close(host, |session, host| session.send_logout_and_close(host, cause))
            }
            _ => self.close(host.now(), cause),
        }
    }

    pub(super) fn begin_catch_up(&mut self, host: &mut impl Host, after_catch_up: AfterCatchUp) {
        self.enter_for(Phase::CatchingUp(after_catch_up), host.now(), self.settings.logout_timeout);
        self.poll(host);
    }

    /// Handles the peer's Logout, whatever its number. It is consumed only if it has the expected number.
    pub(super) fn on_logout(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        seq_num: SeqNum,
    ) -> StoreResult {
        let settings = &self.settings;
        // After a reset, the next Logon cannot find the gap. The exception is ResetOnLogon: peers that use it do not
        // expect a ResendRequest here.
        let recovers = (settings.recover_before_logout
            || settings.reset_on_logout
            || settings.reset_on_disconnect
            || self.resets.is_due())
            && settings.recovery != Recovery::None;
        if seq_num == self.next_in {
            self.consume_up_to(host, seq_num.next(), Some(message))?;
        } else if seq_num > self.next_in {
            self.last_missing = self.last_missing.max(seq_num.previous());
        }
        self.note_peer_logout(host, message);
        if self.sent_logout {
            self.close(host.now(), PeerLogout.into());
        } else if seq_num > self.next_in && recovers && self.phase != Phase::RecoveringBeforeLogout {
            self.enter_for(Phase::RecoveringBeforeLogout, host.now(), self.settings.logout_timeout);
            self.enqueue_and_request(host, seq_num, b"")?;
        } else {
            self.begin_catch_up(host, AfterCatchUp::ConfirmLogout);
        }
        Ok(())
    }

    /// Records the peer's Logout as the cause. If we already have a cause, the peer's Text is added to that one.
    pub(super) fn note_peer_logout(&mut self, host: &mut impl Host, logout: &Message<'_>) {
        let theirs = disconnect_cause_from(PeerLogout, logout);
        let Some(ours) = self.disconnect_cause else {
            self.record_cause(theirs);
            return;
        };
        if ours != theirs && !theirs.detail().is_empty() {
            peer_text::report(host, logout);
            self.disconnect_cause = Some(ours.with_peer_logout(&theirs));
        }
    }

    pub(super) fn confirm_logout(&mut self, host: &mut impl Host) -> StoreResult {
        self.send_logout(host, None, None)?;
        self.close(host.now(), PeerLogout.into());
        Ok(())
    }

    pub(super) fn send_logout_and_wait(&mut self, host: &mut impl Host, cause: Disconnect) -> StoreResult {
        if !self.sent_logout {
            let cause = self.record_cause(cause);
            self.send_logout(host, Some(&cause), status_for(&cause))?;
            self.enter_for(Phase::AwaitingLogout, host.now(), self.settings.logout_timeout);
        }
        Ok(())
    }

    pub(super) fn send_logout_and_close(&mut self, host: &mut impl Host, cause: Disconnect) -> StoreResult {
        self.send_logout_and_wait(host, cause)?;
        self.close(host.now(), cause);
        Ok(())
    }

    pub(super) fn send_logout(
        &mut self,
        host: &mut impl Host,
        cause: Option<&Disconnect>,
        status: Option<SessionStatus>,
    ) -> StoreResult {
        let status = status.filter(|_| self.settings.send_session_status).map(|status| status.0);
        let text = cause.map(ShortText::<400>::of);
        self.sent_logout = true;
        self.send_admin(host, msg_type::LOGOUT, |logout| {
            logout
                .set_optional(tag::SESSION_STATUS, status)
                .set_optional(tag::TEXT, text.as_ref().map(ShortText::as_bytes))
        })
    }

    pub(super) fn close(&mut self, now: Now, cause: Disconnect) {
        self.record_cause(cause);
        if !matches!(self.phase, Phase::Closing(_)) {
            self.enter_for(
                Phase::Closing(self.transmitter.output().consumed()),
                now,
                self.settings.logout_timeout,
            );
        }
    }

    /// Records `cause`, unless there already is one. Returns the recorded cause.
    fn record_cause(&mut self, cause: Disconnect) -> Disconnect {
        // We have reset and the peer may not have, so only an operator can tell which numbers are right.
        let is_mid_reset = self.phase == Phase::AwaitingReset && cause.reason() != ResetFailed;
        *self.disconnect_cause.get_or_insert(if is_mid_reset { ResetFailed.because(cause) } else { cause })
    }
}

fn status_for(cause: &Disconnect) -> Option<SessionStatus> {
    match cause.reason() {
        SeqNumTooLow => Some(SessionStatus::SEQ_NUM_TOO_LOW),
        NextExpectedTooHigh => Some(SessionStatus::NEXT_EXPECTED_TOO_HIGH),
        _ => None,
    }
}

//! Heartbeats and deadlines.

use spinfix_codec::{Timestamp, msg_type, tag};

use super::{AfterCatchUp, Phase, ReadyState, Session, StoreResult};
use crate::buffer::Memory;
use crate::disconnect::DisconnectReason::*;
use crate::host::Host;
use crate::notice::Notice;
use crate::time::{Moment, Now};

/// The timers, in the order in which they fire if several are due.
#[derive(Clone, Copy)]
enum Timer {
    Phase,
    Silence,
    Key,
    Gap,
    Ready,
    TestRequest,
    Heartbeat,
}

const TIMERS: [Timer; 7] = [
    Timer::Phase,
    Timer::Silence,
    Timer::Key,
    Timer::Gap,
    Timer::Ready,
    Timer::TestRequest,
    Timer::Heartbeat,
];

impl<M: Memory> Session<M> {
    /// When [`on_timer`](Self::on_timer) is next needed.
    #[inline]
    pub fn next_deadline(&self) -> Moment {
        TIMERS.into_iter().fold(Moment::NEVER, |earliest, timer| earliest.min(self.deadline(timer)))
    }

    /// Fires the timers that are due.
    pub fn on_timer(&mut self, host: &mut impl Host) {
        for timer in TIMERS {
            if self.deadline(timer) <= host.now().moment {
                self.run_or_close(host, |session, host| session.fire(host, timer));
            }
        }
    }

    /// Any message shows that the peer is alive.
    #[inline]
    pub(super) fn note_received(&mut self, now: Now) {
        self.last_received = now.moment;
        self.is_test_request_pending = false;
    }

    /// Tells the session that the caller has not read the connection from `since` until now. That time counts neither
    /// as the peer's silence nor towards the age of a SendingTime.
    pub fn note_read_pause(&mut self, host: &impl Host, since: Timestamp) {
        self.note_received(host.now());
        let since = self.read_pause.map_or(since, |(earlier, _)| earlier.min(since));
        self.read_pause = Some((since, host.now().utc()));
        let deadline = self.gap_deadline(host);
        if let Some(gap) = &mut self.gap {
            gap.extend_deadline(deadline);
        }
    }

    #[inline(always)]
    fn deadline(&self, timer: Timer) -> Moment {
        // The other phases have their own deadlines, and in some of them we must not use a sequence number.
        let is_live = matches!(self.phase, Phase::Active | Phase::AwaitingResetHeartbeat);
        let after_tenths = |from: Moment, tenths: u64| match u64::from(self.negotiated.heart_bt_int()) {
            0 => Moment::NEVER,
            seconds => Moment(from.0.saturating_add(seconds.saturating_mul(tenths * 100_000_000))),
        };
        match (timer, self.ready_state) {
            (Timer::Phase, _) => self.phase_deadline,
            (Timer::Heartbeat, _) if matches!(self.phase, Phase::CatchingUp(_)) => {
                after_tenths(self.transmitter.last_sent(), 10)
            }
            _ if !is_live => Moment::NEVER,
            (Timer::Silence, _) => after_tenths(self.last_received, 24),
            (Timer::Key, _) => self.key_exchange.deadline().unwrap_or(Moment::NEVER),
            (Timer::Gap, _) => self.gap.map_or(Moment::NEVER, |gap| gap.deadline()),
            (Timer::Ready, ReadyState::Delaying(until) | ReadyState::AwaitingHeartbeat(_, until)) => until,
            (Timer::TestRequest, _) if !self.is_test_request_pending => after_tenths(self.last_received, 12),
            (Timer::Heartbeat, _) if !self.is_test_request_pending => {
                after_tenths(self.transmitter.last_sent(), 10)
            }
            _ => Moment::NEVER,
        }
    }

    fn fire(&mut self, host: &mut impl Host, timer: Timer) -> StoreResult {
        let now = host.now();
        match timer {
            Timer::Phase => return self.on_phase_timeout(host),
            Timer::Silence => {
                let silence = now.moment.since(self.last_received);
                self.close(
                    now,
                    HeartbeatTimeout.because(format_args!("nothing was received for {silence:.1?}")),
                );
            }
            Timer::Key => {
                return self.send_logout_and_close(
                    host,
                    CipherFailed.because("our key was not acknowledged in time"),
                );
            }
            Timer::Gap => return self.on_gap_timeout(host),
            Timer::Ready => match self.ready_state {
                ReadyState::AwaitingHeartbeat(attempt, _) => {
                    return self.send_ready_test_request(host, attempt + 1);
                }
                _ => self.become_ready(host),
            },
            Timer::TestRequest => {
                self.is_test_request_pending = true;
                let id = self.transmitter.next_out();
                return self
                    .send_admin(host, msg_type::TEST_REQUEST, |request| request.set(tag::TEST_REQ_ID, id));
            }
            Timer::Heartbeat => return self.send_admin(host, msg_type::HEARTBEAT, |heartbeat| heartbeat),
        }
        Ok(())
    }

    fn on_phase_timeout(&mut self, host: &mut impl Host) -> StoreResult {
        let now = host.now();
        let waited = self.settings.logon_timeout;
        match self.phase {
            Phase::Signing(..) => self
                .close(now, LogonTimeout.because(format_args!("our Logon was not signed within {waited:?}"))),
            Phase::AwaitingLogon { .. } | Phase::AwaitingReset => {
                self.close(
                    now,
                    LogonTimeout.because(format_args!("our Logon had no answer within {waited:?}")),
                );
            }
            Phase::AwaitingResetHeartbeat => {
                self.close(
                    now,
                    ResetFailed.because(format_args!("our TestRequest had no answer within {waited:?}")),
                );
            }
            Phase::CatchingUp(after_catch_up) => return self.finish_catch_up(host, after_catch_up),
            Phase::RecoveringBeforeLogout => self.begin_catch_up(host, AfterCatchUp::ConfirmLogout),
            Phase::AwaitingLogout => self.close(now, ConnectionLost.into()),
            Phase::Closing(written) if self.transmitter.output().consumed() > written => {
                self.enter_for(
                    Phase::Closing(self.transmitter.output().consumed()),
                    now,
                    self.settings.logout_timeout,
                );
            }
            Phase::Closing(_) | Phase::Active | Phase::Disconnected => {
                // The peer has stopped reading our last messages. They stay in the store for a resend.
                if self.unwritten_len.is_none() {
                    host.notify(Notice::OutputDropped(self.transmitter.output().len()));
                }
                self.transmitter.discard_unsent();
                self.phase_deadline = Moment::NEVER;
            }
        }
        Ok(())
    }
}

//! Heartbeats and deadlines.

use spinfix_codec::{Timestamp, msg_type, tag};

use super::{Phase, Session, Step, Sync, Then};
use crate::DisconnectReason::*;
use crate::{Host, Memory, Moment, Notice, Now};

/// In the order in which they fire when several are due.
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
                self.guard(host, |session, host| session.fire(host, timer));
            }
        }
    }

    /// Any message shows that the peer lives.
    #[inline]
    pub(super) fn heard(&mut self, now: Now) {
        (self.last_received, self.is_probing) = (now.moment, false);
    }

    /// The owner has not read the connection from `since` until now, so the peer is not to blame for that time.
    pub fn excuse_silence(&mut self, host: &impl Host, since: Timestamp) {
        self.heard(host.now());
        self.unread = Some((self.unread.map_or(since, |(earlier, _)| earlier.min(since)), host.now().utc()));
        let deadline = self.gap_deadline(host);
        if let Some(gap) = &mut self.gap {
            gap.deadline = gap.deadline.max(deadline);
        }
    }

    #[inline(always)]
    fn deadline(&self, timer: Timer) -> Moment {
        // The phases left out have deadlines of their own, and some must not take a number.
        let is_live = matches!(self.phase, Phase::Active | Phase::ProbingForReset);
        let after_tenths = |from: Moment, tenths: u64| match u64::from(self.agreed.heart_bt_int) {
            0 => Moment::NEVER,
            seconds => Moment(from.0.saturating_add(seconds.saturating_mul(tenths * 100_000_000))),
        };
        match (timer, self.sync) {
            (Timer::Phase, _) => self.phase_deadline,
            (Timer::Heartbeat, _) if matches!(self.phase, Phase::Settling(_)) => {
                after_tenths(self.transmit.last_sent, 10)
            }
            _ if !is_live => Moment::NEVER,
            (Timer::Silence, _) => after_tenths(self.last_received, 24),
            (Timer::Key, _) => self.keys.deadline.unwrap_or(Moment::NEVER),
            (Timer::Gap, _) => self.gap.map_or(Moment::NEVER, |gap| gap.deadline),
            (Timer::Ready, Sync::Delaying(until) | Sync::Testing(_, until)) => until,
            (Timer::TestRequest, _) if !self.is_probing => after_tenths(self.last_received, 12),
            (Timer::Heartbeat, _) if !self.is_probing => after_tenths(self.transmit.last_sent, 10),
            _ => Moment::NEVER,
        }
    }

    fn fire(&mut self, host: &mut impl Host, timer: Timer) -> Step {
        let now = host.now();
        match timer {
            Timer::Phase => return self.on_phase_timeout(host),
            Timer::Silence => {
                let silence = now.moment.since(self.last_received);
                self.close(now, HeartbeatTimeout.because(format_args!("nothing came for {silence:.1?}")));
            }
            Timer::Key => {
                return self.send_logout_and_close(
                    host,
                    CipherFailed.because("our key was not acknowledged in time"),
                );
            }
            Timer::Gap => return self.on_gap_timeout(host),
            Timer::Ready => match self.sync {
                Sync::Testing(attempt, _) => return self.probe_for_ready(host, attempt + 1),
                _ => self.become_ready(host),
            },
            Timer::TestRequest => {
                self.is_probing = true;
                let id = self.transmit.next_out;
                return self.say(host, msg_type::TEST_REQUEST, |request| request.set(tag::TEST_REQ_ID, id));
            }
            Timer::Heartbeat => return self.say(host, msg_type::HEARTBEAT, |heartbeat| heartbeat),
        }
        Ok(())
    }

    fn on_phase_timeout(&mut self, host: &mut impl Host) -> Step {
        let (now, waited) = (host.now(), self.settings.logon_timeout);
        match self.phase {
            Phase::Signing(..) => {
                self.close(now, LogonTimeout.because(format_args!("ours was not signed within {waited:?}")))
            }
            Phase::AwaitingLogon { .. } | Phase::AwaitingReset => {
                self.close(now, LogonTimeout.because(format_args!("ours had no answer within {waited:?}")));
            }
            Phase::ProbingForReset => {
                self.close(
                    now,
                    ResetFailed.because(format_args!("our TestRequest had no answer within {waited:?}")),
                );
            }
            Phase::Settling(then) => return self.finish_settling(host, then),
            Phase::RecoveringToLogOut => self.settle(host, Then::ConfirmLogout),
            Phase::AwaitingLogout => self.close(now, ConnectionLost.into()),
            Phase::Closing(written) if self.transmit.output.consumed() > written => {
                self.enter_for(
                    Phase::Closing(self.transmit.output.consumed()),
                    now,
                    self.settings.logout_timeout,
                );
            }
            Phase::Closing(_) | Phase::Active | Phase::Disconnected => {
                // The peer has stopped taking our last words. They are in the store for a resend.
                if self.unwritten.is_none() {
                    host.notify(Notice::GaveUpOutput(self.transmit.output.len()));
                }
                self.transmit.restart(self.transmit.next_out);
                self.transmit.output.clear();
                self.phase_deadline = Moment::NEVER;
            }
        }
        Ok(())
    }
}

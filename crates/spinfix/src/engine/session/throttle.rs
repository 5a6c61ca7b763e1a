//! A session's limits on the rate of sends and of inbound messages.

use spinfix_codec::{Message, tag};
use spinfix_session::{Moment, RateVerdict, SeqNum};

use crate::types::rate::{OverRateAction, Rate, Throttle, ThrottleConfig};

/// What to do with an inbound message.
pub(super) enum InboundAction {
    /// Give it to the session, with this verdict.
    Receive(RateVerdict),
    /// Leave it in the input for now.
    Wait,
    /// End the connection for exceeding this rate.
    Disconnect(Rate),
}

pub(super) struct Throttles {
    config: ThrottleConfig,
    outbound: Option<Throttle>,
    inbound: Option<Throttle>,
    /// When a message that is held back may go on.
    wake_at: Moment,
}

impl Throttles {
    pub(super) fn new(config: ThrottleConfig) -> Self {
        Self {
            config,
            outbound: config.send_rate.map(Throttle::new),
            inbound: config.receive_rate.map(Throttle::new),
            wake_at: Moment::NEVER,
        }
    }

    /// Takes over the recent messages when a reload restarts the session, since the peer still counts them.
    pub(super) fn inherit(&mut self, old: &mut Self) {
        for pair in [(&mut self.outbound, &mut old.outbound), (&mut self.inbound, &mut old.inbound)] {
            if let (Some(new), Some(old)) = pair {
                new.inherit(old);
            }
        }
    }

    pub(super) fn config(&self) -> &ThrottleConfig {
        &self.config
    }

    #[inline]
    pub(super) fn wake_at(&self) -> Moment {
        self.wake_at
    }

    /// A message that is still held back sets the time again when it is next checked.
    pub(super) fn clear_wake_time(&mut self) {
        self.wake_at = Moment::NEVER;
    }

    #[inline]
    pub(super) fn count_sent(&mut self, now: Moment) {
        if let Some(throttle) = &mut self.outbound {
            throttle.count(now);
        }
    }

    #[inline]
    pub(super) fn count_received(&mut self, now: Moment) {
        if let Some(throttle) = &mut self.inbound {
            throttle.count(now);
        }
    }

    /// Whether one more send would exceed the rate. If so, the session is woken when it no longer would.
    #[inline]
    pub(super) fn must_hold_send(&mut self, now: Moment) -> bool {
        let Some(free_at) = self.outbound.as_ref().map(Throttle::free_at).filter(|free_at| *free_at > now)
        else {
            return false;
        };
        self.wake_at = self.wake_at.min(free_at);
        true
    }

    #[inline]
    pub(super) fn limits_inbound(&self) -> bool {
        self.inbound.is_some()
    }

    /// `is_from_gap_queue` is true for a message that has waited for a gap to close. `may_wait` is false once the
    /// connection has ended.
    pub(super) fn check_inbound(
        &mut self,
        message: &Message<'_>,
        next_in: SeqNum,
        is_from_gap_queue: bool,
        may_wait: bool,
        now: Moment,
    ) -> InboundAction {
        let free_at = self.inbound.as_ref().map_or(Moment(0), Throttle::free_at);
        // A message with another number is not delivered now: it joins the gap queue, or is a duplicate.
        let is_delivered_now =
            !message.msg_type().is_session() && message.parse(tag::MSG_SEQ_NUM) == Ok(next_in);
        if free_at <= now || !is_delivered_now {
            return InboundAction::Receive(RateVerdict::Within);
        }
        // We asked for the resend and kept the gap queue, so the rate of these messages is not the peer's choice.
        let is_recovery = is_from_gap_queue || message.flag(tag::POSS_DUP_FLAG);
        match (self.config.over_receive_rate, self.config.receive_rate) {
            (OverRateAction::Reject, _) if !is_recovery => InboundAction::Receive(RateVerdict::Exceeded),
            (OverRateAction::Disconnect, Some(rate)) if !is_recovery => InboundAction::Disconnect(rate),
            _ if !may_wait => InboundAction::Receive(RateVerdict::Within),
            _ => {
                self.wake_at = self.wake_at.min(free_at);
                InboundAction::Wait
            }
        }
    }
}

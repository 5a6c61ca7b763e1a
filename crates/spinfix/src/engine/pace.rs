//! A session's throttles, and what it holds too stale to resend.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use spinfix_codec::{FromValue, Message, SOH, tag};
use spinfix_session::Moment;

use super::context::Context;
use super::desk::Desk;
use super::link::Link;
use crate::DisconnectReason::RateExceeded;
use crate::log::Happened;
use crate::rate::{Excess, Flow, Throttle};
use crate::resend::ResendFilter;
use crate::strategy::{Delivery, DeliveryKind};
use crate::{Resend, SeqNum, Timestamp};

pub(super) struct Pace {
    pub(super) flow: Flow,
    pub(super) outbound: Option<Throttle>,
    pub(super) inbound: Option<Throttle>,
    /// When a throttle lets through what it is holding.
    pub(super) wake_at: Moment,
    /// Whether the message at hand is over the rate, and is to be rejected.
    pub(super) rejects_next: bool,
    filter: Option<Arc<ResendFilter>>,
}

impl Pace {
    pub(super) fn new(flow: Flow, filter: Option<Arc<ResendFilter>>) -> Self {
        Self {
            flow,
            outbound: flow.send_rate.map(Throttle::new),
            inbound: flow.receive_rate.map(Throttle::new),
            wake_at: Moment::NEVER,
            rejects_next: false,
            filter,
        }
    }

    /// The peer goes on counting when a reload restarts the session.
    pub(super) fn succeed(&mut self, old: &mut Self) {
        for pair in [(&mut self.outbound, &mut old.outbound), (&mut self.inbound, &mut old.inbound)] {
            if let (Some(new), Some(old)) = pair {
                new.succeed(old);
            }
        }
    }

    /// Whether one more message would pass the send rate. If so, the session is woken when it would not.
    #[inline]
    pub(super) fn must_hold(&mut self, now: Moment) -> bool {
        let free_at = self.outbound.as_ref().map(Throttle::free_at).filter(|free_at| *free_at > now);
        free_at.map(|free_at| self.wake_at = self.wake_at.min(free_at)).is_some()
    }
}

impl Link {
    /// Whether the session may be given this message now, as far as the receive rate goes.
    #[cold]
    pub(super) fn is_within_rate(
        &mut self,
        context: &mut Context,
        message: &Message<'_>,
        was_held: bool,
    ) -> bool {
        let pace = &mut self.books.pace;
        pace.rejects_next = false;
        let free_at = pace.inbound.as_ref().map_or(Moment(0), Throttle::free_at);
        // One that is out of turn only joins the gap queue, or is a duplicate.
        let is_delivered_now =
            !message.msg_type().is_session() && message.parse(tag::MSG_SEQ_NUM) == Ok(self.session.next_in());
        if free_at <= context.now.moment || !is_delivered_now {
            return true;
        }
        // We asked for a resend, and kept the gap queue, so the peer is not to blame for their speed.
        let is_recovery = was_held || message.flag(tag::POSS_DUP_FLAG);
        match (pace.flow.over_receive_rate, pace.flow.receive_rate) {
            (Excess::Reject, _) if !is_recovery => pace.rejects_next = true,
            (Excess::Disconnect, Some(rate)) if !is_recovery => {
                self.abort(context, RateExceeded.because(format_args!("the most is {rate} (ReceiveRate)")));
                return false;
            }
            // The connection is over, so what has arrived cannot wait in it.
            _ if self.drain.is_some() => return true,
            _ => pace.wake_at = pace.wake_at.min(free_at),
        }
        self.books.pace.rejects_next
    }
}

impl Desk<'_> {
    /// Whether a resend is to leave this message out. If so, its strategy is told.
    pub(super) fn judge_stale(&mut self, seq_num: SeqNum) -> bool {
        let (pace, session) = (&self.books.pace, self.books.id);
        let is_of_ended_sequence = seq_num.0 < self.books.stale_below;
        if pace.flow.resend_max_age.is_none() && pace.filter.is_none() && !is_of_ended_sequence {
            return false;
        }
        // Without a token it is one of the session's own.
        let Some(sent) = self.books.journal.sent(seq_num.0).filter(|sent| sent.resendable && sent.token != 0)
        else {
            return false;
        };
        let (token, age) = (sent.token, age_of(sent.frame, self.context.now.utc()));
        let is_stale = is_of_ended_sequence
            || pace.flow.resend_max_age.is_some_and(|max_age| age > max_age)
            || pace.filter.as_ref().zip(self.context.resend_decoder.as_mut()).is_some_and(
                |(filter, decoder)| {
                    decoder.decode(sent.frame, &self.books.data_fields).is_ok_and(|message| {
                        // Of the two mistakes, this is the one that the strategy hears of.
                        !catch_unwind(AssertUnwindSafe(|| filter(&Resend { message, session, age })))
                            .unwrap_or(false)
                    })
                },
            );
        if is_stale {
            self.books.counts.not_resent += 1;
            self.context.log.write(session, Happened::NotResent(seq_num, age));
            let mut head = self.head(DeliveryKind::NotResent);
            (head.token, head.lane) = (token, self.lane_of(token) as u32);
            self.announce(&Delivery::plain(head, b""));
        }
        is_stale
    }
}

fn age_of(frame: &[u8], now: Timestamp) -> Duration {
    let sent = frame.split(|byte| *byte == SOH).find_map(|field| field.strip_prefix(b"52="));
    let nanos = sent.and_then(Timestamp::from_value).map_or(0, |sent| now.unix_nanos() - sent.unix_nanos());
    Duration::from_nanos(nanos.clamp(0, u64::MAX.into()) as u64)
}

//! Using idle time, so that the next message finds its code and its memory in the caches.

use std::time::Duration;

use spinfix_codec::{Decimal, Decoder, Timestamp, encode, msg_type, tag};
use spinfix_session::Moment;

use super::context::Context;
use super::session::SessionDrivers;

/// A dry run takes about a microsecond, so one message in a thousand has to wait for one.
const INTERVAL: Duration = Duration::from_millis(1);
const REPLY: &[u8] = b"37=1\x0117=1\x01150=0\x0139=0\x0155=X\x0154=1\x01151=1\x0114=0\x016=0\x01";

pub(super) struct WarmUp {
    order: Box<[u8]>,
    next_dry_run: Moment,
    is_on: bool,
    /// Whether the journal and the rings have moved since their next cache lines were fetched.
    needs_prefetch: bool,
}

impl WarmUp {
    pub(super) fn new(is_on: bool) -> Self {
        let mut buffer = [0; 256];
        let time = Timestamp::default();
        let order = encode(&mut buffer, "FIX.4.4", msg_type::NEW_ORDER_SINGLE, |order| {
            order.set(tag::MSG_SEQ_NUM, 1).set(tag::SENDER_COMP_ID, "A").set(tag::SENDING_TIME, time);
            order.set(tag::TARGET_COMP_ID, "B").set(tag::CL_ORD_ID, "1").set(tag::HANDL_INST, '1');
            order.set(tag::SYMBOL, "X").set(tag::SIDE, '1').set(tag::TRANSACT_TIME, time);
            order.set(tag::ORDER_QTY, 1).set(tag::ORD_TYPE, '2').set(tag::PRICE, Decimal::new(15, 1))
        });
        Self {
            order: order.unwrap_or_default().into(),
            next_dry_run: Moment(0),
            is_on,
            needs_prefetch: false,
        }
    }

    #[inline]
    pub(super) fn after_busy_turn(&mut self, now: Moment) {
        self.needs_prefetch = true;
        self.next_dry_run = now + INTERVAL;
    }

    #[inline]
    pub(super) fn after_idle_turn(
        &mut self,
        sessions: &mut SessionDrivers,
        context: &mut Context,
        decoder: &mut Decoder,
    ) {
        let now = context.now().moment;
        let is_dry_run_due = self.is_on && self.next_dry_run <= now;
        if !is_dry_run_due && !std::mem::take(&mut self.needs_prefetch) {
            return;
        }
        let Some(session) = sessions.all_mut().get_mut(context.latest_reader()) else { return };
        if is_dry_run_due {
            self.next_dry_run = now + INTERVAL;
            session.warm_up(&self.order, REPLY, context, decoder);
        }
        session.prefetch(context);
    }
}

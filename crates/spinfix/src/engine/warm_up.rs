//! Using idle time so that the next message finds its code and its memory in the caches.

use std::time::Duration;

use spinfix_codec::{Decimal, Timestamp, encode, msg_type, tag};
use spinfix_session::Moment;
use spinfix_transport::Transport;

use super::Engine;

/// A rehearsal takes about a microsecond, so one message in a thousand has to wait for one.
const INTERVAL: Duration = Duration::from_millis(1);
const REPLY: &[u8] = b"37=1\x0117=1\x01150=0\x0139=0\x0155=X\x0154=1\x01151=1\x0114=0\x016=0\x01";

pub(super) struct WarmUp {
    order: Box<[u8]>,
    due: Moment,
    is_on: bool,
    /// Whether the journal and the rings have moved on since their next lines were fetched.
    has_moved: bool,
}

impl WarmUp {
    pub(super) fn new(is_on: bool) -> Self {
        let (mut buffer, time) = ([0; 256], Timestamp::default());
        let order = encode(&mut buffer, "FIX.4.4", msg_type::NEW_ORDER_SINGLE, |order| {
            order.set(tag::MSG_SEQ_NUM, 1).set(tag::SENDER_COMP_ID, "A").set(tag::SENDING_TIME, time);
            order.set(tag::TARGET_COMP_ID, "B").set(tag::CL_ORD_ID, "1").set(tag::HANDL_INST, '1');
            order.set(tag::SYMBOL, "X").set(tag::SIDE, '1').set(tag::TRANSACT_TIME, time);
            order.set(tag::ORDER_QTY, 1).set(tag::ORD_TYPE, '2').set(tag::PRICE, Decimal::new(15, 1))
        });
        Self { order: order.unwrap_or_default().into(), due: Moment(0), is_on, has_moved: false }
    }
}

impl<T: Transport> Engine<T> {
    /// The end of a turn.
    #[inline]
    pub(super) fn prepare_for_more(&mut self, moved: bool) {
        let now = self.context.now.moment;
        if moved {
            (self.warm_up.has_moved, self.warm_up.due) = (true, now + INTERVAL);
        } else if self.warm_up.is_on && self.warm_up.due <= now {
            self.warm_up.due = now + INTERVAL;
            self.rehearse(self.context.latest_reader());
        } else if std::mem::take(&mut self.warm_up.has_moved) {
            self.fetch_ahead(self.context.latest_reader());
        }
    }

    /// Takes an order as far as it can go without being stored, numbered or sent.
    #[cold]
    fn rehearse(&mut self, index: usize) {
        let Some(link) = self.links.get_mut(index) else { return };
        if let Ok(order) = self.decoder.decode(&self.warm_up.order, &link.books.data_fields) {
            let (session, desk) = link.parts(&mut self.context);
            session.rehearse(&desk, &order, REPLY);
        }
        self.fetch_ahead(index);
    }

    fn fetch_ahead(&mut self, index: usize) {
        if let Some(link) = self.links.get(index) {
            link.books.journal.fetch_ahead();
            self.context.lanes[link.books.lane].fetch_ahead();
        }
    }
}

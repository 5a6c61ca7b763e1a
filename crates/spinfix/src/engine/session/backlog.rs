//! Delivering from the journal: messages and events that a full ring, a commit or a crash has delayed.

use spinfix_codec::Decoder;
use spinfix_session::{Moment, ValidationError};
use spinfix_transport::Transport;

use super::host::SessionHost;
use super::store::{StoredMessage, Undelivered};
use super::{SessionDriver, events};
use crate::engine::context::Context;
use crate::engine::net::Net;
use crate::strategy::Delivery;

pub(in crate::engine) enum BacklogProgress {
    /// One record is done. More may follow.
    Advanced,
    /// The backlog has ended, or the connection has.
    Finished,
    Blocked,
}

impl SessionDriver {
    #[inline]
    pub(in crate::engine) fn has_backlog(&self) -> bool {
        self.state.store.has_backlog()
    }

    pub(in crate::engine) fn deliver_from_backlog<T: Transport>(
        &mut self,
        net: &mut Net<T>,
        context: &mut Context,
        decoder: &mut Decoder,
    ) -> BacklogProgress {
        let Some(mut backlog) = self.state.store.take_backlog().filter(|backlog| !backlog.is_empty()) else {
            return BacklogProgress::Finished;
        };
        let has_advanced = backlog.advance(|next| match next {
            Undelivered::Message(message, error) => {
                self.deliver_stored_message(&message, error, context, decoder)
            }
            Undelivered::Event(id, bytes) => self.deliver_stored_event(id, bytes, context, decoder),
        });
        self.state.store.put_back_backlog(backlog);
        if has_advanced {
            BacklogProgress::Advanced
        } else if self.disconnect_if_commit_failed(net, context) {
            BacklogProgress::Finished
        } else {
            BacklogProgress::Blocked
        }
    }

    /// Returns false if the message must wait.
    fn deliver_stored_message(
        &mut self,
        stored: &StoredMessage<'_>,
        error: Option<ValidationError>,
        context: &mut Context,
        decoder: &mut Decoder,
    ) -> bool {
        // The messages of a failed strategy stay unacknowledged, and are delivered after a restart.
        if context.strategy(self.state.strategy).is_closed() {
            return true;
        }
        let store = &mut self.state.store;
        // Redeliveries go one at a time, so that the delivery count rises only for a message that was being handled.
        let is_redelivery = !store.is_from_this_run(stored.id());
        if is_redelivery && (store.acknowledged() < self.state.last_delivered || !store.has_room(0)) {
            return false;
        }
        if !store.is_committed(stored.position().next()) {
            store.request_commit(stored.position().next());
            return false;
        }
        // This cannot fail: the frame was decoded when it arrived, or when the journal was opened.
        let Ok((message, _)) = decoder.decode_leniently(stored.frame(), store.data_fields()) else {
            return true;
        };
        let is_in_current_sequence = store.is_in_current_sequence(stored.position());
        if is_in_current_sequence && store.must_load_rejected(&message) {
            return false;
        }
        let mut host = SessionHost::new(&mut self.state, context);
        let mut delivery =
            Delivery::with_message(host.head_for_message(&message, error, is_in_current_sequence), &message);
        delivery.set_id(stored.id());
        if !host.has_room(&delivery) {
            return false;
        }
        if is_redelivery {
            let Ok(deliveries) = self.state.store.store_redelivered(context, stored.id()) else {
                return false;
            };
            delivery.set_deliveries(deliveries);
        } else {
            let now = context.now();
            let waited = now.unix_nanos.saturating_sub(stored.time_ns());
            delivery.set_times(Moment(now.moment.0.saturating_sub(waited)), Moment(0));
        }
        SessionHost::new(&mut self.state, context).deliver_now(&delivery);
        true
    }

    /// Returns false if the event must wait. Events of an earlier run are not delivered.
    fn deliver_stored_event(
        &mut self,
        id: u64,
        bytes: &[u8],
        context: &mut Context,
        decoder: &mut Decoder,
    ) -> bool {
        let store = &self.state.store;
        let Some(event) = store.is_from_this_run(id).then(|| Delivery::read(bytes)).flatten() else {
            return true;
        };
        let event = events::with_index(event, decoder, store.data_fields());
        let is_closed = context.strategy(self.state.strategy).is_closed();
        let mut host = SessionHost::new(&mut self.state, context);
        if is_closed {
            host.drop_event(event.head());
        } else if host.has_room(&event) {
            host.deliver_now(&event);
        } else {
            return false;
        }
        true
    }
}
